"""The commands for alchemical free energies. Each is only a way to write a protocol."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from openmm_tss.cli.options import (
    CampaignOptions,
    ExperimentalOptions,
    MoleculeOptions,
    RunOptions,
    StructureOptions,
    flags_given,
)
from openmm_tss.cli.running import apply_flags, start, start_campaign, typed
from openmm_tss.errors import InputError
from openmm_tss.molecules.source import (
    MoleculeSource,
    forcefields_for,
    group_arguments,
    stem_of,
)
from openmm_tss.wording import printable

if TYPE_CHECKING:
    from openmm_tss.settings.yaml_reader import Document


def hydration(
    molecules: Annotated[
        list[str],
        Argument(
            metavar="MOLECULE...",
            help="x.prmtop, x.top or x.psf (with its files beside it), a PDB or mmCIF file, "
            "or a System XML and its structure. Bare or already in water. "
            "A folder or a CSV table starts a campaign.",
        ),
    ],
    preparation: MoleculeOptions,
    common: RunOptions,
    many: CampaignOptions,
) -> None:
    """Compute hydration free energies. With no --time or --target-error, to 0.1 kcal/mol."""
    from openmm_tss.campaigns.listing import starts_campaign

    if starts_campaign(molecules) or many.changes():
        template = typed({"job": "hydration"})
        start_campaign(template, molecules, preparation.changes(template) | many.changes(), common)
        return
    sources = group_arguments(molecules)
    entries = [_entry(source, preparation.forcefield, sources) for source in sources]
    _start_each(typed({"job": "hydration", "molecules": entries}), sources, preparation, common)


def solvation(
    molecules: Annotated[
        list[str],
        Argument(metavar="MOLECULE...", help="As for hydration: bare, or already in a box of the liquid."),
    ],
    preparation: MoleculeOptions,
    common: RunOptions,
    solvent_box: Annotated[
        list[str] | None,
        Option(
            metavar="FILE",
            help="A periodic box of the liquid, such as box.prmtop. Repeat it to name its coordinates.",
        ),
    ] = None,
    transfer: Annotated[
        bool, Option("--transfer", help="Give the free energy of transfer from water instead.")
    ] = False,
) -> None:
    """Compute solvation free energies in any liquid. With no --time or --target-error, to 0.1 kcal/mol."""
    sources, boxes = group_arguments(molecules), group_arguments(solvent_box or [])
    if len(boxes) > 1:
        raise InputError(f"--solvent-box: give one box, not {len(boxes)}.")
    entries = [_entry(each, preparation.forcefield, sources + boxes) for each in sources + boxes]
    data = {"job": "solvation", "molecules": entries[: len(sources)], "transfer": transfer}
    _start_each(typed(data | {"solvent_box": entries[-1] if boxes else None}), sources, preparation, common)


def binding(
    files: Annotated[
        list[str],
        Argument(
            metavar="COMPLEX",
            help="x.prmtop, x.top or x.psf (with its files beside it), a PDB or mmCIF file, or a System XML "
            "and its structure. Dry or already in water.",
        ),
    ],
    ligand: Annotated[
        str,
        Option(
            metavar="SELECTION|FILE",
            help="Such as 'resname LIG'. Or an SDF or MOL2 file with the bound pose, if COMPLEX is the "
            "receptor alone.",
        ),
    ],
    preparation: StructureOptions,
    common: RunOptions,
    restraint: Annotated[
        str | None,
        Option(metavar="KIND", help="boresch, harmonic or flat_bottom. By default chosen for you."),
    ] = None,
) -> None:
    """Compute a standard binding free energy. With no --time or --target-error, to 0.3 kcal/mol."""
    source, *others = group_arguments(files)
    if others:
        raise InputError(f"{others[0].path}: give one complex. A ligand's own file goes after --ligand.")
    document = typed({"job": "binding", "structure": _entry(source)})
    flags = flags_given(("ligand", ligand), ("restraint.kind", restraint)) | preparation.changes(document)
    start(document, flags, common, f"{stem_of(source.path)}-binding")


def mutate(
    structure: Annotated[
        Path, Argument(metavar="STRUCTURE", help="A PDB or mmCIF file of a peptide or protein.")
    ],
    residue: Annotated[str, Option(metavar="NUMBER", help="As the file numbers it: 42, A:42, 42B or ALA42.")],
    to: Annotated[
        list[str], Option(metavar="ALA,CYS,...", help="Three- or one-letter names, or variants such as HID.")
    ],
    preparation: StructureOptions,
    common: RunOptions,
    against: Annotated[
        str | None,
        Option(
            metavar="LEG",
            help="vacuum (hydration), peptide (folding) or free (binding). By default vacuum for up to three "
            "residues in a solvent, and otherwise peptide.",
        ),
    ] = None,
    partner: Annotated[
        str | None,
        Option(metavar="SELECTION", help="Compute the change in binding to this, such as 'chainid 1'."),
    ] = None,
) -> None:
    """Compute ΔΔG for mutations of one residue. With no --time or --target-error, to 0.2 kcal/mol."""
    flags = flags_given(("residue", residue), ("to", to), ("against", against), ("partner", partner))
    document = typed({"job": "mutate", "structure": {"path": structure}})
    start(document, flags | preparation.changes(document), common, f"{stem_of(structure)}-mutate")


def relative(
    ligands: Annotated[
        Path, Argument(metavar="LIGANDS.sdf", help="An SDF or MOL2 file. The first is the reference.")
    ],
    preparation: StructureOptions,
    common: RunOptions,
    measured: ExperimentalOptions,
    receptor: Annotated[
        Path | None,
        Option(metavar="FILE", help="Compare binding to this, not hydration. The poses are in its frame."),
    ] = None,
    network: Annotated[
        Path | None, Option(metavar="FILE", help="Your own edges: a table of pairs, or OpenFE's GraphML.")
    ] = None,
    core: Annotated[
        str | None, Option(metavar="SMARTS", help="Heavy atoms that all ligands share, for a single star.")
    ] = None,
    draw: Annotated[
        Path | None, Option(metavar="FILE.png", help="Only draw each star's core, in a new file.")
    ] = None,
) -> None:
    """Compute ΔΔG for a series of ligands. With no --time or --target-error, to 0.2 kcal/mol."""
    data: dict[str, Any] = {"job": "relative", "ligands": {"path": ligands}}
    if receptor is not None:
        data["receptor"] = {"path": receptor}
    document = typed(data)
    flags = flags_given(("core", core), ("network", network and str(network)))
    flags |= preparation.changes(document) | measured.changes()
    if draw is None:
        start(document, flags, common, f"{stem_of(ligands)}-relative")
    else:
        apply_flags(document, flags, common)
        _draw_core(document, draw, common.json)


def _draw_core(document: "Document", path: Path, json: bool) -> None:
    from openmm_tss.jobs.relative.preparation import series_of
    from openmm_tss.jobs.relative.settings import RelativeProtocol
    from openmm_tss.molecules.record import Record
    from openmm_tss.settings.section import validate

    protocol, record = validate(RelativeProtocol, document).located(Path.cwd()), Record()
    series, selection = series_of(protocol, record)
    from openmm_tss.molecules.networks.core import common_core
    from openmm_tss.molecules.networks.drawing import draw_stars

    network = selection.planned()
    try:
        with path.open("xb") as stream:
            stream.write(draw_stars(network.stars, series.molecules))
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
    stars = [dict(zip(star.names, star.core.tolist(), strict=True)) for star in network.stars]
    warnings = [*series.left_out.values(), *record.warnings, *network.warnings]
    if json:
        # What the setting core_atoms would need to put all ligands in one star.
        shared = stars[0] if protocol.core or protocol.core_atoms else None
        with suppress(InputError):
            shared = shared or dict(
                zip(
                    series.ligands,
                    common_core(series.molecules, None, bool(protocol.receptor)).tolist(),
                    strict=True,
                )
            )
        print(dumps({"core_atoms": shared, "stars": stars, "warnings": warnings}))
        return
    cores = [
        f"Star {number}: the core of {name} is atoms {row}."
        for number, star in enumerate(stars, 1)
        for name, row in star.items()
    ]
    print("\n".join(map(printable, [*record.notes, *cores, *warnings, f"The picture is {path}."])))


def _entry(
    source: MoleculeSource, forcefields: list[str] | None = None, among: Sequence[MoleculeSource] = ()
) -> dict[str, Any]:
    """In a mixed list the force field is for the files that need one; with none, the reader says so."""
    own = forcefields or []
    if len(among) > 1 and any(forcefields_for(each.path, own) for each in among):
        own = forcefields_for(source.path, own)
    return {"path": source.path, "coordinates": source.coordinates, "forcefields": own}


def _start_each(
    document: "Document", sources: list[MoleculeSource], preparation: MoleculeOptions, common: RunOptions
) -> None:
    """The document's entries have their force fields already."""
    job, flags = document.data["job"], replace(preparation, forcefield=None).changes(document)
    start(document, flags, common, f"{stem_of(sources[0].path)}-{job}" if len(sources) == 1 else job)
