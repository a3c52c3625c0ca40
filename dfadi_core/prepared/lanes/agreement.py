"""Whether the lanes reproduce the general solver, which a model requires before it uses them."""

from collections.abc import Sequence

import numpy as np

from dfadi_core.prepared.family import Point
from dfadi_core.prepared.lanes.batch import Batch
from dfadi_core.prepared.results import Results

_SHARE = 0.01  # of the tolerance, by which the two may differ
_ROUND_OFF = 1e-10
# These are shares of the mass or of the value, and so are judged against one.
_SHARES = "mass_defect", "limited_mass", "restored_mass", "outside_mass", "limited_value"
# These may be zero but for round-off in every case.
_SMALL = "min", "mean_", "expected_"


def agrees(
    batch: Batch, points: Sequence[Point], general: Sequence[Results], tolerance: float
) -> bool:
    """The lanes must take at least half of the points, and give the general results at those."""
    found, sound = batch({name: np.array([point[name] for point in points]) for name in points[0]})
    allowed = max(_SHARE * tolerance, _ROUND_OFF)
    for case in np.flatnonzero(sound).tolist():
        expected = general[case]
        if expected.notes or expected.variables.keys() != found.variables.keys():
            return False
        pairs = [(name, v, found.variables[name][1]) for name, (_, v) in expected.variables.items()]
        pairs += [(name, v, found.coordinates[name]) for name, v in expected.coordinates.items()]
        for name, (right,), values in pairs:
            own = values[min(case, len(values) - 1)]
            if own.shape != right.shape:
                return False
            if right.dtype.kind == "U":
                same = np.array_equal(own, right)
            else:
                # A number may be small because its parts cancel, as a mean near zero is.
                size = np.nan_to_num(abs(right if right.ndim else values[sound])).max()
                floor = allowed if name in _SHARES else _ROUND_OFF * name.startswith(_SMALL)
                same = np.allclose(own, right, 0, allowed * size + floor, equal_nan=True)
            if not same:
                return False
    return bool(2 * sound.sum() >= len(points))
