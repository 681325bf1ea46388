"""Lets the quick tests run the studies of tests/validation at a small size."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "validation"))
