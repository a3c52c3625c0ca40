"""Seeded random problems whose answers owe nothing to the solver.

    trial = draw(7)
    trial.error(trial.solve())

Each answer is that of the problem as stated, to about 1e-8, except where ``trial.narrow`` is set.
"""

import zlib
from dataclasses import replace

from benchmarks.suite import (
    boltzmann,
    bursts,
    gaussian,
    interfaces,
    passage,
    points,
    poles,
    prices,
    rare_jumps,
    regions,
    square_root,
    states,
)
from benchmarks.suite.chance import Chance
from benchmarks.suite.trial import Trial

__all__ = ["COUNT", "FAMILIES", "FEATURES", "Trial", "draw", "draw_feature"]

COUNT = 300
"""The full suite is the seeds from 0 up to this."""

FAMILIES = {
    "linear-gaussian": gaussian.draw,
    "boltzmann": boltzmann.draw,
    "square-root": square_root.draw,
    "fourier-prices": prices.draw,
    "first-passage": passage.draw,
}

FEATURES = {
    "bursts": bursts.draw,
    "rare-jumps": rare_jumps.draw,
    "points": points.draw,
    "poles": poles.draw,
    "interfaces": interfaces.draw,
    "regions": regions.draw,
    "states": states.draw,
}
"""Families with features that are easy to miss. Each has its own seeds, so more can be added."""

# Prime to the number of families, so that each of them gets its share of narrow domains.
NARROW_EVERY = 19


def draw(seed: int) -> Trial:
    """The trial of this seed. Consecutive seeds take the families in turn."""
    family = list(FAMILIES)[seed % len(FAMILIES)]
    narrow = (seed + 1) % NARROW_EVERY == 0
    trial = FAMILIES[family](Chance(seed), narrow)
    return replace(trial, seed=seed, family=family, narrow=narrow)


def draw_feature(family: str, seed: int) -> Trial:
    """The trial of this seed in one of the ``FEATURES``."""
    trial = FEATURES[family](Chance(zlib.crc32(family.encode()) + seed))
    return replace(trial, seed=seed, family=family)
