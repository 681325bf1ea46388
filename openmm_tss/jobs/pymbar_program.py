"""pymbar, for comparisons."""

import logging
from types import ModuleType


def load_pymbar() -> ModuleType:
    """Without the banners that it logs on import."""
    logging.getLogger("pymbar").setLevel(logging.ERROR)
    import pymbar

    return pymbar
