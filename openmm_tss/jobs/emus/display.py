"""A PMF from another program's umbrella data in the terminal, in files and in the report."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml

from openmm_tss import __version__
from openmm_tss.jobs.emus.settings import EmusSettings
from openmm_tss.plots.pmf import pmf_png
from openmm_tss.report.answers import pmf_headline
from openmm_tss.report.methods import Citations
from openmm_tss.report.page import Headline, Methods, Page, Section, Verdict
from openmm_tss.report.run_page import CHECKS_PASSED
from openmm_tss.report.sampling_plots import histograms_plot
from openmm_tss.report.writing import leave_page
from openmm_tss.runs.analysis import new_directory
from openmm_tss.sampling.umbrellas.display import pmf_section, print_umbrellas
from openmm_tss.sampling.umbrellas.tables import pmf_csv
from openmm_tss.umbrella.answer import Answer
from openmm_tss.wording import printable, with_unit


def summarize(result: dict[str, Any]) -> None:
    print_umbrellas(result, detailed=True, effort=f"by {result['estimator']}")
    for note in result["notes"]:
        print(f"  note: {printable(note)}")


def save(directory: Path, text: str, result: dict[str, Any], page_of: Callable[[], Page]) -> None:
    with new_directory(directory):
        (directory / "result.json").write_text(f"{text}\n", "utf-8")
        (directory / "pmf.csv").write_bytes(pmf_csv(result["pmf"]))
        if plot := pmf_png(result["pmf"], result["windows"], result["converged"]):
            (directory / "pmf.png").write_bytes(plot)
    leave_page(directory, page_of)


def umbrella_page(metadata: Path, settings: EmusSettings, result: dict[str, Any], answer: Answer) -> Page:
    pmf, windows, converged, cite = result["pmf"], result["windows"], result["converged"], Citations()
    headlines = [
        Headline(
            each["name"],
            with_unit(each["value"], each["error"], each["unit"]),
            each["quantity"],
            not converged,
        )
        for each in result["results"]
    ]
    verdict = Verdict("good", "Converged", f"{CHECKS_PASSED} Nothing more is needed.")
    if not converged:
        advice = (
            "Mend what the warnings name, or sample the most important windows for longer, and analyse again."
        )
        verdict = Verdict("doubtful", "Not converged: do not quote this yet", advice)
    count, kept, dropped = len(windows["samples"]), sum(windows["samples"]), sum(windows["discarded"])
    paragraph = (
        f"The {count} umbrella windows {cite('umbrella')} listed in {metadata.name} were analysed with "
        f"openmm-tss {__version__}" + f" at {settings.temperature}" * bool(settings.temperature) + ", by the "
        f"eigenvector method, EMUS {cite('emus')}"
        + (f", iterated to the MBAR estimate {cite('mbar')}" if settings.iterate else "")
        + (f". {dropped:,} samples were left out as equilibration" if dropped else ". No sample was left out")
        + ". Standard errors allow for correlation in time."
    )
    given = yaml.safe_dump(settings.model_dump(mode="json"), sort_keys=False, allow_unicode=True)
    return Page(
        kind="Potential of mean force",
        subject=metadata.name,
        headlines=[*headlines, pmf_headline(pmf, converged)],
        verdict=verdict,
        warnings=result["warnings"],
        facts={"Windows": f"{count:,}", "Samples": f"{kept:,}", "Estimator": result["estimator"]},
        sections=[pmf_section(pmf, windows), Section("Sampling", [histograms_plot(answer.samples, pmf)])],
        methods=Methods(paragraph, cite.references, result["notes"], given),
    )
