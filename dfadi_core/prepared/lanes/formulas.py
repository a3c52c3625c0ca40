"""A family's problem as expressions of its varied parameters, on one mesh and one timeline.

Each case is mapped onto the axis and the span of time of a reference case, as ``Frame`` maps moving
walls onto their first position. The cases then differ in their coefficients and data alone.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.prepared.arguments import Columns
from dfadi_core.prepared.family import Family
from dfadi_core.spec import expression
from dfadi_core.spec.expression import Tree
from dfadi_core.spec.field import resolve
from dfadi_core.spec.operations import OPERATIONS
from dfadi_core.spec.schema import as_list, is_list
from dfadi_core.spec.terms import Term

KEYS = {"axes", "drift", "covariance", "noise", "calculus", "discount", "killing"}
KEYS |= {"initial", "terminal", "start", "horizon"}
# The share of the variance's slope that each calculus adds to the drift.
_CORRECTIONS = {"stratonovich": 1 / 4, "divergence": 1 / 2}


class Unsuited(Exception):
    """The lanes cannot take this family."""


def may_suit(family: Family) -> bool:
    """Whether the problem has one axis, and no key that the lanes know nothing of."""
    problem = family.problem
    if not (isinstance(problem, Mapping) and isinstance(problem.get("axes"), Mapping)):
        return False
    keys = {key for key, value in problem.items() if value is not None}
    return len(problem["axes"]) == 1 and keys <= KEYS


class Formula:
    """An expression of the parameters, the axis and the time.

    A change of variable repeats many of its parts, so each distinct part is computed only once.
    """

    def __init__(self, term: Term) -> None:
        self.term, self.names = term, term.names
        self._steps: dict[Tree, tuple[Any, list[int]]] = {}
        self._add(term.tree)

    def _add(self, tree: Tree) -> int:
        """Return the place of a tree's value, after those of its operands."""
        if tree not in self._steps:
            if isinstance(tree, tuple):
                operation = tree[0] if callable(tree[0]) else OPERATIONS[tree[0]]
                self._steps[tree] = operation, [self._add(operand) for operand in tree[1:]]
            else:
                self._steps[tree] = expression.evaluator(tree), [0]
        return 1 + list(self._steps).index(tree)

    def __call__(self, variables: Mapping[str, Any]) -> Array:
        values: list[Any] = [variables]
        for operation, places in self._steps.values():
            values.append(operation(*[values[place] for place in places]))
        return np.asarray(values[-1], dtype=float)

    def by_case(self, columns: Columns) -> Array:
        """The value in each case, of a formula that uses parameters alone."""
        return np.full(len(next(iter(columns.values()))), self(columns))


class Formulas:
    """The formulas of a problem. A field that is a callable or an array has none."""

    def __init__(self, family: Family, ends: tuple[float, float], span: float) -> None:
        self._family, self.given, self.varied = family, family.problem, set(family.ranges)
        ((axis, keys),) = self.given["axes"].items()
        self.axis, self._ends = expression.plain_name(axis), ends
        self.start, self.horizon = (self.of(self.given.get(k) or 0) for k in ("start", "horizon"))
        self.pace = (self.horizon.term - self.start.term) / span  # its time over the reference's
        time = {"t": self.start.term + self.pace * Term("t")}
        if keys.get("min") is None or keys.get("max") is None:
            lower, upper = map(Term, ends)
        else:
            lower, upper = (self.of(keys[end]).term.put(time) for end in ("min", "max"))
        self.moves = bool(lower.names or upper.names)
        stretch = (upper - lower) / (ends[1] - ends[0]) if self.moves else Term(1.0)
        position = lower + (Term(self.axis) - ends[0]) * stretch if self.moves else Term(self.axis)
        self.lower, self.stretch, self.position = map(Formula, (lower, stretch, position))
        self.ends_vary = bool(position.put({"t": Term(0.0)}).names & self.varied)
        self._positions, self._span = {**time, self.axis: position}, span

    def _term(self, value: Any) -> Term | None:
        while is_list(value) and len(value) == 1:
            value = as_list(value)[0]
        if callable(value) or is_list(value):
            return None
        symbols = {name: name for name in self.varied}
        return Term(resolve(value, self._family.parameters | symbols))

    def of(self, value: Any) -> Formula:
        """Return the formula of a number or an expression, in the user's variables."""
        if (term := self._term(value)) is None:
            raise Unsuited
        return Formula(term)

    def data(self, value: Any, time: float, density: bool = False) -> Formula | None:
        """Return a field at one time on the reference's axis, or None if all cases share it."""
        if (term := self._term(value)) is None:
            return None
        term = term.put(self._positions) * (self.stretch.term if density else 1.0)
        formula = Formula(term.put({"t": Term(time)}))
        return formula if formula.names & self.varied else None

    def stretch_at(self, time: float) -> Term:
        return self.stretch.term.put({"t": Term(time)})

    def on_reference(self, point: Term, time: float) -> Term:
        """Return where a point of the user's axis lies on the reference's axis at some time."""
        if not self.moves:
            return point
        lower = self.lower.term.put({"t": Term(time)})
        return (point - lower) / self.stretch_at(time) + self._ends[0]

    @functools.cached_property
    def coefficients(self) -> tuple[Formula, Formula, Formula] | None:
        """The drift, the variance and the discount, in the reference's variables."""
        given, noisy = self.given, self.given.get("noise") is not None
        keys = "drift", "noise" if noisy else "covariance", "discount", "killing"
        terms = [self._term(0 if given.get(key) is None else given[key]) for key in keys]
        if None in terms:
            return None
        drift, variance, discount, killing = filter(None, terms)
        variance = variance * variance if noisy else variance
        if share := _CORRECTIONS.get(given.get("calculus")):
            drift = drift + variance.derivative(self.axis, self._ends) * share
        drift, variance, rate = (
            term.put(self._positions) * self.pace for term in (drift, variance, discount + killing)
        )
        stretch, run = self.stretch.term, (0.0, self._span)
        # The nodes move with their lower end, and spread out from it.
        drift = (drift - self.lower.term.derivative("t", run)) / stretch
        drift -= (Term(self.axis) - self._ends[0]) * (stretch.derivative("t", run) / stretch)
        return Formula(drift), Formula(variance / stretch**2), Formula(rate)

    def solver_key(self, key: str) -> Mapping[str, Any]:
        """The mapping under a solver's key or a measure, such as ``probes``."""
        return self._family.keys.get(key) or (self._family.measure or {}).get(key) or {}


def separated(formulas: Sequence[Formula], axis: str) -> tuple[dict[str, Formula], list[Formula]]:
    """Return the largest parts that ignore the axis, by new names, and the formulas in those."""
    names: dict[Tree, str] = {}

    def named(tree: Tree) -> Tree:
        if tree == axis or not expression.names(tree):
            return tree
        if isinstance(tree, tuple) and axis in expression.names(tree):
            return tree[0], *map(named, tree[1:])
        return names.setdefault(tree, f"#{len(names)}")

    outer = [Formula(Term(named(formula.term.tree))) for formula in formulas]
    return {name: Formula(Term(tree)) for tree, name in names.items()}, outer


def spread(columns: Columns) -> dict[str, Any]:
    """The parameters as ``(cases, 1)``, so that they broadcast against the nodes."""
    return {name: column[:, None] for name, column in columns.items()}
