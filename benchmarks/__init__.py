"""Speed and scale, as ratios measured side by side. docs/performance.md gives the method."""

import os

# Before NumPy or Numba load: every contestant gets one thread, unless a benchmark asks for more.
for _variable in (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
):
    os.environ[_variable] = "1"
