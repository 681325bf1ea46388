import re
from pathlib import Path

import pytest

from openmm_tss.jobs.hydration.protocol import HydrationProtocol
from openmm_tss.jobs.protocols import PROTOCOLS, parse_protocol, protocol_from
from openmm_tss.settings.section import setting_paths

DOCS = Path(__file__).parents[2] / "docs"
# The keys inside these are listed on their own pages without the section's name.
NAMED_ALONE = ("system", "molecules", "structure", "variables")


def test_the_manuals_example_is_valid():
    example = re.search(r"```yaml\n(.*?)```", (DOCS / "protocol.md").read_text("utf-8"), re.DOTALL)[1]
    assert isinstance(protocol_from(parse_protocol(example, "example")), HydrationProtocol)


@pytest.mark.parametrize("job", PROTOCOLS)
def test_the_manual_names_every_setting(job):
    manual = "".join(page.read_text("utf-8") for page in DOCS.glob("*.md"))
    paths = list(setting_paths(PROTOCOLS[job]))
    leaves = [path for path in paths if not any(other[:-1] == path for other in paths)]
    names = [path[-1] if path[0] in NAMED_ALONE else ".".join(path) for path in leaves]
    assert len(names) > 20 and not [name for name in names if f"`{name}`" not in manual]
