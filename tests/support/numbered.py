"""An actor that a worker process can import."""

from openmm_tss.workers.resources import worker_number


class Numbered:
    def number(self):
        return worker_number()
