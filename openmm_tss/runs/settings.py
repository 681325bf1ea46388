"""The settings that every job has: its goal, its dynamics, its frames and where it is run."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from openmm_tss.settings.section import OneOrMany, Section, any_case
from openmm_tss.settings.units import AS_WRITTEN, Quantity, SimulatedTime, Temperature, bounded, written

MAX_REPLICAS = 1024
Platform = Literal["auto", "CUDA", "HIP", "OpenCL", "CPU", "Reference"]
Word = Annotated[str, Field(pattern=r"^[\w.,:@+-]+$")]
Duration = Annotated[Quantity, bounded("duration", "0 s", "10000 h"), AS_WRITTEN]
# Above this time step, in ps, no atom outside water may be lighter than this, in Da.
LONGEST_PLAIN_TIMESTEP, LIGHTEST_FOR_LONG_STEPS = 0.0025, 1.5
Pressure = Annotated[Quantity, bounded("pressure", "0 bar", "5000 bar"), AS_WRITTEN]


class SlurmSettings(Section):
    interface: Word
    """The network on which the scheduler and the workers listen, such as `ib0`."""
    jobs: Annotated[int, Field(ge=1, le=MAX_REPLICAS)] = 1
    """How many to keep in the queue."""
    workers_per_job: Annotated[int, Field(ge=1, le=MAX_REPLICAS)] = 1
    """Each has one core."""
    gpus: Annotated[int, Field(ge=0, le=64)] = 0
    """For each job."""
    memory: Annotated[str, Field(pattern=r"^[0-9]+(\.[0-9]+)? ?[MGT]i?B$")] = "2 GB"
    """For each worker."""
    walltime: Annotated[str, Field(pattern=r"^([0-9]+-)?[0-9]+(:[0-9]+){0,2}$")] = "04:00:00"
    """Of each job."""
    queue: Word | None = None
    """The partition. By default Slurm's."""
    account: Word | None = None
    """The account to charge. By default Slurm's."""
    directives: Annotated[tuple[Annotated[str, Field(pattern=r"^-[^\n]*$")], ...], OneOrMany] = ()
    """More options for sbatch."""
    prologue: Annotated[tuple[str, ...], OneOrMany] = ()
    """Shell lines that each job runs first."""


class ComputeSettings(Section):
    """Where the work is done. `resume` can change all of it."""

    platform: Annotated[Platform, any_case(Platform)] = "auto"
    """`auto` takes a GPU if one works. `CPU` means the kernels."""
    device: Annotated[tuple[Annotated[int, Field(ge=0)], ...], OneOrMany] | None = None
    """The index of a GPU, or a list of them. By default OpenMM's choice and all others of its model."""
    kernels: bool = True
    """On `CPU`, false runs OpenMM's own CPU platform."""
    workers: Annotated[int, Field(ge=1, le=MAX_REPLICAS)] | None = None
    """By default one per core, or one per GPU."""
    threads: Annotated[int, Field(ge=1, le=16)] | None = None
    """For each worker on the kernels. By default one, or a share of the cores that no worker has."""
    commit_interval: Annotated[Quantity, bounded("duration", "0 s", "24 h"), AS_WRITTEN] = written("10 s")
    """Wall time between commits. It grows, up to 30-fold, after 1,000 s or where commits are slow."""
    scheduler: Annotated[str, Field(min_length=1)] | None = None
    """The address or the file of a Dask scheduler, or `local`. It goes before `slurm`."""
    slurm: SlurmSettings | None = None
    """Submit the workers as Slurm jobs."""
    worker_timeout: Duration | None = None
    """How long to wait while a cluster has no worker. By default 10 min, or a week in Slurm's queue."""

    @field_validator("device")
    @classmethod
    def _each_once(cls, devices: tuple[int, ...] | None) -> tuple[int, ...] | None:
        if devices is not None and not 0 < len(devices) == len(set(devices)):
            raise ValueError("list at least one device, and each only once")
        return devices


class FrameSettings(Section):
    """The coordinates that are stored for `export --format xtc`."""

    atoms: Literal["solute", "all", "none"] = "solute"
    """`solute` is everything but the water."""
    interval: Annotated[Quantity, bounded("time", "1 fs", "1 us"), AS_WRITTEN] | None = None
    """Between a replica's frames. By default 2 ps at first, and ever longer as the run goes on."""


class DynamicsSettings(Section):
    """The integrator and the barostat."""

    timestep: Annotated[Quantity, bounded("time", "0.1 fs", "5 fs"), AS_WRITTEN] = written("4 fs")
    """Above 2.5 fs, hydrogens outside water must weigh at least 1.5 Da."""
    friction: Annotated[Quantity, bounded("rate", "0.05/ps", "10000/ps"), AS_WRITTEN] = written("1/ps")
    """Of the Langevin thermostat."""
    equilibration: Annotated[Quantity, bounded("time", "0 ps", "1 us"), AS_WRITTEN] = written("20 ps")
    """For each replica, before production."""
    barostat_interval: Annotated[int, Field(ge=1, le=1000)] = 25
    """Steps between volume moves."""
    local: bool | None = None
    """Move only the atoms near what changes, for most steps. By default on for large complexes."""
    local_radius: Annotated[Quantity, bounded("length", "0.5 nm", "5 nm"), AS_WRITTEN] | None = None
    """Of what then moves. By default 0.35 nm beyond the changing atoms, and at least 0.9 nm."""
    local_steps: Annotated[int, Field(ge=1, le=100_000)] = 590
    """In each burst."""
    global_steps: Annotated[int, Field(ge=1, le=100_000)] = 10
    """Between bursts. The last has a volume move."""


class JobProtocol(Section):
    job: str
    time: SimulatedTime | None = None
    """Production per calculation, summed over replicas. With a target error, the cap."""
    target_error: (
        Annotated[Quantity, bounded("energy", "0.0001 kJ/mol", "1000 kJ/mol"), AS_WRITTEN] | None
    ) = None
    """Stop once the run has converged and one standard error is this small."""
    temperature: Temperature = written("298.15 K")
    """Of the thermostat. For tempering, the lowest."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    """By default drawn at random, and recorded."""
    compute: ComputeSettings = ComputeSettings()

    default_target_error: ClassVar[str]
    default_cap: ClassVar[str]
    changeable: ClassVar[tuple[str, ...]] = ()
    """Sections of the job's own that a resume may change."""

    may_be_local: ClassVar[bool] = False

    @model_validator(mode="after")
    def _check_local(self) -> Self:
        if getattr(getattr(self, "dynamics", None), "local", None) and not self.may_be_local:
            raise ValueError(f"dynamics.local is for alchemical jobs, and not for {self.job}")
        return self

    def resolved(self, workers: int) -> Self:
        """With every choice that was left open filled in."""
        return self.model_validate(self._filled_in(workers))

    def useful_workers(self) -> int:
        return MAX_REPLICAS

    def _filled_in(self, workers: int) -> dict[str, Any]:
        settings = self.model_dump(mode="json")
        if self.time is None:
            settings["time"] = self.default_cap
            settings["target_error"] = settings["target_error"] or self.default_target_error
        return settings
