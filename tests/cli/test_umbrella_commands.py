import csv
import json

import numpy as np
import pytest
from support.molecular import ALANINE

KT = 0.0019872043 * 310  # kcal/mol
SPRING = KT / 12**2
CENTERS = np.arange(-171.0, 180, 18)
FLAGS = ["--temperature", "310K", "--range=-180:180", "--bins", "12"]
KCAL = [*FLAGS, "--energy-unit", "kcal/mol", "--period", "360"]


def landscape(degrees):
    return 2 * np.cos(np.radians(degrees) * 2) + np.sin(np.radians(degrees))


def write_data(directory, spring=SPRING, centers=CENTERS, convert=lambda degrees: degrees):
    """Independent samples of the same windows every time, with the spring stated as given."""
    grid, rng, lines = np.arange(-180, 180, 0.01), np.random.default_rng(1), []
    directory.mkdir()
    for index, center in enumerate(centers):
        weights = np.exp(-landscape(grid) - ((grid - center + 180) % 360 - 180) ** 2 * SPRING / (2 * KT))
        values = convert(rng.choice(grid + 0.005, 1000, p=weights / weights.sum()))
        np.savetxt(directory / f"{index}.txt", np.column_stack([np.arange(1000), values]))
        lines.append(f"{index}.txt {convert(center):.17g} {spring:.17g}\n")
    (directory / "meta.txt").write_text("".join(lines))
    return directory / "meta.txt"


@pytest.fixture
def emus(command):
    return lambda *arguments: json.loads(command("emus", *arguments, "--json").out)


def test_the_pmf_is_right_and_iterating_gives_pymbar(emus, command, tmp_path):
    metadata = write_data(tmp_path / "data")
    first, iterated = (emus(metadata, *KCAL, "--compare", "pymbar", *more) for more in ([], ["--iterate"]))
    exact = -np.log(np.exp(-landscape(np.arange(-180, 180, 0.01))).reshape(12, -1).sum(axis=1))
    for result in (first, iterated):
        values, errors = np.array(result["pmf"]["free_energy"]), np.array(result["pmf"]["error"])
        gaps = values + np.log(np.exp(-values).sum()) - exact - np.log(np.exp(-exact).sum())
        assert np.abs(gaps / errors).max() < 3.5 and values.min() == 0 == result["windows"]["free_energy"][0]
        assert result["converged"] and not result["warnings"]
    for key in ("pmf", "windows"):
        assert (
            iterated["comparison"][key]["largest_difference"]
            < 1e-6
            < first["comparison"][key]["largest_difference"]
        )
    text = command("emus", metadata, *KCAL, "--compare", "pymbar", "-o", "out").out
    assert "largest difference from pymbar" in text
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"pmf.csv", "pmf.png", "result.json"}


@pytest.mark.parametrize(
    ("written", "flags"),
    [
        ({"spring": SPRING * 4.184}, ["--energy-unit", "kJ/mol", "--period", "360"]),
        ({"spring": SPRING / KT}, ["--energy-unit", "kT", "--period", "360"]),
        ({"spring": SPRING / 2}, [*KCAL, "--full-spring"]),
        ({"spring": SPRING * np.degrees(1) ** 2}, [*KCAL, "--spring-per-radian"]),
        ({"convert": lambda degrees: degrees % 360}, KCAL),
        (
            {"spring": SPRING * np.degrees(1) ** 2, "convert": np.radians},
            ["--energy-unit", "kcal/mol", "--period", "2pi", "--range=-pi:pi"],
        ),
    ],
)
def test_one_bias_in_any_convention_gives_one_pmf(emus, tmp_path, written, flags):
    expected = emus(write_data(tmp_path / "plain"), *KCAL)["pmf"]["free_energy"]
    flags = flags if "--bins" in flags else [*flags, "--temperature", "310K", "--bins", "12"]
    found = emus(write_data(tmp_path / "other", **written), *flags)["pmf"]["free_energy"]
    assert found == pytest.approx(expected, abs=1e-5)


def test_a_wrong_convention_draws_a_warning(emus, tmp_path):
    result = emus(write_data(tmp_path / "data", SPRING / 2), *KCAL)
    assert not result["converged"] and "about 2 times" in result["warnings"][0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([*FLAGS, "--energy-unit", "kcal/mol"], "Give --period 360"),
        ([*FLAGS, "--energy-unit", "eV"], "--energy-unit"),
        (["--energy-unit", "kcal/mol", "--period", "360"], "--temperature"),
        ([*KCAL, "--bins", "3"], "2 values for 1 variable"),
        ([*KCAL, "--discard", "1000"], "leaves none"),
        ([*KCAL, "--jacobian", "distance"], "no distance does"),
    ],
)
def test_bad_flags_get_one_message(command, tmp_path, flags, message):
    output = command("emus", write_data(tmp_path / "data"), *flags, "--json", status=2)
    assert not output.out and message in output.err and len(output.err.splitlines()) == 1


def test_a_gap_is_named_and_gives_no_number(command, tmp_path):
    metadata = write_data(tmp_path / "data", centers=[-150, -132, 30, 48])
    output = command("emus", metadata, *KCAL, status=2)
    assert not output.out and "window 1 at -132 and window 2 at 30" in output.err


@pytest.mark.parametrize("variables", [["dihedral(4,6,8,14)"], ["dihedral(4,6,8,14)", "distance(5,17)"]])
def test_a_run_can_be_exported_and_read_back(command, emus, tmp_path, variables):
    ranges = ",".join(["-170:-70", "0.25:0.45"][: len(variables)])
    flags = [f"--range={ranges}", "--bins", "5", "--json"]
    settings = [
        *(f"--cv={each}" for each in variables),
        "--windows",
        "5",
        "--solvent",
        "vacuum",
        "--time",
        "300ps",
    ]
    ran = json.loads(
        command("pmf", ALANINE, *settings, *flags, "--seed", "1", "--workers", "1", "-o", "run").out
    )
    expected = np.array(ran["pmf"]["free_energy"], float)
    assert expected.shape == (5,) * len(variables) and np.isfinite(expected).sum() >= 5
    for name in ("wham", "xvg", "colvar"):
        command("export", "run", "--format", name)
        found = emus(f"run/{name}/metadata.txt", "--energy-unit", "kcal/mol", "--iterate", *flags[:-1])
        assert np.array(found["pmf"]["free_energy"], float) == pytest.approx(expected, abs=1e-6, nan_ok=True)
    assert "not empty" in command("export", "run", "--format", "wham", status=2).err
    assert "wham, xvg, colvar, csv" in command("export", "run", "--format", "alchemlyb", status=2).err

    command("export", "run", "--format", "csv", "-o", "table")
    rows = list(csv.DictReader((tmp_path / "table" / "pmf.csv").read_text("utf-8").splitlines()))
    assert [float(row["free_energy (kT)"] or "nan") for row in rows] == pytest.approx(
        expected.ravel(), nan_ok=True
    )
    compared = json.loads(command("analyze", "run", "--compare", "pymbar", "--json").out)["comparison"]
    assert compared["pmf"]["largest_difference"] < 1e-5
    assert "importance" in command("analyze", "run").out
