"""The convergence rates of any quantity, between the cases that a table shows."""

import numpy as np

from dfadi_sweep.tables.rates import ROUND_OFF, Refinement, coarse_to_fine, lines_along, refinements
from dfadi_sweep.tables.results import StudyTable


class Orders:
    """The ``shown`` cases of a study, as refinements along one of its dimensions."""

    def __init__(self, study: StudyTable, along: str, shown: np.ndarray) -> None:
        self._study, self._along = study, along
        self._lines: list[tuple[str, np.ndarray]] = []
        self.finest: set[int] = set()
        self.omissions: set[str] = set()  # the reasons for which rates were withheld
        is_solved = np.isin(study.status, ["ok", "diverged"])
        lines = [members for _, _, members in lines_along(study, [along])]
        if all(members.size == 1 for members in lines):  # Each level has a text of its own.
            lines = list(
                np.argsort(study.family([along]), kind="stable").reshape(
                    -1, study.dataset.sizes[along]
                )
            )
        for members in lines:
            members = members[np.isin(members, shown)]
            if found := coarse_to_fine(study, members[is_solved[members]]):
                self._lines.append(found)
            if members.size:  # A last case that failed must not pass its place to a coarser one.
                self.finest.add(
                    int(found[1][-1] if found and is_solved[members[-1]] else members[-1])
                )

    def rates(self, expression: str, last: bool) -> np.ndarray:
        """For each case, the order from the one before. With ``last``, for the finest alone.

        The rates of ``error_l2`` are withheld where the study's own table of rates flags them.
        """
        study, judged = self._study, dict[int, tuple[float, str]]()
        for line in refinements(study) if expression == "error_l2" else ():
            for row, flag in zip(line.rows.tolist(), line.flags, strict=True):
                if line.along == self._along:
                    judged[row] = line.reference, flag
        errors, result = abs(study.evaluate(expression)), np.full(len(study.frame), np.nan)
        if not self._lines:
            self.omissions.add("the cases do not refine the mesh or the step")
        for against, rows in self._lines:
            usable = (study.status[rows] == "ok") & (errors[rows] > ROUND_OFF)
            reference, _ = judged.get(rows[0], (0.0, ""))
            sizes = study.columns[against][rows]
            line = Refinement(
                self._along, {}, rows, against, sizes, errors[rows], usable, reference
            )
            places = dict(zip(rows.tolist(), range(rows.size), strict=True))
            if last:  # A finest case that is the reference has no error, and so no rate of its own.
                places = {rows[-1]: rows.size - 1 - (sizes[-1] == reference)}
            for row, k in places.items():
                _, flag = judged.get(rows[k], (0.0, ""))
                result[row] = np.nan if flag else line.slopes[k]
                self.omissions |= {flag} - {""}
        return result
