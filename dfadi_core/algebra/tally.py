"""Statistics that the parts of a scheme gather during a run."""

from collections import defaultdict


class Tally:
    """Named averages and minima, which become diagnostics of the result, and warnings."""

    def __init__(self) -> None:
        self._sums: defaultdict[str, float] = defaultdict(float)
        self._counts: defaultdict[str, int] = defaultdict(int)
        self._minima: dict[str, float] = {}
        self.notes: list[str] = []

    def add(self, name: str, value: float) -> None:
        self._sums[name] += value
        self._counts[name] += 1

    def lower(self, name: str, value: float) -> None:
        self._minima[name] = min(float(value), self._minima.get(name, float("inf")))

    def summary(self) -> dict[str, float]:
        return {
            name: total / self._counts[name] for name, total in self._sums.items()
        } | self._minima
