"""A run's target error and its cap."""

from types import SimpleNamespace

import pytest
from support.runs import tiny_protocol

from openmm_tss.jobs.catalog import protocol_from
from openmm_tss.runs.goals import change_goal, cycle_missed_target, is_missed_target
from openmm_tss.settings.yaml_reader import Document


@pytest.mark.parametrize(("total", "cap"), [("4 ps", "100 ns"), ("200 ns", "800 ns")])
def test_a_new_target_error_has_room_beyond_the_old_total(total, cap):
    document = Document(tiny_protocol(time=total), "test")
    change_goal(document, {"target_error": ("0.01 kcal/mol", "flag")}, "100 ns")
    assert str(protocol_from(document).resolved(1).time) == cap


@pytest.mark.parametrize(
    ("finished", "error", "warned"), [(True, 0.11, True), (True, 0.09, False), (False, 0.11, False)]
)
def test_a_cycle_misses_its_target_only_as_a_whole(finished, error, warned):
    protocol = protocol_from(Document(tiny_protocol(target_error="0.4184 kJ/mol"), "test"))
    legs = [
        SimpleNamespace(record=SimpleNamespace(finished=each, facts={"error_share": 0.7}))
        for each in (True, finished)
    ]
    assert any(map(is_missed_target, cycle_missed_target(protocol, legs, error))) == warned
