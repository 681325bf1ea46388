"""Each ligand's free energy above the first one's, from one fit over all the stars."""

from functools import partial

from openmm_tss.runs.job import JobAnalysis
from openmm_tss.sampling.frames.xtc import export_frames
from openmm_tss.sampling.network.analysis import conclude, examine, export_csv
from openmm_tss.sampling.star.analysis import frame_states

ANALYSIS = JobAnalysis(examine, {"csv": export_csv}, partial(export_frames, frame_states), conclude)
