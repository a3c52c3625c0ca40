"""Estimating a solve's error, and choosing its resolution for a tolerance.

``estimate`` compares a solution with a coarser companion, in the norms of ``differences`` and
``series``, and ``cutoff`` adds the effect of walls. ``search`` proposes candidates (``candidate``),
has their errors measured (``measurement``) and modelled (``error_model``), and shares out the
tolerance (``allocation``) for the least ``work``. The constants of both are in ``tuning``.

Time counts as an axis here, under the name ``TIME``. A *level* gives each axis a number: the gaps
of an axis in space, or for time the factor on the steps that a pilot run chose.
"""
