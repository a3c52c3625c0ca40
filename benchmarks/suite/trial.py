"""One problem, the keys to solve it with, and the means to judge the result."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import dfadi_core
from benchmarks.suite.errors import Result


@dataclass(frozen=True)
class Trial:
    kind: str
    """What it is within its family, in words."""
    problem: dict[str, Any]
    solver: dict[str, Any]
    error: Callable[[Result], float]
    """The true error of a result on any nodes, in the norm of ``error_estimate``."""
    expected: dict[str, float] = field(default_factory=dict)
    """The exact value at the horizon of each of ``solver["expectations"]``."""
    series: list[Callable[[Result], float]] = field(default_factory=list)
    """The true error of each series over its whole time."""
    middle_third: str | None = None
    """The axis, if any, whose walls spoil the answer, so that only its middle third is judged."""
    narrow: bool = False
    """The domain is too narrow on purpose, and the answer is that of the whole line."""
    family: str = ""
    seed: int = 0

    @property
    def steady(self) -> bool:
        """Whether this is a problem for ``stationary``."""
        return "horizon" not in self.problem

    @property
    def nodes(self) -> tuple[int, ...]:
        """The number of nodes on each axis that states one."""
        return tuple(axis["nodes"] for axis in self.problem["axes"].values() if "nodes" in axis)

    def solve(self, **keys: Any) -> Result:
        """Run the solver; ``keys`` add to those of the trial, or replace them."""
        run = dfadi_core.stationary if self.steady else dfadi_core.solve
        return run(self.problem, **(self.solver | keys))

    def expectation_errors(self, result: Result) -> dict[str, float]:
        """The absolute error of each expectation at the horizon."""
        return {
            name: abs(float(result[f"expected_{name}"][-1]) - exact)
            for name, exact in self.expected.items()
        }

    def without_resolution(self) -> "Trial":
        """The same trial with no ``nodes``, ``cluster`` or ``steps``, to solve by ``tolerance``."""
        axes = {
            name: {key: value for key, value in axis.items() if key not in ("nodes", "cluster")}
            for name, axis in self.problem["axes"].items()
        }
        solver = {key: value for key, value in self.solver.items() if key != "steps"}
        return replace(self, problem=self.problem | {"axes": axes}, solver=solver)
