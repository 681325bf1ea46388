import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from openmm_tss.errors import InputError
from openmm_tss.jobs.catalog import protocol_from
from openmm_tss.runs.protocols import parse_protocol, protocol_text, read_document
from openmm_tss.settings.overrides import parse_assignment, put
from openmm_tss.settings.units import parse_quantity
from openmm_tss.settings.yaml_reader import parse_yaml
from openmm_tss.text import decode

CLEAN = """\
job: hydration
molecules:
  - éthanol.prmtop
time: 2 ns
system:
  cutoff: 10 Å
  ewald_tolerance: 1e-4
"""


@pytest.fixture
def read(tmp_path):
    def read_protocol(content):
        path = tmp_path / "p.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return protocol_from(read_document(path))

    return read_protocol


def test_values_arrive_in_internal_units(read):
    protocol = read(CLEAN)
    assert (protocol.time.value, protocol.system.cutoff.value) == (2000, 1)
    assert protocol.system.ewald_tolerance == 1e-4
    assert protocol.pressure.value == 1.01325
    assert read(protocol_text(protocol)) == protocol


@pytest.mark.parametrize(
    ("text", "dimension", "value"),
    [
        ("2ns", "time", 2000),
        ("2\u00a0nanoseconds", "time", 2000),
        ("1.5e3 fs", "time", 1.5),
        ("0.1kcal/mol", "energy", 0.4184),
        ("1 kj / mol", "energy", 1),
        ("5/ps", "rate", 5),
        ("300 * kelvin", "temperature", 300),
    ],
)
def test_quantities(text, dimension, value):
    quantity = parse_quantity(text, dimension)
    assert quantity.value == pytest.approx(value)
    assert parse_quantity(str(quantity), dimension) == quantity


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        ("# A title\n---\n\n" + CLEAN.replace("\n", "  \n\n")).encode(),
        CLEAN.replace("\n", "\t\n").encode(),
    ],
    ids=["bom", "crlf", "cr", "utf16", "utf16-bare", "cp1252", "title-and-blanks", "trailing-tabs"],
)
def test_a_file_as_people_save_it(read, saved):
    assert read(saved) == read(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("time:", "tiem:", r"line 4: unknown setting 'tiem'. Did you mean 'time'\?"),
        ("  cutoff:", "  cutof:", r"line 6: unknown setting 'system.cutof'. Did you mean 'cutoff'\?"),
        ("time: 2 ns", "timestep: 2 fs", r"line 4: .*Did you mean 'dynamics.timestep'\?"),
        ("molecules:", "molecule:", r"line 2: .*Did you mean 'molecules'\?"),
        ("- éthanol.prmtop", "- {path: a.top, solut: x}", r"line 3: .*Did you mean 'solute'\?"),
        ("job:", "jbo:", r"line 1: .*Did you mean 'job'\?"),
        ("hydration", "hydratoin", r"line 1: unknown job.*Did you mean 'hydration'\?"),
        ("2 ns", "2", r"line 4: time: '2' has no unit"),
        ("2 ns", "2 nm", r"line 4: time: 'nm' is not a unit of time"),
        ("2 ns", "2,5 ns", r"line 4: .*comma"),
        ("2 ns", "-2 ns", r"line 4: .*outside the range"),
        ("2 ns", "nan ns", r"line 4: .*not a time"),
        ("1e-4", "tight", r"line 7: system.ewald_tolerance: .*number.*'tight'"),
        ("time: 2 ns", "time: 2 ns\ntime: 3 ns", r"line 5: 'time' is given twice"),
        ("  cutoff", "\tcutoff", r"line 6: .*tab"),
        ("2 ns", "!!python/object/apply:print [1]", r"line 4: YAML tags"),
        ("2 ns", "&a [*a]", r"line 4: more than"),
        ("2 ns", "[" * 5000, r"line 4: nested"),
        ("  cutoff: 10 Å", "  hydrogen_mass: null", r"timestep of 4 fs needs"),
        ("time: 2 ns", "temperature: 25 K", r"line 4: temperature: .*range"),
    ],
    ids=lambda text: text[:24],
)
def test_mistakes_name_the_file_the_line_and_the_cause(read, old, new, message):
    with pytest.raises(InputError, match=rf"p\.yaml.*{message}"):
        read(CLEAN.replace(old, new))


def test_limits(read):
    with pytest.raises(InputError, match="limit"):
        read(CLEAN + "#" * 1_000_000)
    bomb = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}x]\n" for n in range(1, 12))
    with pytest.raises(InputError, match="100,000 values"):
        read(bomb)


def test_a_name_that_looks_like_another_type_stays_text(read):
    assert [str(m.path) for m in read("job: hydration\nmolecules: [no, 007, 1:30]").molecules] == [
        "no",
        "007",
        "1:30",
    ]


def test_overrides_replace_values_and_take_the_blame():
    document = parse_yaml(CLEAN, "p.yaml")
    for assignment in ("system.cutoff=1.1nm", "tss.replicas=3", "molecules.0.solute=resname MOL"):
        put(document, *parse_assignment(assignment), f"--set {assignment}")
    protocol = protocol_from(document)
    assert (protocol.system.cutoff.value, protocol.system.ewald_tolerance, protocol.tss.replicas) == (
        1.1,
        1e-4,
        3,
    )
    assert (protocol.molecules[0].path.suffix, protocol.molecules[0].solute) == (".prmtop", "resname MOL")
    put(document, "dynamic.timestep", "2fs", "--set here")
    with pytest.raises(InputError, match="--set here: unknown setting 'dynamic'"):
        protocol_from(document)


@settings(max_examples=300)
@given(
    st.binary(max_size=12) | st.text("[]{}:,-&*!|>'\"\\ \n#%?Ux09", max_size=12).map(str.encode), st.data()
)
def test_any_damage_gives_a_protocol_or_a_message(noise, data):
    start = data.draw(st.integers(0, len(CLEAN)))
    damaged = CLEAN.encode()[:start] + noise + CLEAN.encode()[start + data.draw(st.integers(0, 20)) :]
    try:
        protocol = protocol_from(parse_protocol(decode(damaged, "p.yaml"), "p.yaml"))
    except InputError as error:
        assert str(error).startswith("p.yaml")
    else:
        assert protocol.job == "hydration"
