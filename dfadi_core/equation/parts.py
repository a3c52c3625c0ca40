"""Which parts of an operator change with time, and keeping each part for as long as it holds.

A part is known by its role. That is the number of an axis for its block, ``("wide", axis)`` for a
wide stencil's remainder, or a name such as ``"cross"``.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

from dfadi_core.algebra.banded import Banded
from dfadi_core.recent import Built, Latest
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem


class Parts:
    """The base of an ``Equation``. The block of the axis ``discounted`` holds the discount."""

    def __init__(self, problem: Problem, discounted: int) -> None:
        self.problem, self.discounted = problem, discounted
        self._moving = self._moving_roles() if problem.depends_on_time() else set()
        self._latest = Latest()
        # For each role, this gives the block of a time, or None if that was not assembled ahead.
        self.assembled_ahead: dict[Hashable, Callable[[float], Banded | None]] = {}

    def discount_in(self, axis: int) -> Field | None:
        return self.problem.discount if axis == self.discounted else None

    def moves(self, role: Hashable) -> bool:
        """Say whether a part changes with time."""
        return role in self._moving

    def version(self, role: Hashable, time: float) -> object:
        """Return a key that is equal at two times if the part is then one and the same object.

        For a block that was assembled ahead, the key is that block. Its numbers do change: it
        holds those of the time for which it was last asked.
        """
        return role in self._moving and (self._ahead(role, time) or (time,))

    def _at(
        self, role: Hashable, time: float, build: Callable[..., Built], *arguments: Any
    ) -> Built:
        """Return ``build(*arguments)``, which is called again only if the part has changed."""
        return self._latest(role, role in self._moving and (time,), build, *arguments)

    def _ahead(self, role: Hashable, time: float) -> Banded | None:
        return blocks(time) if (blocks := self.assembled_ahead.get(role)) else None

    def _moving_roles(self) -> set[Hashable]:
        """Return the roles of the parts that change, for a problem that depends on time."""
        problem, covariance = self.problem, self.problem.covariance
        fields: dict[Hashable, Sequence[Field | None]] = {
            k: (problem.drift[k], covariance[k][k], self.discount_in(k), *axis.given("rate"))
            for k, axis in enumerate(problem.axes.values())
        }
        fields |= {
            "discount": [problem.discount],
            "cross": [covariance[i][j] for i, j in problem.pairs],
            "separated": sum(covariance, ()),
            "switching": problem.varying_rates,
            "jumps": [problem.jumps.intensity] if problem.jumps else [],
        }
        roles = {role for role, own in fields.items() if problem.depends_on_time(None, *own)}
        if problem.regions:  # The cuts of a cross term depend on the other parts.
            roles.add("cross")
        wide = (("wide", axis) for axis in range(len(problem.axes)) if axis in roles)
        return roles | {"transport", *wide}
