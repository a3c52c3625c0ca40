import gc
import os

from hypothesis import settings

# The suite runs one process a core, and threaded BLAS would only fight over them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Every command that a test starts would compile the sources again, in four processes.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Collections would walk the many objects of the libraries far more often than they find garbage.
gc.set_threshold(50_000)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=150, database=None
)
settings.load_profile("seeded")
