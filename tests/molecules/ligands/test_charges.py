import os
import re
import signal
import threading
import time
from pathlib import Path

import numpy as np
import openmm
import pytest
from rdkit import Chem
from rdkit.Chem import rdDistGeom
from support.ligands import charges_of, models_of, write_charged

from openmm_tss.errors import InputError
from openmm_tss.molecules.ligands import am1bcc, gaff
from openmm_tss.molecules.ligands.beforehand import charge_beforehand
from openmm_tss.molecules.ligands.chemistry import embedded, read_ligand
from openmm_tss.molecules.ligands.file_charges import drop_repeated_warnings, values_of
from openmm_tss.molecules.ligands.programs import run_program
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.reading.sdf import chosen_entry
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import MoleculeSource

FORMALDEHYDE = Chem.MolToMolBlock(embedded(Chem.AddHs(Chem.MolFromSmiles("C=O"))))
CHARGES = (0.5, -0.52, 0.0, 0.02)
LISTED = "0.5 -0.52\n0 2e-2"
MOL2 = """# A comment
@<TRIPOS>MOLECULE
formaldehyde
4 3 1 0 0
SMALL
{}

@<TRIPOS>ATOM
1 C1  0.00  0.00 0.01 C.2 1 LIG {}
2 O1  1.21  0.00 0.00 O.2 1 LIG {}
3 H1 -0.58  0.94 0.00 H   1 LIG {}
4 H2 -0.58 -0.94 0.00 H   1 LIG {}
@<TRIPOS>BOND
1 1 2 2
2 1 3 1
3 1 4 1
"""


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENMM_TSS_CACHE", str(tmp_path / "cache"))


def sdf(tags, block=FORMALDEHYDE):
    return block + "".join(f">  <{name}>  (1) \n{value}\n\n" for name, value in tags.items()) + "$$$$\n"


def read(tmp_path, text, record=None, encoding="utf-8"):
    path = tmp_path / ("x.mol2" if "TRIPOS" in text else "x.sdf")
    path.write_bytes(text.encode(encoding))
    return values_of(read_ligand(chosen_entry(path, 1, Record()), Record()).charges, record or Record())


@pytest.mark.parametrize(
    "text",
    [
        sdf({"MaxPartialCharge": "0.5", "atom.dprop.PartialCharge": LISTED, "name": "1.5"}),
        sdf({"atom.dprop._GasteigerCharge": "0.1 -0.1 0 0", "atom.dprop.PartialCharge": LISTED}),
        sdf({"partial_charges": str(list(CHARGES)), "atom.dprop.FormalCharge": "0 0 0 0"}),
        sdf({"PARTIAL CHARGES": LISTED, "AM1BCC_charges": LISTED}),
        sdf({"PUBCHEM_MMFF94_PARTIAL_CHARGES": "3\n1 0.5\n2 -0.52\n4 0.02"}),
        MOL2.format("USER_CHARGES", *CHARGES),
    ],
    ids=range(6),
)
def test_charges_are_read_however_they_are_tagged_and_saved(tmp_path, text):
    assert read(tmp_path, text) == CHARGES
    assert read(tmp_path, text.rstrip().replace("\n", " \r\n"), encoding="utf-16") == CHARGES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (sdf({}), "no partial charges"),
        (MOL2.format("NO_CHARGES", *["0.0000"] * 4), "no partial charges"),
        (MOL2.format("USER_CHARGES", 0.5, -0.5, 0, ""), "3 values for 4 atoms"),
        (sdf({"PartialCharges": "0,5 -0,52 0,0 0,02 0.0 .1"}), "10 values for 4 atoms"),
        (sdf({"PartialCharges": "0.5 -0.5 nan 0"}), "'nan' for atom 2"),
        (sdf({"PartialCharges": "0.5 -0.5 0 n/a"}), "'n/a' for atom 3"),
        (sdf({"PartialCharges": "9.1 -9.1 0 0"}), "'9.1' for atom 0"),
        (sdf({"PartialCharges": "0.5 -0.45 0 0"}), r"sum to \+0.050 e, but its formal charge is \+0"),
        (sdf({"PartialCharges": LISTED, "RESP charges": "0.4 -0.4 0 0"}), "differ"),
        (sdf({"PartialCharges": "0.5 -0.5"}, Chem.MolToMolBlock(Chem.MolFromSmiles("C=O"))), "2 hydrogens"),
    ],
    ids=range(10),
)
def test_faulty_charges_are_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_charges_of_another_model_get_a_warning(tmp_path):
    read(tmp_path, MOL2.format("GASTEIGER", *CHARGES), record := Record())
    assert "GASTEIGER" in record.warnings[0]


def test_gaff_takes_the_files_charges_or_says_once_that_it_does_not(tmp_path):
    given = write_charged(path := tmp_path / "x.sdf", "CO C[NH3+]")
    for model, charges in zip(models_of(path, record=(used := Record()), charges="file"), given, strict=True):
        assert charges_of(model) == pytest.approx(charges, abs=1e-7)
    assert not used.warnings
    models_of(path, record=(unused := Record()), dry_run=True)
    (warning,) = unused.warnings
    assert warning.startswith(str(path)) and "give --charges file" in warning
    drop_repeated_warnings(lists := [["a", warning], [warning, "a"]])
    assert lists == [["a", warning], ["a"]]


def test_every_molecule_without_charges_is_named():
    with pytest.raises(InputError, match=r"smiles:C: it has no partial .*\nsmiles:N: it has no partial"):
        models_of("smiles:C", "smiles:N", charges="file")


def test_a_dry_run_checks_parameters_but_neither_computes_nor_spoils_charges():
    assert not charges_of(models_of("smiles:CCO", dry_run=True)[0]).any()
    with pytest.raises(InputError, match=r"GAFF2 has no parameters .*\n.*an ion of one atom"):
        models_of("smiles:O=I(=O)C", "smiles:[Cl-]", dry_run=True)
    # The heavy atoms of FreeSolv's ethanol, whose conformer need not be ours.
    computed = charges_of(models_of("smiles:CCO")[0])
    assert computed[:3] == pytest.approx([-0.0969, 0.1298, -0.5995], abs=0.05)


def test_a_molecule_keeps_the_analogies_that_it_first_got(monkeypatch):
    def record_and_run(command, *others, run=gaff.run_program):
        commands.append(command.split()[0])
        return run(command, *others)

    commands = []
    monkeypatch.setattr(gaff, "run_program", record_and_run)
    first, second = models_of("smiles:C=CC=O", "smiles:C=CC=O", dry_run=True)
    assert commands.count("parmchk2") == 1
    assert openmm.XmlSerializer.serialize(first.system) == openmm.XmlSerializer.serialize(second.system)


def test_charging_beforehand_is_parallel_and_leaves_nothing_to_compute(tmp_path, monkeypatch, caplog):
    def together(*arguments, honest=am1bcc._am1bcc):
        barrier.wait(timeout=20)
        return honest(*arguments)

    barrier = threading.Barrier(2)
    monkeypatch.setattr(am1bcc, "usable_cores", lambda: 2)
    monkeypatch.setattr(am1bcc, "_am1bcc", together)
    write_charged(path := tmp_path / "x.sdf", "N C N")
    charge_beforehand([MoleculeSource(path), MoleculeSource(Path("other.prmtop"))], SystemOptions())
    assert "Charged 2 of 2" in caplog.text
    monkeypatch.delattr(am1bcc, "_am1bcc")
    ammonia, methane, _ = map(charges_of, models_of(path))
    assert ammonia[0] < -0.9 < -0.2 < methane[0] < 0


def test_all_failures_are_reported_and_the_rest_is_kept(monkeypatch):
    def fail(posed, stop):
        if posed.GetNumAtoms() != 5:
            raise InputError("sqm failed.")
        return np.array([-0.4, 0.1, 0.1, 0.1, 0.1])

    monkeypatch.setattr(am1bcc, "_am1bcc", fail)
    with pytest.raises(InputError, match=r"^smiles:N: sqm failed.\nsmiles:O: sqm failed.$"):
        models_of("smiles:N", "smiles:C", "smiles:O")
    monkeypatch.delattr(am1bcc, "_am1bcc")
    assert charges_of(models_of("smiles:C")[0])[0] == pytest.approx(-0.4)


def test_ctrl_c_ends_every_program_promptly(tmp_path, monkeypatch):
    def interrupt():
        deadline = time.monotonic() + 20
        while len(started.read_text().split()) < 2 and time.monotonic() < deadline:
            time.sleep(0.02)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    (started := tmp_path / "started").touch()
    (slow := tmp_path / "antechamber").write_text(f'#!/bin/sh\necho $$ >> "{started}"\nexec sleep 15\n')
    slow.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr(am1bcc, "usable_cores", lambda: 2)
    ligands = [read_ligand(chosen_entry(Path(f"smiles:{each}"), 1, Record()), Record()) for each in "CNO"]
    previous, start = signal.signal(signal.SIGINT, signal.default_int_handler), time.monotonic()
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Thread(target=interrupt).start()
            am1bcc.compute_charges(ligands)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert time.monotonic() - start < 10
    numbers = started.read_text().split()
    assert len(numbers) == 2
    for number in numbers:
        with pytest.raises(ProcessLookupError):
            os.kill(int(number), 0)


def test_ctrl_c_that_rdkit_swallowed_does_not_lead_to_another_conformer(monkeypatch):
    outcomes = iter([[], [0]])
    monkeypatch.setattr(rdDistGeom, "EmbedMultipleConfs", lambda *_, **__: next(outcomes))
    with pytest.raises(KeyboardInterrupt):
        embedded(Chem.MolFromSmiles("C"))


def test_the_advice_for_a_mol2_with_gaffs_types_works(tmp_path):
    typed = MOL2.format("bcc", *CHARGES).replace("C.2", "c").replace("O.2", "o").replace(" H  ", " h4 ")
    with pytest.raises(InputError, match="GAFF's types") as refusal:
        read(tmp_path, typed)
    (tmp_path / "IN.mol2").write_text(typed)
    command = re.search("'(antechamber .*)'", str(refusal.value))[1]
    assert read(tmp_path, run_program(command, tmp_path, "OUT.mol2")) == CHARGES
