"""Each ligand's free energy above the first one's, in one leg less the other."""

from functools import partial

from openmm_tss.runs.job import JobAnalysis
from openmm_tss.sampling.frames.xtc import export_frames
from openmm_tss.sampling.star.analysis import conclude, examine, export_csv, frame_states

ANALYSIS = JobAnalysis(examine, {"csv": export_csv}, partial(export_frames, frame_states), conclude)
