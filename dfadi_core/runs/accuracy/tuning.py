"""The constants of the error estimate and of the search for a resolution.

Errors are relative. A table by 1, 2 and 3 is by the number of axes in space. The values were set
on the random suite, so run ``benchmarks.trust`` after changing one.
"""

# The estimate

# Every estimate is this many times the error that its order of convergence implies.
SAFETY = 1.2
# A difference below this is round-off, and shows no order.
ROUND_OFF = 1e-13
# With given nodes and steps, an error above this draws a warning.
WARNING_LEVEL = 0.01
# For a series over its whole time the level is this. Equal steps seldom follow its early part to
# 1%, and many who give the steps read only its end, which has the usual level.
SERIES_WARNING_LEVEL = 0.1
# An error below this shows that the symptoms of a coarse mesh, such as limiting, did no harm.
HARMLESS_ERROR = 0.003
# Two solves that differ by less than this are in the asymptotic range, where an order shows.
ASYMPTOTIC = 0.03
# The effect of walls is measured on the companion if it differs by less than this. One that is
# further off would spread to walls that the solution never sees.
USABLE_COMPANION = 0.025
# An error above this has no order at all, so the whole difference is taken as the estimate.
UNRESOLVED = 0.2
# A warning names each axis that contributes this share of the largest contribution.
NAMED_SHARE = 0.3
# From this many steps on, a companion with several axes takes a third of them and not half,
# because on a small grid a step costs little less for having a quarter of the nodes.
MANY_STEPS = 24
# A near companion has this share of the resolution. It serves to find an order, and for the wide
# stencil, whose own error on half the nodes would hide any error of low order.
NEAR = 0.75
# A result whose parts cancel is judged as if it were this share of their size.
CANCELLED = 0.03

# Series

# After the start, and on either side of a jump of the data, a series is not judged for this share
# of the time to the next jump. Each factor of 100 in it takes ten times the nodes on every axis.
MARGIN = {1: 1e-3, 2: 1e-2, 3: 1e-2}
# For a flux it is this share at a jump, and at a start that touches the wall. It is singular there,
# and resolving it any closer would take a very fine mesh.
FLUX_MARGIN = {1: 1e-2, 2: 5e-2, 3: 5e-2}
# The first margin of a mass is also at most this share of the time in which it covers this share
# of its range, so that nothing is missed of one that is over long before the horizon.
ONSET = 0.1
# A mass that leaves counts as at least this share of all the mass. With several axes it would cost
# too much to resolve the tail that reaches a distant wall.
LEAST_MASS = {1: 1e-6, 2: 0.005, 3: 0.005}
# In the pace, the second difference of a flux over a step is at most this share of its peak. That
# gives it about the error that the density has. Other series may bend more, since they are exact
# at the ends of a step, while a flux is a mean over it.
FLUX_BEND, SERIES_BEND = 0.03, 0.1
# Towards a jump the pace has this many steps for each factor e of the distance.
STEPS_PER_FOLD = 2

# Error models

# A model's order is interpolated in this table from the order that the pilots show. Somewhat less
# than the fourth is trusted, because an error of second order, from a wall say, may yet be hidden
# under it. Pilots that show more than the sixth are taken to mean the wide stencil's eighth, since
# they are too coarse to show all of it.
SEEN_ORDERS = 0, 2, 4, 5.5, 6.25
TRUSTED_ORDERS = 0, 2, 3.5, 4.6, 8
# The check of a result counts on this order at most, lest it overlook an error of a lower one. So
# does every model of a problem that is not smooth.
HIGHEST_CHECKED = 5.5
# For a smooth problem the pilots of the wide stencil are this ratio apart. On half the nodes it
# would not show its order, and twice the nodes are often more than the result needs.
WIDE_RATIO = 1.5
# An observed order above the first of these is more than second order, one above the next is
# fourth order, and one above the last is shown by the wide stencil alone.
ABOVE_SECOND, FOURTH, ABOVE_FOURTH = 2.3, 3.6, 4.5

# Resolutions

# The first pilot has this many gaps on an axis, which takes about a millisecond a solve.
FIRST_GAPS = {1: 100, 2: 40, 3: 24}
# The wide stencil shows its order only on more of them.
WIDE_GAPS = {2: 60, 3: 30}
# The first pilot takes up to this many, to resolve a narrow feature that has no exact means.
MOST_FOR_FEATURES = {1: 51_200, 2: 640, 3: 96}
# A result has at least this many, since users plot and interpolate it.
FEWEST_GAPS = {1: 200, 2: 40, 3: 24}
# A graded mesh is tried for an axis that would need more even gaps than this. Below, the fourth
# order of an even mesh usually wins.
GAPS_WORTH_GRADING = {1: 4000, 2: 200, 3: 100}
# Beside a singular wall it is tried sooner, because an error of low order often lies hidden there.
GAPS_BESIDE_SINGULARITY = {1: 500, 2: 200, 3: 100}
# There an order below this is the sign of a fractional power, and calls for a grading in any case.
FRACTIONAL = 1.5
# The first trial of a grading that goes closer to such a wall does so by this many factors of e.
FIRST_FOLDS = 3
# An axis is doubled before any is measured if halving it changes the solution by more than this.
ROUGH = 0.15
# A grading is fitted to about this many snapshots of a pilot.
SNAPSHOTS = 32
# It is fitted anew at most this often, and each fit can be ten times finer than the last.
MOST_ZOOMS = 8
# On more nodes than this, the splitting is not monitored: a rerun unsplit would break the budget.
MOST_MONITORED_NODES = 2**16

# The search

# It aims at this share of the tolerance, so that most first solves pass their check.
AIM = 0.6
# It checks and corrects its result at most this often.
MOST_ROUNDS = 8
# A round has stalled if it leaves more than this share of the error. The search ends at the second
# such round, or at the first if the error is so small that round-off is the likely cause.
STALLED, NEAR_ROUND_OFF = 0.8, 1e-8
# A finer solve gives way to a coarser one only if its error is this many times as large.
WORSE = 2
# A method of higher order is measured only if the solve would take more than this many times the
# work so far, and more than this many node-steps. Otherwise measuring costs more than it saves.
WORTH_MEASURING, SLIGHT_WORK = 2, 3e6
# That method is taken if it needs less than this share of the work, since its model is less sure.
SAVING = 0.6
# Extrapolation in time is tried for a solve with this many times the steps of the pilot, and four
# runs for one with the second number, or twice that for a problem that is not smooth.
STEPS_WORTH_EXTRAPOLATING, STEPS_WORTH_FOUR_RUNS = 8, 16

# Shares of the budget

# One solve that only measures may take this share. A solve for the result that takes more is
# preceded by a cheaper one, which corrects the models.
PILOT_SHARE = 0.02
# Each round multiplies the share that the models are trusted with by this.
TRUST_GROWTH = 8
# With less than this share left the budget is spent, though the first solve may always take it.
LEAST_SHARE = 0.1
