"""What follows each step of a density: limiting it, and draining its absorbing walls.

The rule is written once, over four operations. The time loop hands it those of a whole grid, and
the compiled loop of one axis hands it kernels.
"""

from collections.abc import Callable
from typing import Any

from dfadi_core.arrays import Array

Totals = tuple[float, float, float]  # the mass, that of the negative part, and the least density

SPREAD = 1e-10  # A point has spread once its negative part is below this share of the mass.


def positivity_rule(
    totals_of: Callable[[Any, Array], Totals],
    limit: Callable[[Any, Array, float], None],
    drain: Callable[[Any, Array, bool], bool],
    copy_of: Callable[[Any, Array], Array],
) -> Callable[[Any, Array, Totals, bool], tuple[Array, Totals, bool, float]]:
    """Each operation takes ``cells`` first, which also has the attributes ``limits`` and ``peak``.

    ``drain`` says whether there is a wall to drain, and may be told to leave deficits in place.
    """

    def apply(
        cells: Any, density: Array, totals: Totals, spreading: bool
    ) -> tuple[Array, Totals, bool, float]:
        """Return the density to show, its totals, if it still spreads, and the mass moved."""
        _, negative, lowest = totals
        spreading = spreading and cells.limits and SPREAD * cells.peak < negative < cells.peak
        if spreading:
            # The ripples of a point that is narrower than the mesh fade by themselves. Limiting
            # them would add variance for good, so only the copy that is shown is limited.
            drain(cells, density, True)
            density = copy_of(cells, density)
        limited = cells.limits and lowest < 0
        if limited:
            limit(cells, density, negative)
        if drain(cells, density, False) or limited:
            totals = totals_of(cells, density)
        return density, totals, spreading, negative if limited and not spreading else 0.0

    return apply
