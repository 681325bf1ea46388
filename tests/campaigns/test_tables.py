"""Tables as spreadsheets save them."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from openmm_tss.campaigns.listing import Listing
from openmm_tss.campaigns.settings import CampaignSettings
from openmm_tss.errors import InputError
from openmm_tss.tables.experiments import ExperimentalSettings, read_experiments

NAMES = st.text("abÉé=+-@./\\;,|\"'1 ", min_size=1, max_size=8).map(lambda name: " ".join(f"{name}x".split()))


def listing_of(path, job="hydration", **settings):
    return Listing(job, CampaignSettings(inputs=str(path), **settings))


def written(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    return tmp_path / "t.csv"


@settings(max_examples=120)
@given(
    rows=st.dictionaries(
        NAMES.filter(lambda name: name[0] != "'"), st.integers(-3000, 3000), min_size=1, max_size=4
    ),
    separator=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    decimal=st.sampled_from(".,"),
    declared=st.booleans(),
    titled=st.booleans(),
    padding=st.integers(0, 2),
)
def test_any_way_of_saving_gives_the_same_entries(
    tmp_path_factory, rows, separator, encoding, newline, quoting, decimal, declared, titled, padding
):
    text = io.StringIO(f"sep={separator}{newline}" * declared, newline="")
    text.seek(0, io.SEEK_END)
    table = [["Name"], ["Solvation; a set, of mine"], []] * titled
    table += [["Name", "SMILES", "Temperature (K)", "Exp. ΔG [kJ/mol]".replace("Δ", "d")]]
    for name, hundredths in rows.items():
        table += [[name, "CCO", f"298{decimal}15", f"{hundredths / 100:.2f}".replace(".", decimal)], [""] * 4]
    writer = csv.writer(text, delimiter=separator, lineterminator=newline, quoting=quoting)
    writer.writerows(row + [""] * padding for row in table)
    path = tmp_path_factory.getbasetemp() / "saved.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    entries = listing_of(path).entries
    assert {entry.name: round(entry.experimental * 418.4) for entry in entries} == rows
    assert all(
        each.settings == {"temperature": "298.15 K", "molecules.path": "smiles:CCO"} for each in entries
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row of headings"),
        ("a,b\n1,2\n", "no row of headings"),
        ("name,file,name\n", "line 1: the heading 'name' is there twice"),
        ("name,smiles,exp (kcal/mol)\na,C,-1,5\n", "line 2: the row has more cells"),
        ('name,smiles\n"a,C\nb,CC\n', "line 2: is a quotation mark left open"),
        ("name,smiles,experimental\na,C,1\n", "line 2: the unit of 'experimental' is not stated"),
        ("name,smiles,exp (kJ/mol)\na,C,1 kcal/mol\n", "both kcal/mol and kJ/mol"),
        ("name,smiles,exp (kJ/mol)\na,C,<1\n", "'<1' under .* is not a free energy"),
        ("name,smiles,exp 1,exp 2\n", "--experimental-column"),
        ("name,smiles,temprature\n", "Did you mean 'temperature'"),
        ("name,smiles,cutoff\n", "Did you mean 'system.cutoff'"),
        ("name,smiles,compute.workers\n", "whole campaign"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        listing_of(written(tmp_path, text))


def test_columns_reach_into_lists_and_commas_in_settings_stay(tmp_path):
    text = 'file;variables.0.cv;sink;solute;supplier\nx.pdb;dihedral(4,6,8,14);"50,60:80";protein;Acme\n'
    listing = listing_of(written(tmp_path, text), "rate")
    assert listing.entries[0].settings == {
        "variables.0.cv": "dihedral(4,6,8,14)",
        "sink": "50,60:80",
        "structure.solute": "protein",
        "structure.path": str(tmp_path / "x.pdb"),
    }
    assert "supplier" in listing.notes[0]


def test_experimental_values_by_column_and_unit(tmp_path):
    path = written(tmp_path, "name,experiment_kcal_mol,experiment_error,other\na,−2.5,0.2,4.184\nb,n/a,,\n")
    assert read_experiments(ExperimentalSettings(path=path)) == {"a": -2.5}
    assert read_experiments(ExperimentalSettings(path=path, column="Other", unit="kj/mol")) == {"a": 1.0}


def test_a_folder_gives_one_entry_for_each_stem(tmp_path):
    names = "a.prmtop a.inpcrd a.top a.gro a.pdb b.top b.gro c.xml c.pdb d.pdb ff.xml e.gro ref.csv .f.pdb"
    for name in names.split():
        (tmp_path / name).touch()

    def taken(**settings):
        return [entry.source.rpartition("/")[2] for entry in listing_of(tmp_path, **settings).entries]

    assert taken() == ["a.prmtop", "b.top", "c.xml", "d.pdb"]
    assert taken(prefer=".TOP") == ["a.top", "b.top", "c.xml", "d.pdb"]
    assert "e.gro, ff.xml, ref.csv" in listing_of(tmp_path).notes[-1]


def test_the_records_of_a_binding_campaign_are_ligands_and_those_of_a_relative_one_stay_together(tmp_path):
    (path := tmp_path / "poses.sdf").write_text("one\n\n\n\n$$$$\ntwo\n\n\n\n$$$$\n", "utf-8")
    second = listing_of(path, "binding").entries[1]
    assert (second.name, second.settings) == ("two", {"ligand": str(path), "ligand_record": 2})
    assert [entry.settings for entry in listing_of(path, "relative").entries] == [{"ligands.path": str(path)}]
