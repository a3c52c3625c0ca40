"""What a study's search costs beside the plain solves that it makes."""

import warnings
from collections.abc import Iterator
from typing import Any

from benchmarks.problems import strong
from benchmarks.timing import Row, medians, ms
from dfadi_core import solve
from dfadi_sweep.evaluation.run import evaluate
from dfadi_sweep.study.cases import resolve
from dfadi_sweep.study.model import StudyFile


def rows() -> Iterator[Row]:
    problem = strong(64) | {"horizon": "dt"}
    solver: dict[str, Any] = {"scheme": "mcs", "stencil": "df-nodal", "steps": 1}
    search = {"over": {"dt": [0.001, 1]}, "root": "min_density < -1e-12", "tolerance": 1e-4}
    case = resolve(StudyFile.read({"problem": problem, "solver": solver, "search": search}), {})
    count = int(evaluate(case).scalars["search_solves"])

    def solves() -> None:
        for k in range(count):
            solve(problem, parameters={"dt": 0.01 + 1e-4 * k}, threads=1, **solver)

    with warnings.catch_warnings(action="ignore"):  # The paper's stencil is unstable here.
        searching, solving = medians(lambda: evaluate(case), solves)
    detail = f"{ms(searching)} against {ms(solving)} for {count} solves"
    yield Row(
        "a search for the longest positive step, over its solves", searching / solving, detail
    )
