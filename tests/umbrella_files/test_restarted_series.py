import numpy as np
import pytest

from openmm_tss.errors import InputError

HEADER = "#! FIELDS time x\n"
OLD, NEW = np.random.default_rng(1).normal(150, 5, (2, 200)).round(6)


def rows(times, values, form="{:.3f} {:.6f}\n"):
    return "".join(form.format(time, value) for time, value in zip(times, values, strict=False))


def dropped(data):
    return [note for note in data.warnings if "cut short" in note]


@pytest.mark.parametrize("form", ["{:.3f} {:.6f}\n", "{:.18e} {:.18e}\n"])
def test_a_last_line_cut_anywhere_is_dropped_and_a_whole_one_is_kept(read, form):
    body, last = rows(range(40), OLD, form), form.format(40, OLD[40]).rstrip()
    for length in range(1, len(last)):
        data = read(body + last[:length])
        assert data.series[0][:, 0].tolist() == OLD[:40].tolist()
        assert "w0, line 41" in dropped(data)[0]
    data = read(body + last)
    assert (data.series[0][-1, 0], dropped(data)) == (OLD[40], [])


@pytest.mark.parametrize("form", ["{:g}\t{:g}\n", "{!r} {!r}\n"])
def test_a_format_of_varying_length(read, form):
    values = np.random.default_rng(2).normal(150, 5, 150).tolist()
    body = rows(range(150), values, form)
    assert len(read(body.rstrip()).series[0]) == 150
    for stump in ("1", "15", "152", "152."):
        assert len(read(f"{body}150 {stump}").series[0]) == 150


def test_a_short_number_on_a_finished_line_is_kept(read):
    assert read(rows(range(50), [0.123456] * 49 + [0.5], "{} {}\n")).series[0][-1, 0] == 0.5


def test_a_lost_exponent_among_numbers_without_one(read):
    body = rows(range(50), (OLD - 150) / 1000, "{:g} {:g}\n")
    assert len(read(body + "50 1.23456e-05").series[0]) == 51
    for stump in ("1.23456", "1.23456e", "1.23456e-0"):
        assert len(read(f"{body}50 {stump}").series[0]) == 50


@pytest.mark.parametrize("joint", [HEADER, "\n" + HEADER, "", "\n"])
@pytest.mark.parametrize("restart", [30, 40])
@pytest.mark.parametrize("stump", ["40.0", "40.000 ", "40.000 1", "40.000 15", "40.000 152.1"])
def test_a_restart_appended_to_a_cut_line(read, stump, restart, joint):
    text = HEADER + rows(range(40), OLD) + stump + joint + rows(range(restart, 80), NEW)
    data = read(text)
    expected = dict(enumerate(OLD[:40])) | dict(zip(range(restart, 80), NEW, strict=False))
    if not joint:  # the restart's first row went with the stump
        expected[restart] = OLD[restart]
        expected = {time: value for time, value in expected.items() if time != 40 or restart != 40}
    assert dict(zip(data.times[0], data.series[0][:, 0], strict=True)) == expected
    assert len(data.times[0]) == len(expected)
    assert "line 42" in dropped(data)[0]


@pytest.mark.parametrize("header", [HEADER, ""])
def test_an_overlap_counts_once(read, header):
    data = read(header + rows(range(60), OLD) + header + rows(range(50, 100), NEW))
    assert data.series[0][:, 0].tolist() == [*OLD[:50], *NEW[:50]]
    assert data.times[0].tolist() == list(range(100))
    assert "10 of the 110 rows" in data.warnings[-1]


@pytest.mark.parametrize("header", [HEADER, ""])
@pytest.mark.parametrize("restart", [0, 1, 59])
def test_rows_written_again_count_once(read, header, restart):
    data = read(header + rows(range(60), OLD) + header + rows(range(restart, 100), OLD[restart:]))
    assert data.series[0][:, 0].tolist() == OLD[:100].tolist()


def test_a_short_restart_replaces_only_what_it_covers(read):
    data = read(rows(range(60), OLD) + rows(range(20, 30), NEW))
    assert data.series[0][:, 0].tolist() == [*OLD[:20], *NEW[:10], *OLD[30:60]]


@pytest.mark.parametrize(("first", "second"), [(0, 0), (0, 1), (100, 100), (100, 0)])
def test_a_reset_clock_loses_nothing(read, first, second):
    same_start = [OLD[0], *NEW[1:]]
    data = read(rows(range(first, first + 60), OLD) + rows(range(second, second + 40), same_start))
    assert data.series[0][:, 0].tolist() == [*OLD[:60], *same_start[:40]]
    assert data.times[0].tolist() == list(range(first, first + 100))
    assert "reset" in data.warnings[-1]


def test_an_overlap_after_a_reset_leaves_the_first_run_alone(read):
    data = read(rows(range(60), OLD) + rows(range(30), NEW) + rows(range(20, 40), NEW[100:]))
    assert data.series[0][:, 0].tolist() == [*OLD[:60], *NEW[:20], *NEW[100:120]]


@pytest.mark.parametrize("step", [0, 0.01, 0.3, 0.98])
def test_times_with_too_few_digits_lose_nothing(read, step):
    values = OLD.copy()
    values[11] = values[10]  # a rejected Monte Carlo move
    times, form = step * np.arange(200), "{:.0f} {:.6f}\n"
    text = HEADER + rows(times[:101], values, form) + HEADER + rows(times[101:], values[101:], form)
    assert read(text).series[0][:, 0].tolist() == values.tolist()


def test_an_overlap_with_coarse_times(read):
    times = np.arange(200) // 4
    data = read(rows(times[:100], OLD) + rows(times[82:], OLD[82:]))
    assert data.series[0][:, 0].tolist() == OLD.tolist()


def test_a_time_that_is_no_clock_is_refused(read):
    with pytest.raises(InputError, match="too often for restarts"):
        read(HEADER + rows(NEW, OLD))
