"""A WESTPA propagator with one long-lived Context, which keeps its states in memory."""

import numpy as np
from segment import STEPS, load, new_context, phi
from westpa.core.propagators import WESTPropagator


class Propagator(WESTPropagator):
    def __init__(self, rc=None):
        super().__init__(rc)
        self.context, self.start, self.ends = new_context(), load("start.xml"), {}

    def get_pcoord(self, state):
        self.context.setState(self.start)
        state.pcoord = np.array([phi(self.context)])

    def propagate(self, segments):
        for segment in segments:
            self.context.setState(self.ends.get((segment.n_iter - 1, segment.parent_id), self.start))
            self.context.getIntegrator().step(STEPS)
            segment.pcoord[1] = phi(self.context)
            self.ends[segment.n_iter, segment.seg_id] = self.context.getState(positions=True, velocities=True)
            segment.status = segment.SEG_STATUS_COMPLETE
        return segments
