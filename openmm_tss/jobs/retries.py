"""What restarts after a blow-up mean for a result."""

# Each retry discards a stretch of trajectory, which biases the sample unless it is rare.
_TOLERATED, _TOLERATED_SHARE = 2, 1e-3


def judge_retries(retries: int, stretches: float, subject: str, timestep: float) -> tuple[bool, list[str]]:
    """Whether they were rare enough among so many stretches of dynamics, and what to say."""
    warnings = [f"{subject} blew up and was restarted from its last good state {retries} time(s)."]
    if retries <= max(_TOLERATED, _TOLERATED_SHARE * stretches):
        return True, warnings if retries else []
    halved = f"--set dynamics.timestep={500 * timestep:g}fs"
    return False, [*warnings, f"That is often enough to bias the result: run again with {halved}."]
