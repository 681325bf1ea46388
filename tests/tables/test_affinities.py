"""Experimental values of a series, from tags and tables."""

import math
import subprocess
import sys

import pytest

from openmm_tss.campaigns.settings import CampaignSettings
from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.sdf import read_entries
from openmm_tss.molecules.record import Record
from openmm_tss.tables.affinities import read_affinities
from openmm_tss.tables.experiments import ExperimentalSettings

# At 298.15 K a factor of ten is 1.3642 kcal/mol.
DECADE = 1.3642
NANOMOLAR = -9 * DECADE


@pytest.fixture
def read(tmp_path):
    def read(tags=None, table=None, binding=True, temperature=298.15, titles="abc", **settings):
        """`tags` has the cells of the first ligands under each tag."""
        text = ""
        for index, title in enumerate(titles):
            own = {tag: cells[index] for tag, cells in (tags or {}).items() if index < len(cells)}
            text += f"{title}\n\n\n  0  0  0  0  0  0  0  0  0  0999 V2000\nM  END\n"
            text += "".join(f">  <{tag}>  (1)\n{cell}\n\n" for tag, cell in own.items()) + "$$$$\n"
        (tmp_path / "l.sdf").write_text(text, "utf-8")
        entries = {entry.title: entry for entry in read_entries(tmp_path / "l.sdf", Record())}
        if table is not None:
            settings["path"] = tmp_path / "t.csv"
            settings["path"].write_bytes(table if isinstance(table, bytes) else table.encode())
        record = Record()
        values = read_affinities(ExperimentalSettings(**settings), entries, temperature, binding, record)
        return values, record

    return read


def near(**values):
    return pytest.approx(values, abs=1e-3)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *((each, "-12.27812") for each in ("r_exp_dg", "r_user_dG.exp", "Exp. ΔG [kcal mol⁻¹]")),
        *((each, "−51.372") for each in ("exp_dG (kJ/mol)", "expDeltaG_kJ_per_mol")),
        *((each, "1") for each in ("IC50_nM", "ic50_nm", "IC50nM", "Kd (nmol/L)", "IC₅₀ / nM", "KI_NM")),
        *((f"Ki ({each})", "0.001") for each in ("uM", "µM", "μM", "um", "micromolar", "ÂµM", "?M", "µ M")),
        *(("IC50[µM]", "1e-3"), ("Ki (mM)", "1E-06"), ("Ki (M)", "1 × 10⁻⁹"), ("Kd_pM", "1 000")),
        *((each, "9") for each in ("pIC50", "pKd", "pKi", "-log(Kd)", "pIC50 (M)", "exp_pKi")),
        *(("Ki", each) for each in ("1 nM", "1nm", "0,001 µM", "1.0 ± 0.3 nM", "1 nM +/- 0.3", "~1(3) nM")),
        ("Ki (µM)", "1 nM"),
        ("experimental", "-12.278 kcal/mol"),
    ],
)
def test_one_nanomolar_however_it_is_written(read, heading, cell):
    for values, record in (read({heading: [cell]}), read(table=f"Compound ID\t{heading}\na\t{cell}\n")):
        assert values == near(a=NANOMOLAR)
        assert not record.warnings and heading in record.notes[0]


@pytest.mark.parametrize(
    ("unit", "decades"), [("M", 0), ("mM", 3), ("mm", 3), ("μM", 6), ("NM", 9), ("pIC50", 1)]
)
def test_the_unit_may_be_a_setting_and_the_temperature_counts(read, unit, decades):
    values, _ = read({"assay": ["1"]}, column="Assay", unit=unit, temperature=310)
    assert values == near(a=-decades * DECADE * 310 / 298.15)


def test_settings_refuse_what_is_no_unit_and_campaigns_take_only_energies(tmp_path):
    with pytest.raises(ValueError, match="kcal/mol"):
        ExperimentalSettings(unit="m")
    with pytest.raises(ValueError, match="kcal/mol"):
        CampaignSettings(inputs="a", experimental={"unit": "nM"})
    assert ExperimentalSettings(path="t.csv").located(tmp_path).path == tmp_path / "t.csv"


def test_computed_values_and_errors_are_never_taken(read):
    others = "r_i_docking_score r_exp_dg_error pred_pIC50 IC50_nM_SD r_psp_MMGBSA_dG_Bind dG exp_logP pKa"
    tags = {tag: ["7"] for tag in [*others.split(), "Estimated Ki (nM)", "% inhibition at 10 uM", "kinase"]}
    assert read(tags) == ({}, Record())
    assert read(tags | {"r_exp_dg": ["-9"]})[0] == {"a": -9}


@pytest.mark.parametrize(
    ("tags", "flag"),
    [
        ({"IC50_nM": ["1"], "pKd": ["9"]}, "--experimental-column"),
        ({"hERG IC50 (uM)": ["1"]}, "--experimental-column"),
        ({"IC50": ["1", "2"]}, "--experimental-unit nM"),
        ({"IC50 (1e-9 M)": ["1"]}, "--experimental-column"),
        ({"exp_dG": ["-9"]}, "--experimental-unit kcal/mol"),
        ({"Ki_nM": ["0", "-1", "weak"]}, "--experimental"),
        ({"Ki_nM": ["5\n700", "1e999", "1,200"]}, "--experimental"),
    ],
)
def test_a_tag_that_was_not_asked_for_never_stops_a_run(read, tags, flag):
    values, record = read(tags)
    assert not values and len(record.warnings) == 1 and flag in record.warnings[0]


def test_one_bad_cell_costs_only_its_ligand_unless_the_tag_was_asked_for(read):
    tags = {"r_exp_dg": ["-9", "inactive", "-8"]}
    values, record = read(tags)
    assert values == {"a": -9, "c": -8} and "record 2 (b)" in record.warnings[0]
    with pytest.raises(InputError, match=r"record 2 \(b\).*'inactive'"):
        read(tags, column="r_exp_dg")
    with pytest.raises(InputError, match="no tag 'Ki' among 'r_exp_dg'"):
        read(tags, column="Ki")
    with pytest.raises(InputError, match="--experimental-unit is given, but no values"):
        read(unit="nM")


def test_bounds_are_left_out_with_a_warning_and_blanks_in_silence(read):
    values, record = read({"IC50_nM": [">10,000", "n.d.", "5.2 ± 0.3", "", "≤ 1"]}, titles="abcde")
    assert values == near(c=NANOMOLAR + DECADE * math.log10(5.2))
    assert len(record.warnings) == 1 and "only a bound for 'a', 'e'" in record.warnings[0]
    assert "298.15 K" in record.notes[0] and "IC50 stands for Ki" in record.notes[0]


def test_the_relation_and_the_unit_may_have_columns_of_their_own(read):
    table = (
        "Molecule Name;Standard Relation;Standard Value;Standard Units\na;'=';1;nM\nb;'>';1;nM\nc;'=';1;uM\n"
    )
    values, record = read(table=table)
    assert values == near(a=NANOMOLAR, c=-6 * DECADE) and "bound for 'b'" in record.warnings[0]


def test_a_condition_of_the_assay_is_not_the_unit(read):
    assert read(table="name,Tyk2 Ki at 1 mM ATP (nM)\na,1\n")[0] == near(a=NANOMOLAR)


@pytest.mark.parametrize(("other", "nanomolar"), [("0,5", 1), ("0.5", 1000), ("2,500.5", 1000)])
def test_the_other_cells_tell_a_decimal_comma_from_thousands(read, other, nanomolar):
    values, _ = read(table=f"name;Ki (nM)\na;1,000\nb;{other}\n")
    assert values["a"] == pytest.approx(NANOMOLAR + DECADE * math.log10(nanomolar), abs=1e-3)


def test_a_table_as_a_spreadsheet_saves_it(read, tmp_path):
    table = (
        "Assay of March;;\r\n\r\nID;Ligand;Kd [µM];openfe\r\n1;7;0,001;-3\r\n2;1,00E+05;1;\r\n3;X-1;1;\r\n"
    )
    values, record = read(table=f"{table}4;gone;?!;\r\n".encode("cp1252"), titles=["x 1", "007", "1e5"])
    assert values == near(**{"x 1": -6 * DECADE, "007": NANOMOLAR, "1e5": -6 * DECADE})
    assert list(values) == ["x 1", "007", "1e5"] and record.files == [tmp_path / "t.csv"]
    assert record.warnings == [f"{tmp_path / 't.csv'}: no ligand is called 'gone'."]
    assert "'7' for '007'" in record.notes[0]


def test_a_name_that_is_only_like_a_title_gives_way_to_the_title(read):
    assert read(table="name,pKi\n1.10,5\n1.1,9\n", titles=["1.1"])[0] == near(**{"1.1": NANOMOLAR})


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        ("ligand,experiment,openfe\na,-9,-8\nb,-8,-7\n", {}, r"line 2.*--experimental-unit kcal/mol\.$"),
        ("name,Ki (nM),pKi\na,1,9\n", {}, "could each hold.*--experimental-column"),
        ("name,calc dG (kcal/mol)\na,1\n", {}, "none of.*--experimental-column"),
        ("name,Ki (nM)\na,1\n", {"column": "Kd"}, "no column 'Kd'"),
        ("smiles,Ki (nM)\nC,1\n", {}, "a column of names"),
        ("name,Ki (nM)\nx,1\n", {}, "no name under 'name' is a ligand's title"),
        ("name,Ki (nM)\na,\n", {}, "no ligand has a value"),
        ("name,Ki (nM)\na,0\nb,weak\n", {}, "line 2.*above zero.*\n.*line 3.*not a number"),
        ("name,Ki (nM)\na,1\na,2\n", {}, "line 3.*second value for 'a'"),
        ("name;Ki (nM)\na;1,200\n", {}, "ambiguous. Write 1200 or 1,2000"),
        ("name;Ki (nM)\na;1,200\nb;0,5\nc;0.5\n", {}, "line 2.*ambiguous"),
        ("name,Ki (nM)\na,1.2 ± 0.3 x 10^3\n", {}, "not a number"),
        ("name,Ki (nM)\na,1\n", {"unit": "uM"}, "both nM and µM"),
        ("name,pIC50\na,9\n", {"unit": "nM"}, "both pK and nM"),
        ("name,Ki\na,9\n", {"unit": "kcal/mol"}, "a Ki, which cannot be in kcal/mol"),
        ("name,exp dG\na,9\n", {"unit": "nM"}, "a ΔG, which cannot be in nM"),
        ("name,log Ki (nM)\na,2\n", {}, "logarithm"),
        ("name,logKi\na,2\n", {"column": "logKi", "unit": "nM"}, "logarithm"),
        ("name,Ki (nM)\na,1\n", {"binding": False}, "names the experimental free energies"),
        ("name,Ki (nM)\na,1\n", {"binding": False, "column": "ki (nm)"}, "only free energies"),
    ],
)
def test_what_was_asked_for_and_cannot_be_read_is_refused(read, table, settings, message):
    with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
        read(table=table, **settings)


@pytest.mark.parametrize(("tag", "hint"), [("r_exp_dg", "sign"), ("Ki (M)", "nM")])
def test_implausible_values_are_kept_with_a_warning(read, tag, hint):
    values, record = read({tag: ["9.5"]})
    assert values["a"] > 0 and "implausible" in record.warnings[0] and hint in record.warnings[0]


def test_hydration_takes_no_tag_unasked_and_its_values_may_be_positive(read):
    assert read({"r_exp_dg": ["2"]}, binding=False) == ({}, Record())
    values, record = read({"r_exp_dg": ["2"]}, binding=False, column="r_exp_dg")
    assert values == {"a": 2} and not record.warnings


def test_the_readers_load_no_rdkit():
    code = (
        "import sys, openmm_tss.tables.affinities, openmm_tss.tables.pairs; sys.exit('rdkit' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
