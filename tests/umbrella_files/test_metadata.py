import numpy as np
import pytest

from openmm_tss.errors import InputError
from openmm_tss.umbrella_files import metadata

A, B = "0 1.5\n1 2.5\n", "0 3.5\n1 4.5\n"
SAVED = {
    "comments": "# windows\n\nw0 -1.5 10 # first\n  w1\t2.0\t20.5",
    "utf-16": "w0 -1.5 10\r\nw1 2 20.5\r\n".encode("utf-16"),
    "csv": 'My 2 windows,,\nfile,centre,spring\n"w0","-1.5","10"\n,,\nw1, 2, 20.5,\n',
    "semicolons": "w0;-1,5;10\nw1;2;20,5\n",
    "decimal commas": "w0 -1,5 10\nw1 2 20,5\n",
    "typography": "“w0” −1.5 1.0D+01\nw1\xa02\xa020.5\n",
    "windows": ".\\w0 -1.5 10\n'.\\w1' 2 20.5\n",
    "correlation time": "w0 -1.5 10 4\nw1 2 20.5\n",
    "both options": "w0 -1.5 10 4 300\nw1 2 20.5 4 300\n",
}


def three_columns(mean, spread, seed):
    random = np.random.default_rng(seed)
    return "".join(f"{t} {random.normal():.4f} {random.normal(mean, spread):.4f}\n" for t in range(30))


@pytest.mark.parametrize("kind", SAVED)
def test_metadata_as_people_save_it(read, kind):
    data = read(A, B, metadata=SAVED[kind])
    assert (data.centers.tolist(), data.springs.tolist()) == ([[-1.5], [2]], [[10], [20.5]])
    assert [values.tolist() for values in data.series] == [[[1.5], [2.5]], [[3.5], [4.5]]]


@pytest.mark.parametrize(
    ("name", "written"),
    [("my  run.dat",) * 2, ("run 2",) * 2, ("a,b;c",) * 2, ("7", "7"), ("a #1", '"a #1"'), ("a b", "a\\ b")],
)
def test_awkward_file_names(read, tmp_path, name, written):
    (tmp_path / name).write_text(A, encoding="utf-8")
    data = read(metadata=f"{written} 1 10\n")
    assert (data.paths, data.centers.tolist(), data.springs.tolist()) == ([tmp_path / name], [[1]], [[10]])


def test_the_metadata_folder_comes_before_the_working_directory(read, tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    for name in ("w0", "other"):
        (tmp_path / "here" / name).write_text(B, encoding="utf-8")
    data = read(A, metadata="w0 1 10\nother 1 10\n")
    assert [values[0, 0] for values in data.series] == [1.5, 3.5]
    assert "working directory" in data.notes[0]


def test_five_columns_with_energies_are_one_dimension(read):
    series = [three_columns(-4000, 50, seed) for seed in (0, 1)]
    data = read(*series, metadata="w0 0 10 1 310\nw1 1 10 1 310\n")
    assert (data.springs.tolist(), data.temperature) == ([[10], [10]], 310)
    assert np.abs(data.series).max() < 5


def test_five_columns_with_a_second_variable_are_two_dimensions(read):
    series = [three_columns(10, 2, 0), three_columns(-90, 2, 1)]
    data = read(*series, metadata="w0 0 10 1 310\nw1 1 270 1 310\n", temperature=310)
    assert (data.centers.tolist(), data.springs.tolist()) == ([[0, 10], [1, 270]], [[1, 310], [1, 310]])


def test_five_columns_without_evidence_need_the_dimensions(read):
    series, listing = [three_columns(10, 2, seed) for seed in (0, 1)], "w0 0 10 1 310\nw1 1 10 1 310\n"
    with pytest.raises(InputError, match="--dimensions 2 or --dimensions 1"):
        read(*series, metadata=listing)
    assert read(*series, metadata=listing, dimensions=1).temperature == 310
    assert read(*series, metadata=listing, dimensions=2).temperature is None
    assert read(*series, metadata=listing, columns=["3", "2"]).centers.shape == (2, 2)


def test_two_dimensions_with_both_options(read):
    data = read("0 1 2 -400\n1 2 3 -401\n", metadata="w0 1 2 30 40 1 300", dimensions=2)
    assert (data.series[0].tolist(), data.temperature) == ([[1, 2], [2, 3]], 300)


@pytest.mark.parametrize(
    ("listing", "options", "message"),
    [
        ("w0 0 1\n./w0 1 1", {}, "line 2: .* twice, first on line 1"),
        ("w0 0 1\nw9 1 1", {}, "line 2: there is no file 'w9'"),
        ("w0 0 1O\nw1 1 1", {}, "line 1: '1O' is not a number"),
        ("w9.dat 0 1O\nw1 1 1", {}, "line 1: expected a series file"),
        ("w0 0 1\nw1 1", {}, "line 2: expected a series file"),
        ("w0 nan 1", {}, "line 1: 'nan' is not a finite"),
        ("w0 0 -1", {}, "line 1: .*negative"),
        ("w0 0 1,000", {}, "decimals or thousands"),
        ("file spring centre\nw0 10 1", {}, "springs before centres"),
        ("# none", {}, "no line gives a window"),
        ("w0 0 1 1 300\nw1 1 1 1 310", {}, "line 2: the temperature is 310 K, but .*line 1 gives 300 K"),
        ("w0 0 1 1 300", {"temperature": 310}, "300 K, but --temperature gives 310 K"),
        ("# T = 300 K\nw0 0 1", {"temperature": 310}, "line 1: the temperature is 300 K"),
        ("w0 0 1 1 300\nw1 1 1", {"dimensions": 1}, "line 2: other windows have a temperature"),
        ("w0 0 1", {"dimensions": 2}, "a 2-D window has 4"),
        ("w0 0 1", {"dimensions": 1, "columns": ["a", "b"]}, "number of variables is unclear"),
    ],
)
def test_bad_metadata_is_refused(read, listing, options, message):
    with pytest.raises(InputError, match=message):
        read(A, B, metadata=listing, **options)


def test_a_temperature_in_a_series_must_agree(read):
    assert read('@ subtitle "T = 300 (K)"\n' + A, B).temperature == 300
    with pytest.raises(InputError, match="w1, line 1: the temperature is 310 K"):
        read("# temperature: 300 K\n" + A, "# temperature: 310 K\n" + B)


def test_too_many_windows_are_refused_before_any_is_opened(read):
    with pytest.raises(InputError, match="the limit is 100,000"):
        read(metadata="missing 0 1\n" * (metadata.MAX_WINDOWS + 1))
