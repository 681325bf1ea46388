import itertools

import numpy as np
import pytest

from openmm_tss import Result, mbar
from openmm_tss.cli import terminal as progress
from openmm_tss.runs.goals import expected_time
from openmm_tss.runs.job import Progress
from openmm_tss.runs.result import Finding
from openmm_tss.wording import with_unit


def test_a_result_prints_its_answer_and_its_doubts_as_text():
    name, estimates = "<b>x</b>\x1b[2J", {"mbar": {"value": -4.912, "error": 0.123}}
    finding = Finding(
        name, "G", -4.912, 0.123, "kcal/mol", "mbar", estimates, False, ["<i>Longer"], 2, 1, 1, {}
    )
    result = Result("hydration", True, False, finding.warnings, [finding], 2, 1, 1, "CPU", 1)
    for shown in (finding, result):
        for text in (repr(shown), shown._repr_html_()):
            assert "-4.91 ± 0.12 kcal/mol" in text and "NOT CONVERGED" in text and "\x1b" not in text
        assert "&lt;b&gt;x" in shown._repr_html_() and "&lt;i&gt;Longer" in shown._repr_html_()
        assert "warning: <i>Longer" in repr(shown)


def test_free_energies_print_as_a_table_of_bounded_length():
    found = mbar(np.arange(50.0)[:, None] + np.zeros(100), [2] * 50)
    lines = repr(found).splitlines()
    assert "kT" in lines[0] and lines[-1].split()[:2] == ["49", "49.0000"] and len(lines) == 43
    assert found._repr_html_().count("<tr>") == 42


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ((2031.0, 687.0, "ns"), "2,030 ± 690 ns"),
        ((4.92e-4, 1.7e-4, "1/ns"), "(4.9 ± 1.7)e-4 per ns"),
        ((None, None, "ns"), "no estimate yet"),
    ],
)
def test_times_and_rates_keep_two_digits_of_their_error(given, text):
    assert with_unit(*given) == text


@pytest.mark.parametrize(
    ("error", "target", "left"), [(None, None, "~80 s"), (0.2, 0.1, "~60 s"), (None, 0.1, "at most 80 s")]
)
def test_redirected_progress_is_plain_lines_with_the_speed_and_the_time_left(
    monkeypatch, capsys, error, target, left
):
    clock = [100.0]
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    expected = expected_time(1000.0, 200.0, error, target)
    with progress.progress_display() as show:
        for clock[0], simulated in zip(itertools.count(100.0, 20.0), (0.0, 200.0)):
            show(Progress("a", "sampling", simulated, expected, "1.0 ± 0.2 kT", cap=1000.0))
    assert capsys.readouterr().err.splitlines()[1:] == [
        f"a: 0.20 ns | 1.0 ± 0.2 kT | 864 ns/day | {left} left"
    ]
