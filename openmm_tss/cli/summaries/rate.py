"""A passage time in words."""

from openmm_tss.cli.printing import print_warnings, printable
from openmm_tss.jobs.result import Result

_METHODS = {"ensemble": "weighted ensemble", "splitting": "multilevel splitting"}
_DETAILS = {
    "selection_variance": "relative variance from selection, by the learnt model",
    "mutation_variance": "relative variance from mutation, by the learnt model",
    "source_gain": "predicted gain from importance sampling of the source",
}


def summarize(result: Result, detailed: bool) -> None:
    time, constant = result.results
    facts, verdict = time.diagnostics, "" if result.converged else "  (NOT CONVERGED)"
    if time.value is None or constant.value is None:
        answer = "no estimate yet" if facts["arrivals"] else "no transition seen"
        print(f"\n{printable(time.name)}: {answer}{verdict}\n  {printable(time.quantity)}")
    else:
        low, high = (f"{end:.3g}" if end else "infinity" for end in facts["interval_95"])
        print(f"\n{printable(time.name)}: {time.value:.4g} ± {time.error:.3g} ns{verdict}")
        print(f"  {printable(time.quantity)}; ± is one standard error")
        print(f"  95% interval {low} to {high} ns; rate constant {constant.value:.3g} per ns")
    if facts["committor"] is not None:
        print(
            f"  a walker that leaves the source reaches the sink first with chance {facts['committor']:.3g}"
        )
    for key, meaning in _DETAILS.items():
        if detailed and facts[key] is not None:
            print(f"  {meaning}: {facts[key]:.3g}")
    print(
        f"  {'converged' if result.converged else 'not converged'} after {result.simulated_ns:g} ns of "
        f"{_METHODS[time.estimator]}: {facts['repeats']} × {facts['walkers']} walkers, "
        f"{facts['arrivals']:,} arrivals, {result.atoms:,} atoms"
    )
    print_warnings(result.warnings)
