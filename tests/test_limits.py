"""docs/reference/limits.md gives the limits that the code has, and a protocol past one is refused at once."""

import importlib
import re
from pathlib import Path

import pytest

from openmm_tss.errors import InputError
from openmm_tss.jobs.catalog import protocol_from
from openmm_tss.runs.protocols import parse_protocol

UNITS = {"": 1, "MB": 10**6, "MiB": 2**20, "GiB": 2**30}
MANUAL = (Path(__file__).parents[1] / "docs" / "reference" / "limits.md").read_text("utf-8")
STATED = {
    row: int(number.replace(",", "")) * UNITS[unit]
    for row, number, unit in re.findall(r"^\| ([^|]+) \| ([0-9,]+) ?(\w*) \|$", MANUAL, re.MULTILINE)
}
# Limits on files. The tests of each reader show the refusal.
CONSTANTS = {
    "Size of a protocol": "settings.yaml_reader.MAX_BYTES",
    "Values in a protocol, with aliases expanded": "settings.yaml_reader.MAX_VALUES",
    "Levels of nesting": "settings.yaml_reader.MAX_DEPTH",
    "Entries in a campaign": "campaigns.listing.MAX_ENTRIES",
    "Size of a campaign's table": "tables.reading.MAX_BYTES",
    "Size of a file, unpacked, or of a GROMACS topology with its includes": "molecules.record.MAX_FILE_BYTES",
    "Atoms, water included": "molecules.record.MAX_ATOMS",
    "Atoms in a decoupled solute": "molecules.record.MAX_SOLUTE_ATOMS",
    "Atoms in a molecule from SDF, MOL2 or SMILES": "molecules.ligands.chemistry.MAX_ATOMS",
    "Atoms times stored states: two for each window, one for each walker and source state": (
        "sampling.cv.preparation.MAX_STORED_ATOMS"
    ),
    "Ligands in a series": "molecules.ligands.series.MAX_LIGANDS",
    "End states of a star": "sampling.star.settings.MAX_STATES",
    "Size of the metadata": "umbrella_files.metadata.MAX_METADATA_BYTES",
    "Windows in the metadata": "umbrella_files.metadata.MAX_WINDOWS",
    "Variables in the metadata": "umbrella_files.metadata.MAX_DIMENSIONS",
    "Size of a series, unpacked": "umbrella_files.rows.MAX_FILE_BYTES",
    "Lines in a series": "umbrella_files.rows.MAX_LINES",
    "Lines of text in a series": "umbrella_files.rows.MAX_TEXT_LINES",
    "Headers in a series": "umbrella_files.tables.MAX_HEADERS",
    "Restarts in a series": "umbrella_files.restarts.MAX_RESTARTS",
    "Size of all series, on disk": "umbrella_files.wham.MAX_TOTAL_BYTES",
    "Samples in all series": "umbrella_files.wham.MAX_SAMPLES",
}
HYDRATION, PHI = "job: hydration\nmolecules: a.top\n", "cv: 'dihedral(0,1,2,3)'"


def job(name, settings):
    return f"job: {name}\nstructure: a.pdb\n{settings}"


# Protocols with so many of something. Their files do not exist.
PROTOCOLS = {
    "Molecules in a hydration run": lambda n: f"job: hydration\nmolecules: {['a.top'] * n}",
    "Replicas, and workers": lambda n: f"{HYDRATION}tss: {{replicas: {n}}}\ncompute: {{workers: {n}}}",
    "Rungs that turn off charges": lambda n: f"{HYDRATION}alchemy: {{electrostatic_steps: {n}}}",
    "Rungs that turn off Lennard-Jones": lambda n: f"{HYDRATION}alchemy: {{steric_steps: {n}}}",
    "Rungs on an edge of a star": lambda n: job(
        "mutate", f"residue: 2\nto: G\nalchemy: {{rungs_per_edge: {n}}}"
    ),
    "Temperatures": lambda n: job("tempering", f"tempering: {{rungs: {n}}}"),
    "Variables": lambda n: job("pmf", f"variables: {[f'dihedral(0,1,2,{3 + k})' for k in range(n)]}"),
    "Windows of a PMF": lambda n: job("pmf", f"variables: [{{{PHI}, windows: {n}}}]"),
    "Bins of a PMF": lambda n: job("pmf", f"variables: [{{{PHI}, bins: {n}}}]"),
    "Windows of an umbrella ladder": lambda n: job(
        "umbrella_ladder", f"variables: [{{{PHI}, windows: {n}}}]"
    ),
    "Bins of an umbrella ladder": lambda n: job("umbrella_ladder", f"variables: [{{{PHI}, bins: {n}}}]"),
    "Walkers, in all repeats together": lambda n: job(
        "rate", f"variables: [{{{PHI}}}]\nsource: 0:10\nsink: 50:60\nwalkers: {{count: {n}, repeats: 1}}"
    ),
}


def read(text):
    return protocol_from(parse_protocol(text, "p.yaml"))


def test_every_row_is_checked():
    assert STATED.keys() == CONSTANTS.keys() | PROTOCOLS.keys()
    assert len(STATED) == MANUAL.count("\n| ") - MANUAL.count("\n|---")


@pytest.mark.parametrize("row", CONSTANTS)
def test_the_stated_limit_is_the_codes(row):
    module, _, name = CONSTANTS[row].rpartition(".")
    assert STATED[row] == getattr(importlib.import_module(f"openmm_tss.{module}"), name)


@pytest.mark.parametrize("row", PROTOCOLS)
def test_a_protocol_may_reach_the_stated_limit_but_not_pass_it(row):
    limit = STATED[row]
    read(PROTOCOLS[row](limit))
    with pytest.raises(InputError, match=rf"p\.yaml.*\b({limit}|{limit:,})\b"):
        read(PROTOCOLS[row](limit + 1))


@pytest.mark.parametrize("depth", [STATED["Levels of nesting"] + 1, 100_000])
def test_deep_nesting_is_refused(depth):
    with pytest.raises(InputError, match=r"p\.yaml.*(levels|nested)"):
        read(f"{HYDRATION}time: {'[' * depth}{']' * depth}")
