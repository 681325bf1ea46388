"""The commands that read a run. They write nothing, and work while it is live."""

from openmm_tss.cli import options


def status(directory: options.Directory, json: options.Json = False) -> None:
    """Show how far a run has come, and its estimate so far."""
    from openmm_tss.store.reader import StoredRun
    from openmm_tss.store.writer import is_being_written

    running, stored = is_being_written(directory), StoredRun(directory)
    from openmm_tss.cli.printing import print_result
    from openmm_tss.jobs import runs

    result, manifest = runs.analyze(stored), stored.manifest
    ended = "failed" if any(record.failure for record in manifest.calculations) else "stopped"
    state = "running" if running else "finished" if result.finished else ended
    seconds = sum(record.seconds.get("total", 0.0) for record in manifest.calculations)
    time, target = manifest.protocol["time"], manifest.protocol["target_error"]
    if json:
        print(result.to_json(state=state, time=time, target_error=target, wall_seconds=round(seconds, 1)))
        return
    goal = f"an error of {target}, within {time}" if target else time
    print(f"{directory}: {state} after {seconds / 60:.1f} min. The goal for each calculation is {goal}.")
    print_result(result, json=False)
    if state == "stopped":
        print(f"Continue with: {runs.resume_command(directory)}")


def analyze(directory: options.Directory, json: options.Json = False) -> None:
    """Verify a run's files and estimate again, rung by rung."""
    from openmm_tss.store.reader import StoredRun

    stored = StoredRun(directory)
    for calculation in stored.calculations:
        calculation.verify()
    from openmm_tss.cli.printing import print_result
    from openmm_tss.jobs import runs

    print_result(runs.analyze(stored), json, by_rung=True)
