"""Amber topologies, and their coordinate and restart files as text or NetCDF."""

from pathlib import Path

import openmm
from openmm import app
from openmm.app.internal.amber_file_parser import AmberAsciiRestart, AmberNetcdfRestart, PrmtopLoader

from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.parsing import Coordinates, numbered, parsing, temporary_copy, usable_box
from openmm_tss.molecules.record import MAX_FILE_BYTES, Record, check_atom_count
from openmm_tss.molecules.system.elements import correct_elements
from openmm_tss.molecules.system.forces import add_periodic_torsion
from openmm_tss.molecules.system.model import Model
from openmm_tss.molecules.system.plain import forces_of, masses_of, nanometres, number

_FIELD_WIDTH = 12


def is_prmtop(text: str) -> bool:
    return text.lstrip().startswith(("%VERSION", "%FLAG"))


def read_amber(path: Path, text: str, coordinates: Coordinates) -> Model:
    with parsing(path, "an Amber topology", numbered(path, text)), temporary_copy(text.lstrip()) as copy:
        _check_sections(path, PrmtopLoader(copy)._raw_data)
        prmtop = app.AmberPrmtopFile(copy)
        system = prmtop.createSystem(rigidWater=False, removeCMMotion=False)
    _rewrite_constant_torsions(system)
    correct_elements(prmtop.topology, masses_of(system))
    coordinates.check_against(prmtop.topology, path)
    box = coordinates.box
    if box is None:
        box = usable_box(prmtop.topology.getPeriodicBoxVectors())
    return Model(system, prmtop.topology, coordinates.positions, box)


def _rewrite_constant_torsions(system: openmm.System) -> None:
    """ParmEd writes the constant part of a Ryckaert-Bellemans dihedral as a term of periodicity zero."""
    for force in forces_of(system, openmm.PeriodicTorsionForce):
        for index in range(force.getNumTorsions()):
            *atoms, periodicity, phase, height = force.getTorsionParameters(index)
            if periodicity == 0:
                force.setTorsionParameters(index, *atoms, 1, 0.0, 0.0)  # A term cannot be removed.
                add_periodic_torsion(force, atoms, 0, number(phase), number(height))


def _check_sections(path: Path, sections: dict[str, list[str]]) -> None:
    """OpenMM takes each section at the length it finds, so a lost line would be a lost term."""
    if len(sections.get("POINTERS", ())) < 30:
        raise InputError(f"{path}: the section POINTERS is missing or cut short.")
    pointers = [int(value) for value in sections["POINTERS"]]
    atoms, types = pointers[:2]
    check_atom_count(atoms, path)
    required = {
        "ATOM_NAME": atoms,
        "CHARGE": atoms,
        "MASS": atoms,
        "ATOM_TYPE_INDEX": atoms,
        "NUMBER_EXCLUDED_ATOMS": atoms,
        "NONBONDED_PARM_INDEX": types * types,
        "RESIDUE_LABEL": pointers[11],
        "RESIDUE_POINTER": pointers[11],
        "BOND_FORCE_CONSTANT": pointers[15],
        "BOND_EQUIL_VALUE": pointers[15],
        "ANGLE_FORCE_CONSTANT": pointers[16],
        "ANGLE_EQUIL_VALUE": pointers[16],
        "DIHEDRAL_FORCE_CONSTANT": pointers[17],
        "DIHEDRAL_PERIODICITY": pointers[17],
        "DIHEDRAL_PHASE": pointers[17],
        "LENNARD_JONES_ACOEF": types * (types + 1) // 2,
        "LENNARD_JONES_BCOEF": types * (types + 1) // 2,
        "BONDS_INC_HYDROGEN": 3 * pointers[2],
        "BONDS_WITHOUT_HYDROGEN": 3 * pointers[12],
        "ANGLES_INC_HYDROGEN": 4 * pointers[4],
        "ANGLES_WITHOUT_HYDROGEN": 4 * pointers[13],
        "DIHEDRALS_INC_HYDROGEN": 5 * pointers[6],
        "DIHEDRALS_WITHOUT_HYDROGEN": 5 * pointers[14],
        "EXCLUDED_ATOMS_LIST": pointers[10],
        "AMBER_ATOM_TYPE": atoms,
    }
    optional = dict.fromkeys(("ATOMIC_NUMBER", "JOIN_ARRAY", "IROTAT", "RADII", "SCREEN"), atoms)
    optional |= dict.fromkeys(("SCEE_SCALE_FACTOR", "SCNB_SCALE_FACTOR"), pointers[17])
    for prefix in ("", "CHARMM_"):
        if counts := sections.get(f"{prefix}CMAP_COUNT"):
            required[f"{prefix}CMAP_INDEX"] = 6 * int(counts[0])
    for flag, expected in (required | {key: optional[key] for key in optional if key in sections}).items():
        found = len(sections.get(flag, ()))
        if found != expected:
            raise InputError(
                f"{path}: the section {flag} has {found} values where {expected} are expected; "
                "the file is cut short or damaged."
            )
    # OpenMM would round these, and -1 to zero.
    heights, periodicities = (
        sections.get(f"DIHEDRAL_{word}", []) for word in ("FORCE_CONSTANT", "PERIODICITY")
    )
    for entry, (height, value) in enumerate(zip(heights, map(float, periodicities), strict=True), start=1):
        if float(height) and (value < 0 or abs(value - round(value)) > 1e-3):
            raise InputError(
                f"{path}: value {entry} of the section DIHEDRAL_PERIODICITY is {value:g}; "
                "it must be a whole number that is not negative."
            )
    if any(float(value) for value in sections.get("LENNARD_JONES_CCOEF", ())):
        raise InputError(f"{path}: the 12-6-4 potential (section LENNARD_JONES_CCOEF) is not supported.")
    if "AMOEBA_FORCEFIELD" in sections or any(int(value) for value in sections.get("IPOL", ())):
        raise InputError(f"{path}: polarisable force fields (section IPOL or AMOEBA) are not supported.")


def read_restart(path: Path, record: Record) -> Coordinates:
    if _is_netcdf(path):
        record.remember(path)
        with parsing(path, "an Amber NetCDF restart"):
            restart = AmberNetcdfRestart(str(path))
            return Coordinates(path, nanometres(restart.coordinates), usable_box(restart.boxVectors))
    text = record.read(path).rstrip()
    _check_layout(path, text)
    with parsing(path, "Amber coordinates", numbered(path, text)), temporary_copy(text + "\n") as copy:
        restart = AmberAsciiRestart(copy)
        return Coordinates(path, nanometres(restart.coordinates), usable_box(restart.boxVectors))


def _is_netcdf(path: Path) -> bool:
    try:
        if not path.is_file() or path.stat().st_size > MAX_FILE_BYTES:
            return False
        with path.open("rb") as stream:
            return stream.read(4) in (b"CDF\x01", b"CDF\x02")
    except OSError:
        return False  # Reading it as text names the cause.


def _check_layout(path: Path, text: str) -> None:
    """Fixed columns parse without complaint when they are shifted or cut short."""
    lines = list(numbered(path, text))
    if len(lines) < 2 or not lines[1].fields or not lines[1].fields[0].isdecimal():
        raise InputError(f"{path}, line 2: Amber coordinates have a title line and then the number of atoms.")
    count = int(lines[1].fields[0][:18])
    check_atom_count(count, path)
    for line in lines[2:]:
        if len(line.text.rstrip()) not in (3 * _FIELD_WIDTH, 6 * _FIELD_WIDTH):
            raise line.error("expected 3 or 6 numbers of 12 columns each; the line is cut short or shifted.")
    block = (count + 1) // 2
    if len(lines) - 2 not in (block, block + 1, 2 * block, 2 * block + 1):
        raise InputError(
            f"{path}: {len(lines) - 2} lines of numbers do not fit {count} atoms; the file may be cut short."
        )
