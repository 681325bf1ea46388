"""Results on standard output. Each job has a module with its name."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from openmm_tss.jobs.result import Result


def print_result(result: "Result", json: bool, detailed: bool = False) -> None:
    if json:
        print(result.to_json())
    else:
        importlib.import_module(f"{__name__}.{result.job}").summarize(result, detailed)
