"""Checking what is listed, and matching it with what a campaign already holds. Nothing is solvated."""

import copy
import hashlib
import json
import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from openmm_tss.campaigns.listing import Listed, Listing
from openmm_tss.campaigns.manifest import CAMPAIGN, Campaign, Entry
from openmm_tss.campaigns.matching import recognised
from openmm_tss.campaigns.screening import screen
from openmm_tss.campaigns.settings import SECTION, Frame, file_keys, frame_of, input_key
from openmm_tss.errors import InputError
from openmm_tss.jobs.catalog import PROTOCOLS, protocol_from
from openmm_tss.molecules.reading.sdf import read_entries
from openmm_tss.molecules.record import MAX_FILE_BYTES, Record
from openmm_tss.molecules.source import forcefields_for, is_smiles
from openmm_tss.runs.settings import JobProtocol
from openmm_tss.runs.system_settings import MoleculeSettings
from openmm_tss.settings.overrides import put
from openmm_tss.settings.yaml_reader import Document
from openmm_tss.store.manifest import newer_switches, read_manifest
from openmm_tss.tables.experiments import read_experiments

# Beyond so many entries, their files are first read in full when they are prepared.
_MOST_READ_IN_FULL = 100


def frame_in(campaign: Campaign) -> Frame:
    return frame_of(Document(campaign.protocol, CAMPAIGN))


def protocol_for(campaign: Campaign, entry: Entry | Listed, written: Document | None = None) -> JobProtocol:
    """`written` knows the lines that the campaign's protocol came from."""
    data = copy.deepcopy({key: value for key, value in campaign.protocol.items() if key != SECTION})
    origin, places = (written.origin, dict(written.places)) if written else (CAMPAIGN, {})
    document, key = Document(data, origin, places), input_key(data["job"])
    # From the name, so that adding an entry changes no other's stream.
    data["seed"] = int.from_bytes(hashlib.sha256(f"{int(data['seed'])} {entry.name}".encode()).digest()[:6])
    molecule = data.get(key)
    if isinstance(molecule, list):
        if len(molecule) != 1:
            raise InputError(f"{document.place_of((key,))}: a campaign's molecules go in campaign.inputs.")
        molecule = molecule[0]
    molecule = {"path": molecule} if isinstance(molecule, str) else molecule
    path = entry.settings.get(f"{key}.path")
    if path and isinstance(molecule, dict):
        molecule.pop("coordinates", None)
        # In a mixed folder they are for the structures, or for the PSF files.
        if key == "molecules" and isinstance(names := molecule.get("forcefields"), str | list | tuple):
            molecule["forcefields"] = forcefields_for(
                Path(path), [names] if isinstance(names, str) else names
            )
    elif not path and not (isinstance(molecule, dict) and molecule.get("path")):
        raise InputError(
            f"{entry.source}: there is no 'file' or 'smiles' for it, and no {key!r} in the template."
        )
    data[key] = molecule
    if campaign.format < 2 and "alchemy" in PROTOCOLS[data["job"]].model_fields:
        # Settings that did not exist then. Its entries must all be run alike.
        for section, name in [("dynamics", "local"), *newer_switches(data["job"])]:
            data[section] = {name: False} | (data.get(section) or {})
    for name, value in entry.settings.items():
        put(document, name, copy.deepcopy(value), entry.source)
    return protocol_from(document).located(Path(campaign.base))


class _Checked(NamedTuple):
    goal: dict[str, Any]
    molecule: MoleculeSettings
    digest: str | None


@dataclass
class Planner:
    """Brings a campaign's entries up to date with its inputs. One that has left them keeps its run."""

    campaign: Campaign
    directory: Path
    written: Document
    notes: list[str] = field(default_factory=list)
    _known: dict[tuple[str, str], _Checked] = field(default_factory=dict)

    def plan(self) -> None:
        campaign, frame = self.campaign, frame_of(self.written)
        settings, known = frame.campaign, {entry.name: entry for entry in campaign.entries}
        gone = [each for each in settings.inputs if known and not is_smiles(each) and not _exists(Path(each))]
        self.notes += [f"{each} is not there. Its entries go on as they are." for each in gone]
        inputs = tuple(each for each in settings.inputs if each not in gone)
        listing = Listing(frame.job, settings.model_copy(update={"inputs": inputs}))
        self.notes += listing.notes
        self._read_records, self._in_full = lru_cache(1)(_records), len(listing.entries) <= _MOST_READ_IN_FULL
        # A run that no entry uses any more must never be taken for a new entry's.
        taken = [
            int(path.name) for path in self.directory.glob("runs/*") if re.fullmatch("[0-9]+", path.name)
        ]
        self._last_number = max([*taken, *(entry.number for entry in campaign.entries)], default=0)
        begun = {name: entry for name, entry in known.items() if entry.summary}
        entries = recognised(listing.entries, begun, self._digest_if_valid)
        for listed in entries:
            known[listed.name] = self._entry(listed, known.get(listed.name))
            if listed.experimental is not None:
                campaign.experimental[listed.name] = listed.experimental
            elif not settings.experimental.path:
                campaign.experimental.pop(listed.name, None)
        for key in ("time", "target_error"):
            if begun and (own := sum(key in listed.settings for listed in entries)):
                self.notes.append(f"{own} of the entries take their {key} from a table, and not from a flag.")
        names = {listed.name for listed in entries}
        campaign.entries = [each for each in known.values() if each.name in names or each.summary or gone]
        if (table := settings.experimental.path) and (_exists(table) or not campaign.experimental):
            campaign.experimental = read_experiments(settings.experimental)
        elif not (table or gone):  # A row that was renamed must not count twice in the statistics.
            campaign.experimental = {
                name: value for name, value in campaign.experimental.items() if name in names
            }
        for entry in campaign.entries:
            if entry.name not in names and (entry.summary or not entry.failure):
                entry.failure, entry.goal = None, _goal(protocol_for(campaign, entry, self.written))

    def _entry(self, listed: Listed, old: Entry | None) -> Entry:
        entry = Entry(name=listed.name, source=listed.source, settings=listed.settings, number=1)
        begun = old is not None and old.summary is not None
        try:
            entry.goal, molecule, entry.digest = self._checked(listed)
            if old and entry.digest is None and entry.settings == old.settings:  # Its file has gone.
                entry.digest = old.digest
            if old and begun and entry.digest == old.digest and not self._others_changed(old, molecule):
                return entry.model_copy(update={"number": old.number, "summary": old.summary})
            entry.failure = listed.failure
            if not entry.failure:
                screen(molecule, self._in_full)
        except InputError as error:
            entry.failure = str(error)
        if old and begun and entry.failure:  # A slip in its row or its file must not cost it its run.
            return old.model_copy(update={"failure": entry.failure})
        if old and begun:
            self.notes.append(
                f"{old.name}: its input has changed, so it starts anew. {old.run} is left as it is."
            )
        self._last_number += begun or old is None
        entry.number = old.number if old and not begun else self._last_number
        return entry

    def _digest_if_valid(self, listed: Listed) -> str | None:
        with suppress(InputError):
            return self._checked(listed).digest
        return None

    def _checked(self, listed: Listed) -> _Checked:
        """Validating and hashing are most of a resume's time, and matching has already done them."""
        if (key := (listed.name, repr(listed.settings))) not in self._known:
            molecule = molecule_of(protocol := protocol_for(self.campaign, listed, self.written))
            self._known[key] = _Checked(_goal(protocol), molecule, self._digest(listed, molecule))
        return self._known[key]

    def _digest(self, entry: Listed, molecule: MoleculeSettings) -> str | None:
        """Where the file is, which record it is and how long it is to run do not change a calculation."""
        keys = file_keys(self.campaign.protocol["job"], molecule.path)
        aside = ("time", "target_error", *keys, keys[0].replace(".path", ".coordinates"))
        own = {key: value for key, value in entry.settings.items() if key not in aside}
        own["coordinates"] = molecule.coordinates and molecule.coordinates.name
        content: str | None = str(molecule.path)
        if not is_smiles(str(molecule.path)):
            if (record := molecule.record) is None:
                content = _hash_of(molecule.path)
            else:
                content = "".join(self._read_records(molecule.path)[record - 1 : record]) or None
        return content and hashlib.sha256(json.dumps([own, content], sort_keys=True).encode()).hexdigest()

    def _others_changed(self, old: Entry, molecule: MoleculeSettings) -> bool:
        """The coordinates, includes and force fields that its run was prepared from."""
        try:
            records = read_manifest(self.directory / old.run).calculations
        except InputError:
            return False
        hashes = {
            Path(path): known for each in records for path, known in each.facts.get("inputs", {}).items()
        }
        hashes.pop(molecule.path, None)
        return any(_hash_of(path) not in (known, None) for path, known in hashes.items())


def molecule_of(protocol: JobProtocol) -> MoleculeSettings:
    """The file that an entry stands for."""
    if ligand := getattr(protocol, "ligand_file", None):
        return MoleculeSettings(path=ligand, record=dict(protocol)["ligand_record"])
    found = getattr(protocol, input_key(protocol.job))
    molecule: MoleculeSettings = found[0] if isinstance(found, tuple) else found
    return molecule


def _goal(protocol: JobProtocol) -> dict[str, Any]:
    return protocol.resolved(1).model_dump(mode="json", include={"time", "target_error"})


def _exists(path: Path) -> bool:
    with suppress(OSError):
        return path.exists()
    return False


def _hash_of(path: Path) -> str | None:
    with suppress(OSError):
        if path.is_file() and path.stat().st_size <= MAX_FILE_BYTES:
            return hashlib.sha256(path.read_bytes()).hexdigest()
    return None


def _records(path: Path) -> list[str]:
    try:
        return [each.text.strip() for each in read_entries(path, Record())]
    except InputError:
        return []
