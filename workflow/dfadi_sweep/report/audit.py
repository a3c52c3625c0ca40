"""Testing claims against the results of studies."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfadi_sweep.tables.rates import final_rates
from dfadi_sweep.tables.results import StudyTable

Finding = tuple[Any, str]  # whether the claim holds, and the evidence


class Data:
    """``data("error_l2", factor="pade02")``: a column, for the cases with these labels."""

    def __init__(self, study: StudyTable) -> None:
        self._frame = study.frame.assign(rate=final_rates(study))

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


def audit(tests: Iterable[Test], studies: Mapping[str, StudyTable]) -> list[Claim]:
    claims = []
    for name, statement, test in tests:
        verdict, evidence = "not checked", "Its study was left out or changed, or has failed cases."
        if name in studies and not (studies[name].frame["status"] == "failed").any():
            try:
                holds, evidence = test(Data(studies[name]))
                verdict = "holds" if holds else "does not hold"
            except (LookupError, ValueError):
                pass
        claims.append(Claim(name, statement, verdict, evidence))
    return sorted(claims, key=lambda claim: claim.verdict)
