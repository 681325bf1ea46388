"""What the headings of a campaign's table mean."""

import difflib
import re
import unicodedata
from typing import Any

from openmm_tss.campaigns.settings import input_key
from openmm_tss.errors import InputError
from openmm_tss.jobs.catalog import PROTOCOLS
from openmm_tss.settings.section import setting_paths
from openmm_tss.settings.yaml_reader import parse_yaml
from openmm_tss.tables.reading import Table, plain, with_decimal_point

# In order of preference.
FILES = ("file", "path", "filename", "file_name", "structure")
SMILES_STRINGS = ("smiles", "isomeric_smiles", "canonical_smiles")
_SHARED = ("job", "compute", "campaign")
_NEAR = 0.85


class SettingColumns:
    """The columns that set a job's settings. A unit may stand in the heading, as in `temperature (K)`."""

    def __init__(self, job: str) -> None:
        paths, molecule = list(setting_paths(PROTOCOLS[job])), input_key(job)
        self._keys = {path[1]: ".".join(path) for path in paths if path[0] == molecule and len(path) == 2}
        self._keys |= {".".join(path): ".".join(path) for path in paths}
        self._meant = {path[-1]: ".".join(path) for path in paths} | self._keys
        self._meant |= dict.fromkeys(("t", "t_k", "temp", "temp_k"), "temperature")

    def key_of(self, heading: str) -> str | None:
        name = plain(_split(heading)[0])
        return name if name not in self._keys and _unnumbered(name) in self._keys else self._keys.get(name)

    def check(self, table: Table, heading: str) -> None:
        """A column that was meant as a setting must not be passed over."""
        name, key = plain(_split(heading)[0]), self.key_of(heading)
        if (key or name).partition(".")[0] in _SHARED:
            raise InputError(
                f"{table.place}: {heading!r} holds for the whole campaign, and cannot be a column."
            )
        close = difflib.get_close_matches(name[:100], self._meant, n=1, cutoff=_NEAR)
        if key is None and (close or name.partition(".")[0] in self._keys):
            hint = f" Did you mean {self._meant[close[0]]!r}?" if close else ""
            raise InputError(
                f"{table.place}: the column {heading!r} is not a setting.{hint} "
                f"If it is only a remark, call it 'note {heading}'."
            )

    @staticmethod
    def value_of(heading: str, cell: str, place: str) -> Any:
        if cell[0] in "[{" or cell == "null":
            return parse_yaml(cell, place).data
        if grouped := re.match(r"([1-9][0-9]{0,2}),([0-9]{3})(?![0-9,])[^,:]*$", cell):
            raise InputError(
                f"{place}: {cell[:40]!r} under {heading!r} is ambiguous. "
                f"Write {grouped[1]}{grouped[2]} or {grouped[1]}.{grouped[2]}."
            )
        cell, unit = with_decimal_point(cell), _split(heading)[1]
        return f"{cell} {unit}" if unit and re.fullmatch(r"[-+0-9.eE]+", cell) else cell


def _split(heading: str) -> tuple[str, str]:
    match = re.fullmatch(r"([^(\[]*)[(\[]([^()\[\]]*)[)\]]", unicodedata.normalize("NFKC", heading))
    return (match[1].strip(), match[2].strip()) if match else (heading, "")


def _unnumbered(key: str) -> str:
    return ".".join(part for part in key.split(".") if not part.isdigit())
