"""A methods paragraph with its sources, from what a run stored."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import PurePath
from typing import Any

import yaml

from openmm_tss.molecules.system.pressure import coupling_sentences
from openmm_tss.report.page import Methods
from openmm_tss.runs.settings import JobProtocol
from openmm_tss.store.reader import StoredCalculation, StoredRun

_SOURCES = {
    "openmm": "P. Eastman et al., OpenMM 8: Molecular dynamics simulation with machine learning potentials. "
    "J. Phys. Chem. B 128, 109–116 (2024). doi:10.1021/acs.jpcb.3c06662",
    "pme": "U. Essmann et al., A smooth particle mesh Ewald method. "
    "J. Chem. Phys. 103, 8577–8593 (1995). doi:10.1063/1.470117",
    "tip3p": "W. L. Jorgensen et al., Comparison of simple potential functions for simulating liquid water. "
    "J. Chem. Phys. 79, 926–935 (1983). doi:10.1063/1.445869",
    "beutler": "T. C. Beutler et al., Avoiding singularities and numerical instabilities in free energy "
    "calculations based on molecular simulations. Chem. Phys. Lett. 222, 529–539 (1994). "
    "doi:10.1016/0009-2614(94)00397-1",
    "boresch": "S. Boresch et al., Absolute binding free energies: A quantitative approach for their "
    "calculation. J. Phys. Chem. B 107, 9535–9551 (2003). doi:10.1021/jp0217839",
    "tss": "C. Predescu et al., Times Square sampling: an adaptive algorithm for free energy estimation. "
    "arXiv:2112.05109",
    "sams": "Z. Tan, Optimally adjusted mixture sampling and locally weighted histogram analysis. "
    "J. Comput. Graph. Stat. 26, 54 (2017). doi:10.1080/10618600.2015.1113975",
    "mbar": "M. R. Shirts and J. D. Chodera, Statistically optimal analysis of samples from multiple "
    "equilibrium states. J. Chem. Phys. 129, 124105 (2008).",
    "umbrella": "G. M. Torrie and J. P. Valleau, Nonphysical sampling distributions in Monte Carlo "
    "free-energy estimation: Umbrella sampling. J. Comput. Phys. 23, 187 (1977).",
    "emus": "E. Thiede, B. Van Koten, J. Weare and A. R. Dinner, Eigenvector method for umbrella sampling "
    "enables error analysis. arXiv:1603.04505",
    "ensemble": "G. A. Huber and S. Kim, Weighted-ensemble Brownian dynamics simulations for protein "
    "association reactions. Biophys. J. 70, 97–110 (1996).",
    "allocation": "D. Aristoff and D. Zuckerman, Optimizing weighted ensemble sampling of steady states. "
    "Multiscale Model. Simul. 18, 646–673 (2020).",
    "splitting": "F. Cérou, A. Guyader and M. Rousset, Adaptive multilevel splitting: Historical perspective "
    "and recent results. Chaos 29, 043108 (2019).",
}
_MOST_DESCRIBED = 4
_MODEL_NOTE = re.compile(
    r"Added \d|The force field is|Electrostatics use|Bonds to|Hydrogens out|Water's ox|Nothing is per"
    r"|Lennard-Jones has|On the CPU kernels,"
)
# After a molecule's place, whose title may hold anything.
_LIGAND_NOTE = re.compile(r"^.*: (parameters are .+ with .*charges?\b.*)$")


class Citations:
    def __init__(self) -> None:
        self.references: list[str] = []

    def __call__(self, key: str) -> str:
        if _SOURCES[key] not in self.references:
            self.references.append(_SOURCES[key])
        return f"[{self.references.index(_SOURCES[key]) + 1}]"


OwnSentences = Callable[[Any, list[StoredCalculation], Citations], Iterable[str]]


def methods_of(protocol: JobProtocol, stored: StoredRun, own_sentences: OwnSentences) -> Methods:
    described, cite = stored.calculations[:_MOST_DESCRIBED], Citations()
    sentences = [
        *_programs(stored, cite),
        *_model(described, cite),
        *own_sentences(protocol, described, cite),
    ]
    notes = [
        f"{each.record.name}: " * (len(described) > 1) + note
        for each in described
        for note in each.record.facts["notes"]
    ]
    settings = yaml.safe_dump(stored.manifest.protocol, sort_keys=False, allow_unicode=True)
    return Methods(" ".join(sentences), cite.references, notes, settings)


def dynamics_sentence(
    protocol: Any, pressures: list[float | None], kind: str = "Langevin", temperature: str | None = None
) -> str:
    """`pressures` holds that of each calculation."""
    settings, barostat = protocol.dynamics, ""
    if any(pressure is not None for pressure in pressures):
        where = " in the liquid" * (None in pressures)
        barostat = f", with a Monte Carlo barostat at {protocol.pressure}{where}"
    return (
        f"{kind} dynamics ran at {temperature or protocol.temperature}, with a time step of "
        f"{settings.timestep} and a friction of {settings.friction}{barostat}; "
        f"equilibration took {settings.equilibration}."
    )


def listed(items: Iterable[object], word: str = "and") -> str:
    *others, last = dict.fromkeys(map(str, items))
    return f"{', '.join(others)} {word} {last}" if others else last


def _programs(stored: StoredRun, cite: Citations) -> Iterator[str]:
    starts = stored.manifest.provenance
    ours, theirs = (listed(each["versions"][name] for each in starts) for name in ("openmm-tss", "openmm"))
    yield f"Simulations were run with openmm-tss {ours} and OpenMM {theirs} {cite('openmm')}."


def _model(described: list[StoredCalculation], cite: Citations) -> Iterator[str]:
    """Settings say what was asked for. An input can bring its own water and forces, which the notes know."""
    facts = [each.record.facts for each in described]
    if inputs := [PurePath(path).name for each in facts for path in each.get("inputs", ())]:
        yield f"The input was {listed(inputs)}."
    ligands = (_LIGAND_NOTE.search(note) for each in facts for note in each["notes"])
    yield from dict.fromkeys(f"Small molecules' {match[1]}" for match in ligands if match)
    yield from coupling_sentences(facts)
    notes = [
        [
            *filter(_MODEL_NOTE.match, each["notes"]),
            *["The solvent is implicit."] * (each.get("solvent") == "implicit"),
        ]
        for each in facts
    ]
    shared = [note for note in notes[0] if all(note in each for each in notes)]
    yield from (_cited(note, cite) for note in shared)
    for calculation, own in zip(described, notes, strict=True):
        if text := " ".join(_cited(note, cite) for note in own if note not in shared):
            yield f"({calculation.record.name}: {text})"


def _cited(note: str, cite: Citations) -> str:
    if "tip3p waters" in note:
        note = note.replace("tip3p waters", f"TIP3P waters {cite('tip3p')}")
    if note.startswith("Electrostatics use PME"):
        note = note.replace("PME", f"particle mesh Ewald {cite('pme')}", 1)
    return re.sub("^Added", "Preparation added", note)
