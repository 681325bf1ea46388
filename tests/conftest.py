import os

from hypothesis import settings

from openmm_tss.workers.threads import ONE_THREAD

os.environ.update(ONE_THREAD)
settings.register_profile("suite", derandomize=True, deadline=None, database=None)
settings.load_profile("suite")
