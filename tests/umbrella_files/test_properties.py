import contextlib
import math
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from openmm_tss.errors import InputError
from openmm_tss.umbrella_files.wham import read_umbrellas
from openmm_tss.umbrella_files.writing import write_umbrellas

pytestmark = pytest.mark.filterwarnings("error")
quick = settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])

PIECES = [
    *"\n\n\n   ,;\t\"'#@&*-.0123e",
    "0 1.5\n",
    "1 2.5\n",
    "2 3 4\n",
    "nan",
    "1e999",
    "−",
    "φ",
    "time",
    "w0 ",
]
PIECES += ["#! FIELDS time x\n", "#! SET max_x pi\n", '@ s0 legend "1"\n', "w0 1 2\n", "w1 1 2 3 4\n", "#: {"]
CONTENTS = st.binary(max_size=40) | st.lists(st.sampled_from(PIECES), max_size=25).map("".join)
FINITE = st.floats(allow_nan=False, allow_infinity=False)
NAMES = st.text(max_size=8) | st.sampled_from(["time", "r.bias", "1", "nan", "energy", 'a"\n@ s1 legend "b'])


def small_export(directory, **changes):
    arguments = {
        "centers": np.array([[1.0, 2.0]]),
        "springs": np.array([[3.0, 4.0]]),
        "series": [np.array([[0.1, 0.2], [0.3, 0.4]])],
        "times": [np.array([0.0, 1.0])],
        "names": ["phi", "d"],
        "periods": [2 * math.pi, None],
        "temperature": 310.0,
    }
    return write_umbrellas(directory, **arguments | changes)


@quick
@given(content=CONTENTS, listing=st.sampled_from(["w0 0 1", "w0 0 1 1 300"]))
def test_any_series_gives_finite_numbers_or_a_message(read, content, listing):
    with contextlib.suppress(InputError):
        data = read(content, metadata=listing)
        assert np.isfinite(data.series[0]).all()
        assert data.series[0].shape == (len(data.times[0]), data.centers.shape[1])
        assert (np.diff(data.times[0]) >= 0).all()


@quick
@given(content=CONTENTS)
def test_any_metadata_gives_finite_numbers_or_a_message(read, content):
    with contextlib.suppress(InputError):
        data = read("0 1\n1 2\n", "0 1 2\n1 2 3\n", metadata=content)
        assert np.isfinite([data.centers, data.springs]).all()


@st.composite
def exports(draw):
    shape = windows, dimensions = draw(st.integers(1, 2)), draw(st.integers(1, 3))
    lengths = [draw(st.sampled_from([1, 2, 5, 30])) for _ in range(windows)]
    positive = st.none() | st.floats(1e-3, 1e3)
    return {
        "centers": draw(arrays(float, shape, elements=FINITE)),
        "springs": np.abs(draw(arrays(float, shape, elements=FINITE))),
        "series": [draw(arrays(float, (length, dimensions), elements=FINITE)) for length in lengths],
        "times": [draw(st.floats(1e-3, 1e3)) * np.arange(length) for length in lengths],
        "names": tuple(draw(NAMES) for _ in range(dimensions)),
        "periods": tuple(draw(positive) for _ in range(dimensions)),
        "temperature": draw(positive),
    }


@settings(max_examples=60)
@given(export=exports(), comment=NAMES, style=st.sampled_from(["plain", "xvg", "colvar"]))
def test_what_is_written_reads_back_exactly(export, comment, style):
    with tempfile.TemporaryDirectory() as directory:
        comments = [comment, "T = 5 K", "x\nwindow_0.txt 1 2"]
        data = read_umbrellas(
            write_umbrellas(Path(directory), **export, comments=comments, style=style), None
        )
    for field, written in export.items():
        np.testing.assert_equal(getattr(data, field), written)


def test_the_plain_style_keeps_to_what_wham_parses(tmp_path):
    """wham takes every line that does not begin with # as data, in pieces of 1,024 bytes."""
    listing = small_export(tmp_path, comments=["é" * 3000, "a\nb\rc"], names=["a\nb", "c d"])
    lines = listing.read_bytes().splitlines()
    assert max(map(len, lines)) < 1023
    assert [line for line in lines if not line.startswith(b"#")] == [b"window_0.txt 1.0 2.0 3.0 4.0"]
    assert (tmp_path / "window_0.txt").read_bytes() == b"# time a_b c_d\n0.0 0.1 0.2\n1.0 0.3 0.4\n"


def test_a_colvar_export_declares_its_own_period(tmp_path):
    small_export(tmp_path, style="colvar")
    (tmp_path / "bare").write_text("window_0.colvar 1 2", encoding="utf-8")
    assert read_umbrellas(tmp_path / "bare", None, ["phi"]).periods == (2 * math.pi,)


@pytest.mark.parametrize("name", ["metadata.txt", "window_0.txt"])
def test_nothing_is_overwritten(tmp_path, name):
    (tmp_path / name).write_bytes(b"mine")
    with pytest.raises(InputError, match="exists already"):
        small_export(tmp_path)
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [(name, b"mine")]


@pytest.mark.parametrize(
    "change",
    [
        {"style": "csv"},
        {"names": ["one"]},
        {"times": [np.array([1.0, 0.0])]},
        {"series": [np.full((2, 2), np.nan)]},
        {"temperature": -1.0},
    ],
)
def test_what_would_not_read_back_is_not_written(tmp_path, change):
    with pytest.raises(InputError):
        small_export(tmp_path, **change)
    assert not list(tmp_path.iterdir())
