"""Writing a report: on request, or as a job ends."""

import logging
import os
from collections.abc import Callable
from pathlib import Path

from openmm_tss.errors import InputError, RunError
from openmm_tss.plots.canvas import picture_of
from openmm_tss.report.page import Page
from openmm_tss.store.durable import write_durably
from openmm_tss.wording import printable

logger = logging.getLogger(__name__)

REPORT = "report.html"
SWITCH = "OPENMM_TSS_REPORT"


def write_report(page_of: Callable[[], Page], path: Path, kind: str | None) -> list[Path]:
    """Returns the plots that were saved as files of that `kind`. No lock is taken."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the name of a report must end in .html.")
    page = page_of()
    plots = [plot for section in page.sections for plot in section.plots] if kind else []
    folder = path.with_name(f"{path.stem}-plots")
    pictures = [folder / f"{number:02d}-{plot.name}.{kind}" for number, plot in enumerate(plots, 1)]
    try:
        write_durably(path, page.html())
        for picture, plot in zip(pictures, plots, strict=True):
            write_durably(picture, picture_of(plot.figure, str(kind)))
    except RunError as error:
        raise InputError(f"{error} Choose another place with -o.") from None
    return pictures


def leave_page(directory: Path, page_of: Callable[[], Page]) -> Path | None:
    """The run is complete without its report, so nothing that goes wrong here is more than a warning."""
    if os.environ.get(SWITCH, "").strip().lower() in ("0", "no", "false", "off"):
        return None
    try:
        # An older one would pass for the report of this result.
        (directory / REPORT).unlink(missing_ok=True)
        write_durably(directory / REPORT, page_of().html())
    except Exception as error:
        logger.warning("No report was made (%s). The result is not affected.", printable(repr(error)))
        return None
    return directory / REPORT
