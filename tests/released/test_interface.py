"""Programs written against a release keep working: the interface may grow, and not otherwise change."""

from pathlib import Path

import pytest
from released.interface import breaks, describe, read

RECORDS = sorted(Path(__file__).with_name("interfaces").glob("*.txt"))


def test_every_released_name_parameter_flag_and_setting_is_kept():
    present = describe()
    faults = [f"{record.stem}: {fault}" for record in RECORDS for fault in breaks(read(record), present)]
    assert RECORDS and not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("kind", "old", "allowed", "refused"),
    [
        ("attributes", "a b", ["b c a"], ["a", "a c"]),
        ("tuple", "a b", [], ["b a", "a b c"]),
        (
            "parameters",
            "a b=1 * c=2",
            ["a b=1 d=0 * e=0 c=2", "a=0 b=1 c=2", "a b=1 *more c=2 **others"],
            ["a b=1", "x b=1 * c=2", "a d=0 b=1 * c=2", "a * b=1 c=2", "a / b=1 * c=2", "a b=1 * c=2 d"],
        ),
        ("parameters", "a b c=1", [], ["b a c=1", "a b c=2", "a b c"]),
        ("arguments", "A [B]", ["A [B] [C]", "[A] [B...]"], ["A", "A B", "[B] A", "A [B] C"]),
        ("flags", "--a=X", ["[--a=X]", "--a=X... [-a=X]"], ["--a", "--b=X", "--a=X --b=X"]),
        ("flags", "[--a=X...] [--b]", ["[--b] [--a=X...]"], ["[--a=X] [--b]", "--a=X... [--b]"]),
    ],
)
def test_only_additions_are_allowed(kind, old, allowed, refused):
    for new in allowed + refused:
        assert any(breaks({kind: old.split()}, {kind: new.split()})) == (new in refused), new
