"""From the ligands that were read to those that will run, with their parameters and their stars."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from rdkit import Chem
from scipy.sparse.csgraph import connected_components

from openmm_tss.alchemy.hybrid.terms import read_terms
from openmm_tss.errors import InputError
from openmm_tss.molecules.ligands.parameters import ligand_models
from openmm_tss.molecules.ligands.series import (
    Placing,
    Series,
    borrowing_a_pose,
    keep_to_one_site,
    require_poses,
)
from openmm_tss.molecules.ligands.supplied import from_forcefield, posed_as
from openmm_tss.molecules.networks.core import common_core
from openmm_tss.molecules.networks.planning import network_of_pairs, plan_network
from openmm_tss.molecules.networks.stars import Network, Star
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.parameters.forcefield import check_terms, load_forcefield
from openmm_tss.molecules.preparation import read_model
from openmm_tss.molecules.record import Record, naming
from openmm_tss.runs.stored_system import source_of, system_options
from openmm_tss.sampling.network.ligands import Member
from openmm_tss.sampling.network.preparation import check_star
from openmm_tss.sampling.network.settings import SeriesProtocol
from openmm_tss.tables.pairs import read_network


class Selection:
    """Of the new ligands in `series`, beside any that are `known` from the `earlier` stars of a run."""

    def __init__(
        self,
        protocol: SeriesProtocol,
        series: Series,
        record: Record,
        known: Mapping[str, Member] | None = None,
        earlier: Sequence[Sequence[str]] = (),
    ) -> None:
        self._protocol, self._series, self._record = protocol, series, record
        self._known, self._earlier = dict(known or {}), earlier
        self._least = 1 if known else 2
        self._wanted = protocol.core if protocol.core_atoms is None else protocol.core_atoms
        self.borrowing: Collection[str] = ()
        """Those whose own pose is not used."""
        self.clashing: list[str] = []
        self._lender = ""

    def place(self, placing: Placing) -> None:
        series = self._series
        require_poses(series)
        series.require(self._least)
        if self._wanted is not None:
            star, molecules = self._one_star(), self._molecules()
            self._lender = star.names[0]
            cores = {name: (molecules[name], row) for name, row in zip(star.names, star.core, strict=True)}
            self.borrowing = borrowing_a_pose(series, cores, self._record)
        for name, ligand in list(series.ligands.items()):
            with series.trying(name):
                if name not in self.borrowing and (clash := placing.clash(ligand.molecule)):
                    self.clashing.append(name)
                    self._record.warnings.append(
                        f"{ligand.place}: {clash}. That clash is relaxed before it runs."
                    )
        if self._wanted is None:
            keep_to_one_site(series, {name: member.molecule for name, member in self._known.items()})
        self._check_lender()
        series.require(self._least)

    def _check_lender(self) -> None:
        if self.borrowing and self._lender in self._series.left_out:
            cause = self._series.left_out[self._lender]
            raise InputError(f"{cause} Other ligands were to take its pose, so it cannot be left out.")

    def planned(self) -> Network:
        """Those that cannot be joined are left out."""
        series, protocol = self._series, self._protocol
        series.require(self._least)
        molecules, same_frame = self._molecules(), protocol.receptor is not None
        if self._wanted is not None:
            return Network([self._one_star()], {}, [])
        if protocol.network is not None and not self._known:
            pairs = read_network(protocol.network, molecules, series.left_out, self._record)
            network = network_of_pairs(molecules, pairs, same_frame)
        else:
            network = plan_network(molecules, same_frame, self._earlier)
        for name, cause in network.left_out.items():
            series.leave_out(name, cause)
        series.require(self._least)
        if len(network.stars) == 1 and not self._known:
            # A lone star's own first ligand is then the reference.
            order = np.argsort([list(molecules).index(name) for name in network.stars[0].names])
            network.stars = [Star(tuple(series.ligands), network.stars[0].core[order])]
        return network

    def completed(self) -> tuple[list[Star], dict[str, Member]]:
        """The new stars, and every ligand old or new. Parameters are slow, so the plan is tried first."""
        series, network = self._series, self.planned()
        count, members = len(series.ligands), self._known | self._parameterised()
        self._check_lender()
        if len(series.ligands) < count:
            network = self.planned()
        self._record.warnings += network.warnings
        stars = [star for star in network.stars if self._can_be_built(star, members)]
        if len(stars) < len(network.stars):
            stars = self._still_joined(stars)
        return stars, {name: members[name] for name in self._molecules()}

    def _molecules(self) -> dict[str, Chem.Mol]:
        return {name: member.molecule for name, member in self._known.items()} | self._series.molecules

    def _one_star(self) -> Star:
        """With the user's core. Ligands that come later join the first."""
        wanted, molecules = self._wanted, self._molecules()
        for name in list(self._known)[1:]:
            del molecules[name]
        if isinstance(wanted, Mapping):
            if self._known:
                raise InputError(f"{self._series.path}: the run's core_atoms do not list these ligands.")
            wanted = {name: atoms for name, atoms in wanted.items() if name not in self._series.left_out}
        with naming(self._series.path):
            return Star(tuple(molecules), common_core(molecules, wanted, self._protocol.receptor is not None))

    def _parameterised(self) -> dict[str, Member]:
        protocol, series, record = self._protocol, self._series, self._record
        assert protocol.seed is not None
        options, names = system_options(protocol.system, protocol.seed), protocol.ligands.forcefields
        forcefield, members, bare = load_forcefield(names, record) if names else None, {}, []
        for name, ligand in list(series.ligands.items()):
            with series.trying(name):
                if files := protocol.parameters.get(name):
                    model = read_model(source_of(files), options, record)
                elif forcefield is not None:
                    model = from_forcefield(forcefield, ligand)
                    with naming(ligand.place):
                        check_terms(forcefield, model.system, model.topology, record)
                else:
                    bare.append(name)
                    continue
                read_terms(model.system, np.arange(len(model.positions)))
                members[name] = Member(ligand.molecule, *posed_as(model, ligand))
        return members | self._from_chemistry(bare, options)

    def _from_chemistry(self, names: list[str], options: SystemOptions) -> dict[str, Member]:
        """What was computed for the others is cached, so trying again without a ligand costs little."""
        series, record = self._series, self._record
        while True:
            ligands, own = [series.ligands[name] for name in names], Record()
            try:
                models = ligand_models(ligands, options, own)
                break
            except InputError as error:
                lines = str(error).split("\n")
                causes = {
                    name: " ".join(line for line in lines if line.startswith(f"{ligand.place}:"))
                    for name, ligand in zip(names, ligands, strict=True)
                }
                if not any(causes.values()):
                    raise
            for name in filter(causes.get, names):
                series.leave_out(name, causes[name])
            series.require(self._least)
            names = [name for name in names if not causes[name]]
        record.notes += own.notes
        record.warnings += own.warnings
        record.files += [path for path in own.files if path not in record.files]
        return {
            name: Member(ligand.molecule, model, np.arange(len(model.positions)))
            for name, ligand, model in zip(names, ligands, models, strict=True)
        }

    def _can_be_built(self, star: Star, members: Mapping[str, Member]) -> bool:
        try:
            with naming(self._series.path):
                check_star(self._protocol, star, members)
        except InputError as error:
            if self._wanted is not None:
                raise
            self._record.warnings.append(f"The star of {', '.join(star.names)} is left out. {error}")
            return False
        return True

    def _still_joined(self, stars: list[Star]) -> list[Star]:
        names = list(self._molecules())
        linked = np.zeros((len(names), len(names)), bool)
        for group in (*self._earlier, *(star.names for star in stars)):
            linked[names.index(group[0]), [names.index(name) for name in group]] = True
        parts = connected_components(linked, directed=False)[1]
        main = 0 if self._known else np.bincount(parts).argmax()
        cause = self._record.warnings[-1]
        for name in [name for name, part in zip(names, parts, strict=True) if part != main]:
            self._series.leave_out(name, f"no star that can be built joins it to the others. {cause}")
        self._series.require(self._least)
        return [star for star in stars if parts[names.index(star.names[0])] == main]
