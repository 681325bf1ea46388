"""What a reader dropped, chose or doubts."""

from dataclasses import dataclass, field

MAX_MESSAGES = 30


@dataclass
class Report:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def condensed(messages: list[str]) -> list[str]:
    """Each message once, and no more of them than a person reads."""
    distinct = list(dict.fromkeys(messages))
    hidden = len(distinct) - MAX_MESSAGES
    return distinct if hidden <= 1 else [*distinct[:MAX_MESSAGES], f"And {hidden:,} more like these."]


def quoted(text: str) -> str:
    """A user's text for a message: short, and with control characters spelled out."""
    return repr(text if len(text) <= 80 else text[:77] + "...")
