"""What fills a gap in a protein's chain: a cap on each side, or the missing residues' backbone.

PDBFixer strings whole templates along an arc and minimises, which keeps neither handedness nor trans peptide
bonds. So the backbone is closed here in torsion space, by cyclic coordinate descent, and PDBFixer adds only
the side chains.
"""

import numpy as np
from openmm import app
from pdbfixer import pdbfixer
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.repair.geometry import placed, unit_vectors
from openmm_tss.molecules.repair.residues import CAPS, Atom, Residue
from openmm_tss.molecules.system.elements import describe_residue

LONGEST_LOOP = 40
_TRIALS = 200
_SWEEPS = 100
# In nm: how far the loop may end from the chain's own atoms, and where heavy atoms begin to crowd.
_CLOSED = 0.06
_CONTACT = 0.35
# φ and ψ of the helix, the strand and polyproline II.
_BASINS = np.array([[-65.0, -40.0], [-120.0, 135.0], [-70.0, 145.0]])
_INSTEAD = "Use --loops cap, or supply the missing residues."


def number_step(before: Residue, after: Residue) -> int:
    """The difference of their numbers, or 1 if those cannot be read."""
    try:
        return int(after.id) - int(before.id)
    except ValueError:
        return 1


def caps_between(before: Residue, after: Residue, others: list[Residue], record: Record) -> list[Residue]:
    _require_backbones(before, after)
    own, far = before.places, after.places
    nitrogen = placed([own["O"], own["CA"], own["C"]], 0.133, 116, 180)
    methyl = placed([own["CA"], own["C"], nitrogen], 0.145, 122, 180)
    turns = np.array([-65.0] if after.name == "PRO" else [-65.0, -90.0, -120.0, -150.0, 60.0])
    carbons = placed([far["C"], far["CA"], far["N"]], 0.133, 122, turns)
    stem = [np.broadcast_to(far[name], carbons.shape) for name in ("CA", "N")] + [carbons]
    acetyls = np.stack([placed(stem, 0.152, 116, 180), carbons, placed(stem, 0.123, 123, 0)], axis=1)
    obstacles = KDTree(np.vstack([_obstacles(others, after), nitrogen, methyl]))
    acetyl = acetyls[_crowding(acetyls, obstacles).argmin()]
    _free_nitrogen(after)
    record.warnings.append(
        f"The gap between {describe_residue(before)} and {describe_residue(after)} was capped with NME and "
        "ACE. Nothing holds the two ends together."
    )
    return [
        _residue("NME", before, before.id, "Y", {"N": nitrogen, "C": methyl}),
        _residue("ACE", after, before.id, "Z", dict(zip(("CH3", "C", "O"), acetyl, strict=True))),
    ]


def missing_sequence(left: list[Residue], right: list[Residue], sequences: dict[str, list[str]]) -> list[str]:
    """What the chain's sequence has between two unbroken runs of residues."""
    before, after = left[-1], right[0]
    if before.chain not in sequences:
        raise InputError(
            f"{_gap(before, after)} cannot be built: no SEQRES records give its sequence. {_INSTEAD}"
        )
    sequence = sequences[before.chain]
    parents = [_parent(name) for name in sequence]

    def starts(run: list[Residue]) -> list[int]:
        names = [_parent(residue.name) for residue in run]
        return [i for i in range(len(parents)) if parents[i : i + len(names)] == names]

    found = {
        tuple(sequence[i + len(left) : j]) for i in starts(left) for j in starts(right) if j > i + len(left)
    }
    found = {names for names in found if len(names) == number_step(before, after) - 1} or found
    if len(found) != 1:
        why = "in more than one way" if found else "nowhere"
        raise InputError(
            f"{_gap(before, after)} cannot be built: the residues on its two sides fit the chain's sequence "
            f"{why}. {_INSTEAD}"
        )
    return list(found.pop())


def build_loop(
    before: Residue,
    after: Residue,
    names: list[str],
    others: list[Residue],
    rng: np.random.Generator,
    record: Record,
) -> list[Residue]:
    """The missing residues, with their backbones alone."""
    _require_backbones(before, after)
    parents = [_parent(name) for name in names]
    if unknown := [name for name in parents if name not in pdbfixer.proteinResidues]:
        raise InputError(f"{_gap(before, after)} cannot be built: {unknown[0]} is not standard. {_INSTEAD}")
    if len(names) > LONGEST_LOOP:
        raise InputError(
            f"{_gap(before, after)} has {len(names)} residues; the limit is {LONGEST_LOOP}. {_INSTEAD}"
        )
    target = np.array([after.places[name] for name in ("N", "CA", "C")])
    chains = _closed(_open_chains(before.places, [*parents, after.name], rng), [*parents, after.name], target)
    miss = np.linalg.norm(chains[:, -3:] - target, axis=2).max(axis=1)
    if miss.min() > 2 * _CLOSED:
        raise InputError(
            f"{_gap(before, after)} is too wide for its {len(names)} residues to close. {_INSTEAD}"
        )
    close = miss <= max(_CLOSED, miss.min())
    chains, miss = chains[close], miss[close]
    n, ca, c, following = (chains[:, start : start + 3 * len(names) : 3] for start in range(4))
    oxygen, beta = placed([following, ca, c], 0.123, 121, 180), placed([c, n, ca], 0.153, 110, -122)
    # Where the side chain will point counts too.
    atoms = np.concatenate([n[:, 1:], ca, c[:, :-1], oxygen, beta, 2 * beta - ca], axis=1)
    cost = _crowding(atoms, KDTree(_obstacles(others, after))) + _self_crowding(ca) + miss**2
    previous = np.concatenate([np.broadcast_to(before.places["C"], c[:, :1].shape), c[:, :-1]], axis=1)
    left_handed = np.einsum("tri,tri->tr", np.cross(n - previous, ca - n), c - ca) > 0
    best = int(np.argmin(cost + 0.01 * (left_handed & (np.array(parents) != "GLY")).sum(axis=1)))
    _free_nitrogen(after)
    record.warnings.append(
        f"The {len(names)} missing residues between {describe_residue(before)} and {describe_residue(after)} "
        f"were built ({' '.join(parents)}). Their conformation is a guess."
    )
    record.warnings += [
        f"The missing residue {name} was built as {parent}."
        for name, parent in zip(names, parents, strict=True)
        if name != parent
    ]
    backbone = {"N": n[best], "CA": ca[best], "C": c[best], "O": oxygen[best]}
    return [
        _residue(
            name,
            before,
            *_number(before, after, k, len(names)),
            {key: rows[k] for key, rows in backbone.items()},
        )
        for k, name in enumerate(parents)
    ]


def _open_chains(start: dict[str, Floats], names: list[str], rng: np.random.Generator) -> Floats:
    """[trial, atom, xyz]: N, CA and C of each residue, grown from the one at `start`."""
    trail = [np.tile(start[name], (_TRIALS, 1)) for name in ("O", "CA", "C")]
    psi = np.full(_TRIALS, 180.0)
    for name in names:
        phi, next_psi = (
            _BASINS[rng.integers(len(_BASINS), size=_TRIALS)] + rng.normal(0, 15, (_TRIALS, 2))
        ).T
        trail.append(placed(trail[-3:], 0.133, 116, psi))
        trail.append(placed(trail[-3:], 0.146, 122, 180))
        trail.append(placed(trail[-3:], 0.152, 111, -65 if name == "PRO" else phi))
        psi = next_psi
    return np.stack(trail[3:], axis=1)


def _closed(chains: Floats, names: list[str], target: Floats) -> Floats:
    """Turn about each φ and ψ in turn, so that the last three atoms come nearest to the target."""
    axes = [i for i in range(3 * len(names) - 2) if i % 3 == 1 or (i % 3 == 0 and names[i // 3] != "PRO")]
    for _ in range(_SWEEPS):
        for i in axes:
            origin = chains[:, i + 1 : i + 2]
            axis = unit_vectors(origin - chains[:, i : i + 1])
            arms, goals = chains[:, -3:] - origin, target - origin
            arms = arms - axis * (arms * axis).sum(axis=2, keepdims=True)
            angle = np.arctan2(
                (np.cross(axis, arms) * goals).sum(axis=(1, 2)), (arms * goals).sum(axis=(1, 2))
            )
            # Small steps spread the change over the whole loop.
            turns = Rotation.from_rotvec(axis[:, 0] * np.clip(angle, -0.2, 0.2)[:, None]).as_matrix()
            chains[:, i + 2 :] = origin + (chains[:, i + 2 :] - origin) @ turns.transpose(0, 2, 1)
    return chains


def _obstacles(residues: list[Residue], after: Residue) -> Floats:
    """Water makes way, and the atom that new ones bond to is no obstacle."""
    return np.array(
        [
            atom.position
            for residue in residues
            for atom in residue.atoms
            if atom.is_heavy and residue.name != "HOH" and not (residue is after and atom.name == "N")
        ]
    )


def _crowding(trials: Floats, obstacles: KDTree) -> Floats:
    distances = obstacles.query(trials, k=4, distance_upper_bound=_CONTACT)[0]
    return np.asarray((np.maximum(_CONTACT - distances, 0) ** 2).sum(axis=(1, 2)))


def _self_crowding(alphas: Floats) -> Floats:
    first, second = np.triu_indices(alphas.shape[1], 2)
    distances = np.linalg.norm(alphas[:, first] - alphas[:, second], axis=2)
    return np.asarray(4 * (np.maximum(0.5 - distances, 0) ** 2).sum(axis=1))


def _free_nitrogen(residue: Residue) -> None:
    """Its hydrogens are added afresh, once it is bonded."""
    residue.atoms = [atom for atom in residue.atoms if atom.name not in ("H", "H2", "H3")]


def _residue(name: str, like: Residue, number: str, insertion: str, places: dict[str, Floats]) -> Residue:
    atoms = [Atom(key, app.Element.getBySymbol(key[0]), row, is_built=True) for key, row in places.items()]
    return Residue(name, number, insertion, like.chain, like.strand, None, atoms, in_solute=like.in_solute)


def _number(before: Residue, after: Residue, index: int, count: int) -> tuple[str, str]:
    """With an insertion code, if the numbering has no room."""
    if number_step(before, after) > count:
        return str(int(before.id) + 1 + index), ""
    return before.id, "abcdefghijklmnopqrstuvwxyzZYXWVUTSRQPONM"[index]


def _parent(name: str) -> str:
    name = app.PDBFile._residueNameReplacements.get(name, name)
    return str(pdbfixer.substitutions.get(name, name))


def _gap(before: Residue, after: Residue) -> str:
    return f"the gap between {describe_residue(before)} and {describe_residue(after)}"


def _require_backbones(before: Residue, after: Residue) -> None:
    for residue, names in ((before, {"CA", "C", "O"}), (after, {"N", "CA", "C"})):
        if residue.name in CAPS or not residue.heavy_names >= names:
            raise InputError(
                f"{_gap(before, after)} cannot be mended, since {describe_residue(residue)} has no whole "
                "backbone to build on. Remove that residue from the file."
            )
