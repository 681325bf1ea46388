import gzip
import math

import pytest

from openmm_tss.errors import InputError
from openmm_tss.text import read_unpacked
from openmm_tss.umbrella_files import rows, wham

CLEAN = "0.0 1.25\n0.5 -2.50\n1.0 0.75\n1.5 3.00\n"
VALUES = [[1.25], [-2.5], [0.75], [3.0]]
CSV = CLEAN.replace(" ", ",")
PULLX = """# GROMACS
@    title "Pull COM"
@ legend on
@ s0 legend "1"
@ s1 legend "1 ref"
@ s2 legend "1 dZ"
0.0\t1.25\t0\t-1.2
0.1\t1.5\t0\t-1.4
&
"""
COLVAR = """#! FIELDS time phi psi restraint.bias
#! SET min_phi -pi
#! SET max_phi pi
 0.0 0.1 1.1 9.0
 1.0 0.2 1.2 nan
#! FIELDS time restraint.bias psi phi
 2.0 9.0 1.3 0.3
 3.0 9.0 1.4 0.4
"""
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "code page": ("# φ".encode("cp1253") + b"\r") + CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace(" ", "\t"),
    "commas": "time,x\n" + CSV,
    "commas and spaces": CLEAN.replace(" ", ", "),
    "trailing separators": CSV.replace("\n", ",,\n,,,\n"),
    "semicolons": "sep=;\nZeit;Winkel\n" + CLEAN.replace(" ", ";").replace(".", ","),
    "decimal commas": CLEAN.replace(".", ","),
    "quoted": '"time","x"\n' + "".join(f'"{row}"\n'.replace(",", '","') for row in CSV.split()),
    "quoted decimal commas": '"0,0","1,25"\n"0,5","-2,5"\n1,"0,75"\n"1,5",3\n',
    "title": "2024 run, window 3\n-------\n\nTime (ps)  Angle (deg)\n" + CLEAN.replace("\n", "\n\n"),
    "fortran": "0.0D0 1.25D+00\n5.0D-1 -.25d1\n+1.0D0 7.5D-01\n1.5D0 3.\n",
    "unicode": CLEAN.replace("-", "−").replace(" ", "\xa0"),
    "comments": "# simulation time\n" + CLEAN.replace("\n", " # fine\n# next\n"),
    "no final newline": CLEAN.rstrip(),
    "a column of words": "time,x,state\n" + CSV.replace("\n", ",checked\n"),
    "time last": "x time\n1.25 0.0\n-2.5 0.5\n0.75 1.0\n3 1.5\n",
    "data frame": ",time,x\n" + "".join(f"{index},{row}\n" for index, row in enumerate(CSV.split())),
    "steps too": "# step time x\n" + "".join(f"{i} {row}\n" for i, row in enumerate(CLEAN.splitlines())),
}


@pytest.mark.parametrize("kind", SAVED)
def test_a_series_as_people_save_it(read, kind):
    data = read(SAVED[kind])
    assert data.series[0].tolist() == VALUES
    assert data.times[0].tolist() == [0, 0.5, 1, 1.5]


def test_compressed_series(read, tmp_path):
    packed, path = gzip.compress(CLEAN.encode()), tmp_path / "a.gz"
    path.write_bytes(packed)
    assert read(metadata="a.gz 0 1").series[0].tolist() == VALUES
    with pytest.raises(InputError, match="limit of 10 bytes"):
        read_unpacked(path, 10)
    path.write_bytes(packed[:-9])
    with pytest.raises(InputError, match="cannot be unpacked"):
        read(metadata="a.gz 0 1")


def test_variables_without_a_time(read):
    assert read("1.25\n-2.50\n0.75\n3.00\n").series[0].tolist() == VALUES
    data = read("3 1\n1 2\n2 3\n0 4\n", metadata="w0 0 0 1 1", dimensions=2)
    assert data.series[0][:, 0].tolist() == [3, 1, 2, 0]
    assert data.names == ("x1", "x2")


def test_pullx_gives_the_coordinate_and_checks_its_reference(read):
    data = read(PULLX)
    assert (data.series[0].tolist(), data.names, data.warnings) == ([[1.25], [1.5]], ("1",), [])
    assert "column 2 ('1') of 4" in data.notes[0]
    assert read(PULLX, columns=["1 dZ"]).series[0].tolist() == [[-1.2], [-1.4]]
    assert "centre at 0, but the metadata says 1.3" in read(PULLX, metadata="w0 1.3 10").warnings[0]


@pytest.mark.parametrize("name", ["t", "rmsd_ref", "w_1", "energy"])
def test_a_variable_whose_name_resembles_another_column(read, name):
    data = read(f"#! FIELDS time r.force2 {name}\n0 9 1\n# time reset here\n0 9 2\n")
    assert (data.names, data.series[0].tolist()) == ((name,), [[1], [2]])


def test_header_rows_that_differ_between_windows_draw_a_warning(read):
    assert "'a' was expected" in read("time a\n" + CLEAN, "time b\n0 1\n").warnings[0]


def test_a_legend_comes_before_a_number(read):
    two = '@ s0 legend "1"\n@ s1 legend "2"\n0 5 7\n1 6 8\n'
    assert read(two, columns=["2"]).series[0].tolist() == [[7], [8]]


def test_colvar_is_read_by_fields_in_every_block_and_file(read):
    swapped = "#! FIELDS time psi phi\n0 2.1 0.5\n1 2.2 0.6\n"
    data = read(COLVAR, swapped, metadata="w0 0 -1 5 5\nw1 0 -2 5 5\n")
    assert data.series[0].tolist() == [[0.1, 1.1], [0.2, 1.2], [0.3, 1.3], [0.4, 1.4]]
    assert data.series[1].tolist() == [[0.5, 2.1], [0.6, 2.2]]
    assert (data.names, data.periods) == (("phi", "psi"), (2 * math.pi, None))
    for column in ("psi", "PSI", "3"):
        data = read(COLVAR, swapped, columns=[column])
        assert [values[:, 0].tolist() for values in data.series] == [[1.1, 1.2, 1.3, 1.4], [2.1, 2.2]]


@pytest.mark.parametrize("cell", ["nan", "-NaN", "inf", "1e999", "********", "1.2x"])
@pytest.mark.parametrize("line", [1, 3, 4])
def test_a_value_that_is_no_number_is_located(read, cell, line):
    lines = CLEAN.splitlines()
    lines[line - 1] = f"{line / 2 - 0.5} {cell}"
    with pytest.raises(InputError, match=f"w0, line {line}: "):
        read("\n".join(lines) + "\n")


@pytest.mark.parametrize(
    ("series", "columns", "message"),
    [
        ([COLVAR], [], r"Choose with --column.*2 \('phi'\), 3 \('psi'\)"),
        ([COLVAR], ["chi"], "no column is named 'chi'"),
        ([COLVAR], ["1"], "is the time"),
        ([COLVAR], ["9"], "no column 9"),
        ([COLVAR + "#! FIELDS time psi\n4 1\n"], ["phi"], "line 10: no column is named 'phi'"),
        ([COLVAR, COLVAR.replace("phi pi", "phi 2*pi")], ["phi"], "w1: 'phi' has the period"),
        (["#! FIELDS time phi\n" + CLEAN, "#! FIELDS time psi\n" + CLEAN], [], "w1: .*'phi' was expected"),
        (["#! FIELDS time r.bias\n" + CLEAN], [], "0 of the columns"),
        (["#! FIELDS time a b\n" + CLEAN], ["a"], "2 columns, but their header names 3"),
        (["0 1 2\n1 2 3\n"], [], "Choose with --column"),
        (["".join(f"{time}\n" for time in range(20))], [], "0 of the columns"),
        ([PULLX.replace("Pull COM", "Pull force")], [], "line 2: .*forces"),
        ([PULLX.replace("Pull COM", "Pull Average COM")], [], "line 2: .*averages"),
        ([CLEAN + "&\n" + CLEAN], [], "line 6: a second data set"),
        (["0,5\n1,25\n"], [], "two whole numbers, or one"),
        (["999;1,5\n1.000;2,5\n"], [], "line 2: .*both points and commas"),
        (["0 1\n1 2\nSegmentation fault\n2 3\n"], [], "line 3: .*not a row of numbers"),
        (["0 1\n1\n2 3\n3 4\n"], [], "line 2: .*1 columns where 2"),
        (["0\t-786.5\n1,000.5\t-1,018.5\n"], [], "line 2: .*both points and commas"),
        (['0,-786.5\n1,"-1,018.5"\n'], [], "both points and commas"),
        (["time,x\nn/a,1.5\n" + CSV], [], "line 2: .*not a row of numbers"),
        ([CSV + "#DIV/0!,1.5\n"], [], "line 5: .*not a row of numbers"),
        (["# nothing yet\n"], [], "no rows"),
        ([b"0 1\n1 2\n\0\0\0"], [], "line 3: .*binary"),
    ],
)
def test_what_is_unclear_is_refused(read, series, columns, message):
    with pytest.raises(InputError, match=message):
        read(*series, columns=columns)


@pytest.mark.parametrize(
    ("module", "limit"),
    [
        (wham, "MAX_FILE_BYTES"),
        (wham, "MAX_TOTAL_BYTES"),
        (wham, "MAX_SAMPLES"),
        (rows, "MAX_LINES"),
        (rows, "MAX_LINE_BYTES"),
        (rows, "MAX_TEXT_LINES"),
    ],
)
def test_limits_are_stated(read, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 3)
    with pytest.raises(InputError, match=r"(limit is|limit of|than) 3\b"):
        read("#\n" * 4 + CLEAN)


def test_a_copied_series_draws_a_warning(read):
    assert "A copy?" in read(CLEAN, CSV).warnings[0]
    assert not read(CLEAN, CLEAN.replace("0.75", "0.76")).warnings
