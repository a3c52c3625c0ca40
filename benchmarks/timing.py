"""Timing, and the table that a benchmark writes."""

import itertools
import platform
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
from scipy.linalg import solve_banded

OUTPUT = Path("results/benchmarks")
_CALLS = itertools.count()


def nudged(value: float) -> float:
    """Return another number each time, so that nothing which depends on it can be reused."""
    return value * (1 + 1e-13 * next(_CALLS))


def scipy_loop() -> None:
    """Make 400 solves with five bands on 201 nodes, which serve as a unit of time."""
    bands, values = np.full((5, 201), -0.1), np.ones(201)
    bands[2] = 1.4
    for _ in range(400):
        values = solve_banded((2, 2), bands, values)


def _seconds(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def medians(*calls: Callable[[], object], seconds: float = 1.5, rounds: int = 5) -> list[float]:
    """The median time of each call. They take turns, so a busy moment slows them all alike.

    Each turn is a short burst whose first call is not counted, so that all run with warm caches.
    A call of over ten seconds is timed only once.
    """
    samples: list[list[float]] = [[] for _ in calls]
    for turn in range(rounds):
        for call, times in zip(calls, samples, strict=True):
            if not times and (first := _seconds(call)) > 10:
                times.append(first)
            if times and min(times) > 10:
                continue
            if turn and min(times) < 0.2:
                call()
            end = time.perf_counter() + seconds / rounds / len(calls)
            while True:
                times.append(_seconds(call))
                if time.perf_counter() > end:
                    break
    return [statistics.median(times) for times in samples]


@dataclass(frozen=True)
class Row:
    measure: str
    ratio: float
    detail: str
    at_least: float | None = None
    at_most: float | None = None

    def markdown(self) -> str:
        target, verdict = "", ""
        if self.at_least is not None:
            target, verdict = (
                f">= {self.at_least:.4g}",
                "met" if self.ratio >= self.at_least else "MISSED",
            )
        if self.at_most is not None:
            target, verdict = (
                f"<= {self.at_most:.4g}",
                "met" if self.ratio <= self.at_most else "MISSED",
            )
        value = f"{self.ratio:.3g}" if self.ratio < 1000 else f"{self.ratio:.0f}"
        return f"| {self.measure} | {value} | {target} | {verdict} | {self.detail} |"


class Table:
    """Prints each row as it is measured, and keeps the file up to date."""

    def __init__(self, name: str) -> None:
        OUTPUT.mkdir(parents=True, exist_ok=True)
        self.path = OUTPUT / f"{name}.md"
        machine = (
            f"{platform.machine()}, {psutil.cpu_count()} cores, Python {platform.python_version()}"
        )
        header = f"{machine}\n\n| measure | result | target | | measured |\n|---|---|---|---|---|"
        self.path.write_text(header + "\n")
        print(header)

    def add(self, row: Row) -> None:
        with self.path.open("a") as handle:
            handle.write(row.markdown() + "\n")
        print(row.markdown(), flush=True)


def ms(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
