"""Ligands and their cores as 2-D drawings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from rdkit import Chem
from rdkit.Chem import rdDepictor
from rdkit.Chem.Draw import rdMolDraw2D

from openmm_tss.molecules.networks.stars import Star

_PANEL, _SMALLEST_PANEL, _COLUMNS = 480, 240, 4
_MOST_PIXELS, _TALLEST = 24e6, 16_000
_LIGAND = (260, 180)
_CORE, _BRANCH, _OTHER_ELEMENT = (0.65, 0.85, 1.0), (1.0, 0.78, 0.5), (0.78, 0.7, 1.0)
_INDEX = "original_index"


def draw_stars(stars: Sequence[Star], molecules: Mapping[str, Chem.Mol]) -> bytes:
    """A PNG with a row for each star, its core in blue and changed elements in violet.

    Each atom has its index, and a core atom also that of its match in the star's first ligand. Only a
    single star shows all its hydrogens.
    """
    width = min(max((len(star.names) for star in stars), default=1), _COLUMNS)
    starts = np.cumsum([0, *(-(-len(star.names) // width) for star in stars)]).tolist()
    rows = max(starts[-1], 1)
    panel = int(np.clip((_MOST_PIXELS / (rows * width)) ** 0.5, _SMALLEST_PANEL, _PANEL))
    # Viewers refuse a very tall picture, so the rows go on in further blocks to the right.
    blocks = -(-rows * panel // _TALLEST)
    height, pitch = -(-rows // blocks), width * panel + panel // 4
    canvas = rdMolDraw2D.MolDraw2DCairo(pitch * blocks - panel // 4, panel * height, panel, panel)
    for star, start in zip(stars, starts, strict=False):
        changed, hub = _changed_columns(star, molecules), star.core[0].tolist()
        for place, drawing in enumerate(_aligned(star, molecules, all_hydrogens=len(stars) == 1)):
            columns, colours = {atom: column for column, atom in enumerate(star.core[place].tolist())}, {}
            for atom in drawing.GetAtoms():
                column = columns.get(index := atom.GetIntProp(_INDEX))
                atom.SetProp(
                    "atomNote", f"{index}={hub[column]}" if place and column is not None else str(index)
                )
                if column is not None:
                    colours[atom.GetIdx()] = _OTHER_ELEMENT if changed[column] else _CORE
            block, row = divmod(start + place // width, height)
            canvas.SetOffset(block * pitch + place % width * panel, row * panel)
            _draw(canvas, drawing, star.names[place], colours, _CORE)
    canvas.FinishDrawing()
    return bytes(canvas.GetDrawingText())


def star_svg(star: Star, molecules: Mapping[str, Chem.Mol]) -> bytes:
    """Aligned on the core, with the atoms outside it in orange and changed elements in violet."""
    width, (across, down) = min(len(star.names), _COLUMNS), (_LIGAND[0] + 40, _LIGAND[1] + 40)
    canvas = rdMolDraw2D.MolDraw2DSVG(across * width, down * -(-len(star.names) // width), across, down)
    changed = _changed_columns(star, molecules)
    for place, drawing in enumerate(_aligned(star, molecules, all_hydrogens=False)):
        columns, colours = {atom: column for column, atom in enumerate(star.core[place].tolist())}, {}
        for atom in drawing.GetAtoms():
            if (column := columns.get(atom.GetIntProp(_INDEX))) is None or changed[column]:
                colours[atom.GetIdx()] = _BRANCH if column is None else _OTHER_ELEMENT
        canvas.SetOffset(place % width * across, place // width * down)
        _draw(canvas, drawing, star.names[place], colours, _BRANCH)
    canvas.FinishDrawing()
    return str(canvas.GetDrawingText()).encode()


def ligand_svg(molecule: Chem.Mol) -> bytes:
    canvas = rdMolDraw2D.MolDraw2DSVG(*_LIGAND)
    _draw(canvas, _flat(molecule, all_hydrogens=False), "", {}, _CORE)
    canvas.FinishDrawing()
    return str(canvas.GetDrawingText()).encode()


def _changed_columns(star: Star, molecules: Mapping[str, Chem.Mol]) -> list[bool]:
    return [
        len(
            {
                molecules[name].GetAtomWithIdx(atom).GetAtomicNum()
                for name, atom in zip(star.names, column, strict=True)
            }
        )
        > 1
        for column in star.core.T.tolist()
    ]


def _flat(molecule: Chem.Mol, all_hydrogens: bool) -> Chem.Mol:
    drawing = Chem.Mol(molecule)
    for atom in drawing.GetAtoms():
        atom.SetIntProp(_INDEX, atom.GetIdx())
    if not all_hydrogens:
        drawing = Chem.RemoveHs(drawing)
    rdDepictor.Compute2DCoords(drawing)
    rdDepictor.StraightenDepiction(drawing)
    return drawing


def _aligned(star: Star, molecules: Mapping[str, Chem.Mol], all_hydrogens: bool) -> list[Chem.Mol]:
    drawings = [_flat(molecules[name], all_hydrogens) for name in star.names]
    places = [{atom.GetIntProp(_INDEX): atom.GetIdx() for atom in each.GetAtoms()} for each in drawings]
    for drawing, place, row in zip(drawings[1:], places[1:], star.core[1:].tolist(), strict=True):
        pairs = [
            (places[0][ours], place[theirs])
            for ours, theirs in zip(star.core[0].tolist(), row, strict=True)
            if ours in places[0] and theirs in place
        ]
        if len(pairs) > 2:
            rdDepictor.GenerateDepictionMatching2DStructure(drawing, drawings[0], pairs)
    return drawings


def _draw(
    canvas: Any,
    drawing: Chem.Mol,
    name: str,
    colours: Mapping[int, tuple[float, ...]],
    bond_colour: tuple[float, ...],
) -> None:
    canvas.drawOptions().setHighlightColour(bond_colour)
    canvas.drawOptions().fixedBondLength = 30
    if name:
        # The elements' own colours would pass for highlights.
        canvas.drawOptions().useBWAtomPalette()
    bonds = [
        bond.GetIdx()
        for bond in drawing.GetBonds()
        if bond.GetBeginAtomIdx() in colours and bond.GetEndAtomIdx() in colours
    ]
    # RDKit reads angle brackets in a legend as markup.
    legend = name[:50].replace("<", "(").replace(">", ")")
    canvas.DrawMolecule(
        drawing,
        highlightAtoms=list(colours),
        highlightBonds=bonds,
        highlightAtomColors=dict(colours),
        legend=legend,
    )
