"""The restraint of the bound leg: what preparation plans, what is seen of the ligand, and what is chosen."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import openmm
from openmm import app

from openmm_tss.alchemy.restraints import choice
from openmm_tss.alchemy.restraints.forms import (
    WALL_STIFFNESS,
    Boresch,
    Restraint,
    Tether,
    bend_angles,
    chain_links,
)
from openmm_tss.arrays import Floats, Ints, Snapshot, part_of
from openmm_tss.errors import CalculationError, InputError
from openmm_tss.sampling.decoupling.settings import RestraintSettings
from openmm_tss.store.reader import StoredCalculation

PART = "restraint"
# A ligand with no more heavy atoms than this turns in its site, and is not worth holding to one pose.
_SMALL_GUEST = 5
_CENTRED = 0.15  # nm.
_OTHER_KINDS = "Use --set restraint.kind=harmonic or flat_bottom, or give restraint.anchors."


def plan_restraint(
    settings: RestraintSettings,
    anchors: Ints | None,
    system: openmm.System,
    topology: app.Topology,
    positions: Floats,
    box: Floats,
    receptor: Ints,
    ligand: Ints,
) -> dict[str, Any]:
    """All that follows from the given pose, as facts to store."""
    symmetric = choice.is_symmetric_host(topology, positions, receptor, ligand)
    radius = settings.site_radius.value if settings.site_radius else None
    site = choice.find_site(topology, positions, receptor, ligand, symmetric, radius)
    if site.radius > choice.longest_link(box):
        raise InputError(
            f"a site with a radius of {site.radius:g} nm reaches too near its periodic image. Lower "
            "restraint.site_radius, or use a larger box."
        )
    kind, candidates = settings.kind, np.empty((0, 6), np.int64)
    if anchors is not None:
        _check_anchors(anchors, positions, box, receptor, ligand)
        candidates = anchors[None]
    elif kind == "boresch" or (kind == "auto" and not symmetric and len(site.ligand) > _SMALL_GUEST):
        candidates = choice.candidate_anchors(topology, positions, receptor, ligand)
        candidates = candidates[choice.are_sound(chain_links(positions[candidates], box), box)]
        if kind == "boresch" and not len(candidates):
            raise InputError(
                "a Boresch restraint needs three bonded heavy atoms in the ligand and three in the receptor, "
                f"with no three in a row near a line, and there are none. {_OTHER_KINDS}"
            )
    if len(candidates):
        kind = "boresch"
    elif kind == "auto":
        kind = "harmonic" if site.distance(positions, box) < _CENTRED else "flat_bottom"
    host = receptor if symmetric else None
    return {
        "kind": kind,
        "site": {"receptor": site.receptor.tolist(), "ligand": site.ligand.tolist(), "radius": site.radius},
        "candidates": candidates.tolist(),
        "images": choice.anchor_images(system, topology, positions, candidates, host, ligand),
    }


def site_of(stored: StoredCalculation) -> Tether:
    site = stored.record.facts["restraint"]["site"]
    return Tether(np.array(site["receptor"]), np.array(site["ligand"]), site["radius"], WALL_STIFFNESS)


def sighting(stored: StoredCalculation, snapshot: Snapshot) -> Snapshot:
    """One row of what `choose_restraint` needs."""
    positions, box = snapshot["positions"], snapshot["box"]
    return {
        "distance": np.array([site_of(stored).distance(positions, box)]),
        "anchors": positions[np.unique(_candidates(stored))][None],
        "box": box[None],
    }


def choose_restraint(stored: StoredCalculation, seen: Snapshot, thermal_energy: float) -> Restraint:
    plan = stored.record.facts["restraint"]
    if plan["kind"] != "boresch":
        return choice.fit_tether(
            site_of(stored), seen["distance"], plan["kind"] == "flat_bottom", thermal_energy
        )
    candidates = _candidates(stored)
    places = np.searchsorted(np.unique(candidates), candidates)
    links = np.array(
        [chain_links(frame[places], box) for frame, box in zip(seen["anchors"], seen["box"], strict=True)]
    )
    if (found := choice.fit_boresch(links, candidates, seen["box"][-1], thermal_energy)) is None:
        raise CalculationError(
            "The ligand moved in equilibration, so that no anchors stayed clear of a straight line. "
            f"Start a new run. {_OTHER_KINDS}"
        )
    return replace(found, poses=choice.equivalent_poses(found.poses[0].tolist(), plan["images"]))


def saved(restraint: Restraint) -> Snapshot:
    return {key: np.asarray(value) for key, value in asdict(restraint).items()}


def chosen_restraint(stored: StoredCalculation) -> Restraint | None:
    """None until it has been chosen."""
    if not (part := part_of(stored.checkpoint or {}, PART)):
        return None
    if "poses" in part:
        return Boresch(**part)
    return Tether(part["receptor"], part["ligand"], float(part["radius"]), float(part["stiffness"]))


def _candidates(stored: StoredCalculation) -> Ints:
    return np.array(stored.record.facts["restraint"]["candidates"], np.int64).reshape(-1, 6)


def _check_anchors(anchors: Ints, positions: Floats, box: Floats, receptor: Ints, ligand: Ints) -> None:
    if not (np.isin(anchors[:3], receptor).all() and np.isin(anchors[3:], ligand).all()):
        raise InputError(
            "restraint.anchors: the first three must be in the receptor, and the rest in the ligand."
        )
    links = chain_links(positions[anchors], box)
    if not choice.are_sound(links, box):
        least, lengths = np.degrees(choice.LEAST_BEND), np.linalg.norm(links, axis=1)
        raise InputError(
            "restraint.anchors: the angles along them are "
            f"{', '.join(f'{angle:.0f}°' for angle in np.degrees(bend_angles(links)))}, and must lie between "
            f"{least:.0f}° and {180 - least:.0f}° so that no three are near a line. The distances are "
            f"{', '.join(f'{length:.2f}' for length in lengths)} nm; none may pass "
            f"{choice.longest_link(box):.2f}, and the middle one must be at least {choice.LEAST_REACH}."
        )
