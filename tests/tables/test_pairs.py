"""Networks as tables of pairs."""

import pytest

from openmm_tss.errors import InputError
from openmm_tss.molecules.record import Record
from openmm_tss.tables.graphml import MAX_PAIRS
from openmm_tss.tables.pairs import MAX_CHARACTERS, read_network

TITLES = ["A", "B", "cmpd 8 (n-Butyl)", "007"]
PAIRS = [("A", "B"), ("B", "cmpd 8 (n-Butyl)"), ("cmpd 8 (n-Butyl)", "007")]


@pytest.fixture
def read(tmp_path):
    def read(text, titles=TITLES, absent=(), encoding="utf-8"):
        (path := tmp_path / "n.csv").write_bytes(text.encode(encoding))
        network = read_network(path, dict.fromkeys(titles), absent, record := Record())
        assert record.files == [path] and all(mapping is None for *_, mapping in network)
        return [pair[:2] for pair in network], record

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("top", "row"),
    [
        *(("", f"{{0}}{between}{{1}}") for between in (",", "; ", "\t", " ", "  \t", " >> ", " -> ", "→")),
        ("from,to,openfe\n", "{0},{1},-0.3"),
        ("sep=;\nMy pairs;;\n;;\nEdge;Ligand B;Ligand A\n", "1;{1};{0}"),
        ("ligand_i\tligand_j\tDDG(i->j) (kcal/mol)\n", "{0}\t{1}\t0.5"),
        ("n lig1 lig2 score\n", "1 {0} {1} 0.5"),
        ("# from to\n", '"{0}" "{1}"'),
        ("# A,007\nsource,target\n", "{0},{1},more,cells"),
        ("The planned network\n", "{0},{1}"),
        ("", ",,{0},{1},A -> 007"),
        ("# From here to there\n", "{0} >> {1} # why\n# A >> 007"),
        ("", "3f2a9c1:77b0e4d # {0} -> {1}"),
    ],
)
def test_every_layout_gives_the_same_pairs(read, top, row, encoding):
    text = top + "".join(f"{row.format(*pair)}\n\n" for pair in PAIRS)
    assert read(text.replace("\n", "\r\n"), encoding=encoding)[0] == PAIRS


@pytest.mark.parametrize(
    "text", ['"2,4-Cl",#3\n#3,a>>b\n', "2,4-Cl #3\n#3 a>>b\n", "2,4-Cl\t#3\n# no\n#3\ta>>b\n"]
)
def test_titles_may_hold_what_tables_give_a_meaning(read, text):
    assert read(text, ["2,4-Cl", "#3", "a>>b"])[0] == [("2,4-Cl", "#3"), ("#3", "a>>b")]


def test_names_that_a_program_has_respelt(read):
    pairs, record = read("7.0,1.00E+05\n1.1,41-flip\n", ["007", "1e5", "1.10", "41 flip", "41"])
    assert pairs == [("007", "1e5"), ("1.10", "41 flip")] and "'7.0' for '007'" in record.notes[0]
    with pytest.raises(InputError, match="could be '07' or '007'"):
        read("7,A\n", ["07", "007", "A"])


def test_repeats_count_once_and_ligands_left_out_take_their_pairs(read):
    pairs, record = read("A,B\nB,A\nA,B\nB,gone\n007,A\n", absent=["gone"])
    assert pairs == [("A", "B"), ("007", "A")]
    assert "left out: 'gone'" in record.notes[0] and "counts once" in record.notes[1]
    with pytest.raises(InputError, match="every pair has a ligand that was left out: 'gone'"):
        read("B,gone\n", absent=["gone"])


@pytest.mark.parametrize("between", [",", " ", " >> "])
def test_all_problems_come_at_once(read, between):
    rows = [
        ("ejm_31", "ejm_24"),
        ("ejm_31", "ejm_42"),
        ("ejm_42", "ejm_42"),
        ("ejm_31",),
        ("3-Mar", "ejm_31"),
    ]
    with pytest.raises(InputError) as refusal:
        read("\n".join(map(between.join, rows)), ["ejm_31", "ejm_42"])
    assert sorted(line.partition("n.csv, ")[2] for line in str(refusal.value).split("\n")) == [
        "line 1: no ligand is called 'ejm_24'. Did you mean 'ejm_42'?",
        "line 3: 'ejm_42' is paired with itself.",
        "line 4: a pair needs two names. Begin a remark with #.",
        "line 5: no ligand is called '3-Mar'. Did a spreadsheet make a date of it?",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no pair"),
        ("from,to\n", "holds no pair"),
        ("left,right\nA,B\n", "line 1.*call them 'from' and 'to'"),
        ("cmpd 9 cmpd 10\nA B\n", "line 1: no ligand"),
        ("A cmpd 8 (n-Butl)\nA B\n", r"line 1.*Did you mean 'cmpd 8 \(n-Butyl\)'"),
        ('A,B\n"A,007\nB,007\n', "line 2: is a quotation mark left open"),
        ('{"graphml": ""}', "JSON is not read"),
        pytest.param("A,B\n" * (MAX_PAIRS + 1), "limit of 10,000", id="pairs"),
        pytest.param("\n" * (MAX_CHARACTERS + 1), "limit is 2,000,000", id="size"),
    ],
)
def test_bad_tables_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_spaces_that_can_be_read_two_ways_are_refused(read):
    with pytest.raises(InputError, match="line 1: the names can be split in several ways"):
        read("a b c\n", ["a", "a b", "b c", "c"])
