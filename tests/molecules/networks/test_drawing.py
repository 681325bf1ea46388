import re
from xml.etree import ElementTree

import pytest
from support.cores import molecule_of, molecules_of

from openmm_tss.molecules.networks.core import common_core
from openmm_tss.molecules.networks.drawing import draw_stars, ligand_svg, star_svg
from openmm_tss.molecules.networks.stars import Star

ORANGE, VIOLET = "#FFC67F", "#C6B2FF"


def star_of(molecules):
    return Star(tuple(molecules), common_core(molecules))


@pytest.mark.parametrize(
    ("series", "orange", "violet"), [("c1ccccc1 CCc1ccccc1", 2, 0), ("c1ccccc1 c1ccncc1 Cc1ccccc1", 1, 3)]
)
def test_branches_and_changed_elements_have_their_colours(series, orange, violet):
    molecules = molecules_of(series)
    discs = re.findall(r"<ellipse[^>]*fill:(#\w{6})", star_svg(star_of(molecules), molecules).decode())
    assert sorted(discs) == [VIOLET] * violet + [ORANGE] * orange


def test_a_name_is_never_markup():
    molecules = {"<script>&é": molecule_of("C"), "<b>": molecule_of("O")}
    for picture in (star_svg(star_of(molecules), molecules), ligand_svg(molecules["<b>"])):
        assert not any("script" in each.tag for each in ElementTree.fromstring(picture).iter())


@pytest.mark.parametrize(("count", "size"), [(1, (960, 480)), (3, (960, 1440)), (34, (2040, 8160))])
def test_a_row_for_each_star(count, size):
    molecules = molecules_of("CO CN")
    picture = draw_stars([star_of(molecules)] * count, molecules)
    assert picture.startswith(b"\x89PNG")
    assert (int.from_bytes(picture[16:20]), int.from_bytes(picture[20:24])) == size
