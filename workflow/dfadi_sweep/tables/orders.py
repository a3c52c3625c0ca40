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
        if all(members.size == 1 for members in lines):
            # The levels have names, such as coarse and fine, and those must not split the lines.
            lines = list(
                np.argsort(study.family([along]), kind="stable").reshape(
                    -1, study.dataset.sizes[along]
                )
            )
        for members in lines:
            members = members[np.isin(members, shown)]
            if found := coarse_to_fine(study, members[is_solved[members]]):
                self._lines.append(found)
            if members.size:
                self.finest.add(self._finest_of(members, found[1]) if found else int(members[-1]))

    def _finest_of(self, members: np.ndarray, solved: np.ndarray) -> int:
        """Return the finest of a line's cases, of which ``solved`` run from coarse to fine.

        A case that failed has no mesh size, yet it must not pass its place to a coarser one. So
        the cases are ranked by a swept number that moves one way as they are refined, or else by
        their places in the sweep.
        """
        study = self._study
        names = [name for name in study.labels if study.dataset[name].dims == (self._along,)]
        numbers = [study.columns[name] for name in names if name != self._along]
        for values in (*numbers, study.columns[self._along], study.positions(self._along)):
            for sign in (1, -1) if values.dtype.kind in "if" else ():
                if (sign * np.diff(values[solved]) > 0).all():
                    return int(members[np.nanargmax(sign * values[members])])
        return int(solved[-1] if members[-1] in solved else members[-1])

    def rates(self, expression: str, last: bool) -> np.ndarray:
        """Return each case's rate from the next coarser one; with ``last``, only the finest's.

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
