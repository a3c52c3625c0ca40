"""A sink that is thinner than a gap, whose own dip in the solution lies between the nodes.

A sink of strength K takes ``S = K p`` at its place, where the slope of p changes by S/D. The nodes
beside it stand higher than that by ``S R``, with R a resistance of the order of a gap over D. So
they take the same S at the strength ``K/(1 + K R)``, and without that the order would be one.
"""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.averages import Unresolved
from dfadi_core.mesh.cells import Mesh

# These nodes count from the one before a sink. The outer two give the background rate.
_WINDOW = np.arange(-2, 4)
# The Green's function of central4 falls short of the true one by this many gaps over D at its
# source, and by this factor less at each further node.
_DEFICIT, _DECAY = 3**0.5 / 24, 7 - 48**0.5
# Half the mean distance between two parts of a sink is this share of its width. That of a Gaussian
# is taken between its steepest points, which gives 1/(2 sqrt(pi)).
_BOX_SPREAD, _BELL_SPREAD = 1 / 6, 0.28


def screened(rates: Array, noise: Array, mesh: Mesh, found: Unresolved, fourth: bool) -> Array:
    """The means ``rates`` with each thin sink along one axis weakened. ``noise`` is D.

    ``fourth`` says that the stencil is of fourth order.
    """
    edges = np.union1d(found.layers(mesh), found.fronts.position)
    groups = np.split(edges, np.flatnonzero(np.diff(mesh.gap_at(edges)) > 2) + 1)
    if not edges.size or rates.shape[mesh.dim] == 1:
        return rates
    rates, noise = (mesh.as_lines(a).copy() for a in np.broadcast_arrays(rates, noise))
    for group in groups:
        gap = int(mesh.gap_at(group.mean()))
        nodes, length = gap + _WINDOW, mesh.gaps[gap]
        if np.ptp(group) > length or not (mesh.periodic or 0 <= nodes[0] < nodes[-1] < mesh.size):
            continue
        x, nodes = np.cumsum(mesh.gaps[(nodes - 1) % mesh.size]), nodes % mesh.size
        excess = rates[nodes] - (rates[nodes[0]] + rates[nodes[-1]]) / 2
        masses = excess[1:-1] * mesh.widths[nodes[1:-1], None]
        apart = abs(x[1:-1, None] - x[1:-1])
        kernel = apart / 2 + fourth * _DEFICIT * length * _DECAY ** (apart / length)
        # The sink's own width already spreads it, by half the mean distance between its parts.
        is_bell = np.isin(group, found.fronts.position).any()
        own = np.ptp(group) * (_BELL_SPREAD if is_bell else _BOX_SPREAD)
        strength = masses.sum(axis=0)
        with np.errstate(all="ignore"):
            shares = masses / strength
            resistance = np.einsum("il,ij,jl->l", shares, kernel, shares) - own
            factor = 1 / (1 + strength * resistance / noise[nodes[2:4]].mean(axis=0))
        usable = (shares > -0.1).all(axis=0) & (factor > 0) & (factor < 2)
        rates[nodes[1:-1]] += excess[1:-1] * np.where(usable, factor - 1, 0.0)
    return mesh.from_lines(rates)
