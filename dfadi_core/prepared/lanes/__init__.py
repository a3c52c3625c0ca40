"""Solving many cases of a problem with one axis together, one to a vector lane.

No case is validated or planned by itself. The problem is read once, with its parameters left as
names, and is evaluated for all cases by NumPy. Two rules keep that safe. A model uses the lanes
only if they reproduce the general solver at the samples of its ranges. And a case that is in any
way doubtful is handed back to the general solver, which then finds its error or its warning.

A case is *sound* if it is not handed back. The *reference* is the general solve at the centre of
the ranges, whose mesh and steps all cases use. A start from a point is *spreading* during its first
steps, in which it may have negative ripples and is not limited. ``peaks`` is the mass at the start.

Arrays have the cases first. No operation mixes them, so a case does not depend on its batch.

A study's cases have no common resolution. ``together`` sets up each of them by itself, and uses the
lanes for their steps alone.
"""
