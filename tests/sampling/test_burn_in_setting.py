import pytest
from support.runs import tiny_protocol

from openmm_tss.jobs.hydration.settings import HydrationProtocol


@pytest.mark.parametrize(
    ("changes", "is_measured"),
    [
        ({}, True),
        ({"tss": {"measure_burn_in": False}}, False),
        # As when a stored protocol is run again with one setting changed.
        ({"tss": {"measure_burn_in": True, "forget_fraction": 0.5}}, False),
        ({"tss": {"measure_burn_in": True}, "sampler": "sams"}, False),
    ],
)
def test_the_burn_in_is_measured_unless_the_user_has_chosen_one(changes, is_measured):
    protocol = HydrationProtocol.model_validate(tiny_protocol() | changes).resolved(1)
    assert protocol.tss.measure_burn_in is is_measured
