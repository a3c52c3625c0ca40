"""Testing claims against the results of studies."""

import contextlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfadi_sweep.tables.comparison import is_the_papers
from dfadi_sweep.tables.rates import final_rates
from dfadi_sweep.tables.results import StudyTable

FAILS, HOLDS, NOT_COMPARABLE, NOT_CHECKED = (
    "does not hold",
    "holds",
    "not comparable",
    "not checked",
)
VERDICTS = FAILS, NOT_COMPARABLE, HOLDS, NOT_CHECKED
Finding = tuple[Any, str]  # whether the claim holds, and the evidence


class Data:
    """``data("error_l2", factor="pade02")``: a column, for the paper's cases with these labels."""

    def __init__(self, study: StudyTable) -> None:
        self._frame = study.frame.assign(rate=final_rates(study))[is_the_papers(study)]

    def __call__(self, column: str, **labels: Any) -> np.ndarray:
        rows = self._frame
        for key, value in labels.items():
            rows = rows[rows[key].isin(value if isinstance(value, list) else [value])]
        if rows.empty:
            raise KeyError(labels)
        return np.asarray(rows[column].to_numpy())


@dataclass(frozen=True)
class Claim:
    study: str
    statement: str
    verdict: str
    evidence: str


Test = tuple[str, str, Callable[[Data], Finding]]  # a study, a statement, and its test


def unchecked(study: str, statement: str) -> Claim:
    cause = "Its study was left out or changed, or has failed cases."
    return Claim(study, statement, NOT_CHECKED, cause)


def audit(tests: Iterable[Test], studies: Mapping[str, StudyTable]) -> list[Claim]:
    claims = []
    for name, statement, test in tests:
        claims.append(unchecked(name, statement))
        if name in studies and not (studies[name].status == "failed").any():
            with contextlib.suppress(LookupError, ValueError):
                holds, evidence = test(Data(studies[name]))
                claims[-1] = Claim(name, statement, HOLDS if holds else FAILS, evidence)
    return claims
