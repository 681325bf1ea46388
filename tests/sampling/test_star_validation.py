"""The judgement of tests/validation/star_amino_acids.py, on the manual's figures and on wrong ones."""

import math
import re
from pathlib import Path
from types import SimpleNamespace

import pytest
from star_amino_acids import RESIDUES, misses_of

MANUAL = (Path(__file__).parents[2] / "docs" / "methods" / "star.md").read_text("utf-8").replace("−", "-")
ROWS = re.findall(r"^\| (\w{3}) \| (\S+) ± (\S+) \|(?: (\S+) ± (\S+))? \|$", MANUAL, re.MULTILINE)


def finding(value, error, converged=True):
    return SimpleNamespace(value=float(value), error=float(error), converged=converged)


STAR = {name.upper(): finding(value, error) for name, value, error, *_ in ROWS}
# Made up to agree with that star, with the largest errors that are allowed.
AGREEING = {"ALA": finding(-12, 0.5)} | {name: finding(each.value - 12, 0.5) for name, each in STAR.items()}


@pytest.mark.parametrize("factor", [0, -1, 0.5])
def test_a_star_of_zeros_or_of_another_sign_or_scale_fails(factor):
    wrong = {name: finding(factor * each.value, 0.5) for name, each in STAR.items()}
    assert misses_of(STAR, AGREEING) == []
    assert misses_of(wrong, AGREEING) == ["HIS disagrees", "ASN disagrees"]


@pytest.mark.parametrize(
    "found",
    [
        finding(0, 50),
        finding(math.nan, 0.3),
        finding(-18, 0.3, converged=False),
        SimpleNamespace(value=None, error=None, converged=False),
    ],
)
def test_an_absolute_run_that_shows_nothing_fails(found):
    misses = misses_of(STAR, AGREEING | {"HIS": found})
    assert misses and all("HIS" in miss for miss in misses)


def test_the_manuals_figures_agree_but_lack_what_it_says_they_lack():
    assert set(STAR) == set(RESIDUES)
    # The table gives differences, whose errors already hold alanine's.
    alone = {name.upper(): finding(value, error, False) for name, _, _, value, error in ROWS if value}
    assert misses_of(STAR, alone | {"ALA": finding(0, 1e-9)}) == [
        *(f"{name} has no absolute run" for name in ("HIS", "ILE", "LEU", "ASN")),
        *(f"the absolute {name} has not converged" for name in ("CYS", "PHE", "MET")),
        "the absolute MET has no error within 0.5",
    ]
