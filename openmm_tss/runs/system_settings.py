"""The settings that name a molecule's files and say how they become a System."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from openmm_tss.molecules.source import is_smiles
from openmm_tss.runs.settings import (
    LIGHTEST_FOR_LONG_STEPS,
    LONGEST_PLAIN_TIMESTEP,
    DynamicsSettings,
)
from openmm_tss.settings.section import OneOrMany, Section
from openmm_tss.settings.units import AS_WRITTEN, Quantity, bounded, written


def path_from(base: Path, path: Path | str) -> Path:
    return (base / (Path(path).expanduser() if str(path).startswith("~/") else path)).absolute()


class MoleculeSettings(Section):
    short_key = "path"

    path: Path
    """A topology, a System XML, a structure, an SDF or MOL2 file, or `smiles:CCO`."""
    coordinates: Path | None = None
    """By default, the file beside `path` with the same stem."""
    forcefields: Annotated[tuple[str, ...], OneOrMany] = ()
    """Force field XML files for a structure, or CHARMM parameter files for a PSF."""
    solute: str | None = None
    """An MDTraj selection. Of a `structure`, what to keep; of `molecules`, the one to decouple."""
    include_dirs: Annotated[tuple[Path, ...], OneOrMany] = ()
    """Where to look for a GROMACS topology's includes."""
    record: Annotated[int, Field(ge=1)] | None = None
    """Which molecule of an SDF or MOL2 file, counting from 1."""
    cofactors: Annotated[tuple[Path, ...], OneOrMany] = ()
    """SDF or MOL2 files of molecules to add in their poses, or of the chemistry of its own hetero groups."""

    @field_validator("path", "coordinates", "forcefields", "include_dirs", "cofactors", mode="before")
    @classmethod
    def _possible_path(cls, given: Any) -> Any:
        if any("\0" in str(path) for path in (given if isinstance(given, list) else [given])):
            raise ValueError("a path cannot hold a null character")
        return given

    def _own_paths(self, base: Path) -> dict[str, Any]:
        """A force field that is not there is one of OpenMM's."""

        def forcefield(name: str) -> str:
            with suppress(OSError):
                if path_from(base, name).exists():
                    return str(path_from(base, name))
            return name

        return {
            "path": self.path if is_smiles(self.path) else path_from(base, self.path),
            "coordinates": self.coordinates and path_from(base, self.coordinates),
            "forcefields": tuple(map(forcefield, self.forcefields)),
            "include_dirs": tuple(path_from(base, each) for each in self.include_dirs),
            "cofactors": tuple(path_from(base, each) for each in self.cofactors),
        }


class SystemSettings(Section):
    """How the input becomes an OpenMM System."""

    water: Annotated[str, BeforeValidator(lambda name: name.lower() if isinstance(name, str) else name)] = (
        "tip3p"
    )
    """For added water. Also `spce`, `tip4pew`, `opc`, `opc3`, `tip3pfb` or `tip4pfb`."""
    cutoff: Annotated[Quantity, bounded("length", "0.6 nm", "2 nm"), AS_WRITTEN] = written("0.9 nm")
    """For Lennard-Jones and PME's direct space."""
    switch_width: Annotated[Quantity, bounded("length", "0 nm", "0.3 nm"), AS_WRITTEN] = written("0.1 nm")
    """Lennard-Jones is switched off over this distance before the cutoff."""
    ewald_tolerance: Annotated[float, Field(ge=1e-7, le=5e-3)] = 5e-4
    """OpenMM's error tolerance for PME."""
    hydrogen_mass: Annotated[Quantity, bounded("mass", "1 Da", "4 Da"), AS_WRITTEN] | None = written("3 Da")
    """Of hydrogens outside water. `null` keeps the input's masses."""
    image_gap: Annotated[Quantity, bounded("length", "0.9 nm", "12 nm"), AS_WRITTEN] = written("1.5 nm")
    """The least distance between a bare solute and its periodic images, under any rotation."""
    box_shape: Literal["auto", "cube", "octahedron", "dodecahedron"] = "auto"
    """Of a new box. `auto` takes the smallest."""
    ph: Annotated[float, Field(ge=0, le=14)] = 7.0
    """For added hydrogens, by each side chain's usual pKa. Hydrogens in the file stay."""
    loops: Literal["refuse", "cap", "build"] = "refuse"
    """What is done where a structure's chain has a gap."""
    ligand_forcefield: Annotated[str, Field(pattern=r"^[^\x00]+$")] = "gaff2"
    """For SDF, MOL2 and SMILES. Also one of OpenFF's, such as `openff-2.2.0`, or an `.offxml` file."""
    charges: Literal["am1bcc", "file"] = "am1bcc"
    """Their partial charges: computed, or those in the SDF or MOL2 file."""
    barostat: Literal["auto", "isotropic", "membrane"] = "auto"
    """`membrane` lets a box's area and height change independently. `auto` takes it for a bilayer."""

    def _own_paths(self, base: Path) -> dict[str, Any]:
        """An OpenFF file that is not there is one of the toolkit's."""
        with suppress(OSError):
            if (
                self.ligand_forcefield.endswith(".offxml")
                and path_from(base, self.ligand_forcefield).exists()
            ):
                return {"ligand_forcefield": str(path_from(base, self.ligand_forcefield))}
        return {}


class StructureSettings(MoleculeSettings):
    model: Annotated[int, Field(ge=0)] | None = None
    """The number of a model in the file. By default the first."""


class AssemblySettings(SystemSettings):
    solvent: Literal["vacuum", "implicit", "water"] | None = None
    """By default the input's own, or else water."""
    ionic_strength: Annotated[Quantity, bounded("concentration", "0 M", "5 M"), AS_WRITTEN] = written("0 M")
    """Of NaCl in added water, beyond the ions that neutralise."""


def check_hydrogen_mass(dynamics: DynamicsSettings, system: SystemSettings) -> None:
    timestep, mass = dynamics.timestep, system.hydrogen_mass
    if timestep.value > LONGEST_PLAIN_TIMESTEP and (mass is None or mass.value < LIGHTEST_FOR_LONG_STEPS):
        raise ValueError(
            f"a dynamics.timestep of {timestep} needs a system.hydrogen_mass of 1.5 Da or more; "
            "without that, use 2 fs"
        )
