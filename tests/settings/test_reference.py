import re
from pathlib import Path

from openmm_tss.jobs.hydration.protocol import HydrationProtocol
from openmm_tss.jobs.protocols import parse_protocol, protocol_from

DOCS = Path(__file__).parents[2] / "docs"


def test_the_manual_names_every_setting_and_its_example_is_valid():
    page, inputs = ((DOCS / name).read_text("utf-8") for name in ("protocol.md", "inputs.md"))
    protocol = protocol_from(parse_protocol(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1], "example"))
    assert isinstance(protocol, HydrationProtocol)
    for key, value in protocol.model_dump().items():
        if key in ("system", "molecules"):
            assert all(f"`{name}`" in inputs for name in (value if key == "system" else value[0]))
        else:
            names = [f"{key}.{name}" for name in value] if isinstance(value, dict) else [key]
            assert all(f"`{name}`" in page for name in names), names
