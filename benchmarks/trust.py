"""Is every result right or flagged? ``python -m benchmarks.trust [count] [first seed]``.

It solves the random suite, lists the trials that break a criterion, and gives three figures:

covered       the true error is within 3 times the estimate; to be at least 95%
silent        more than 3% wrong, with no warning; to be none
false alarms  better than 0.1%, with a warning; to be under 5%

A series over time draws its warning at ten times the error, so the last two have ten times the
limits for it.

``python -m benchmarks.trust tolerance [first seed] [last seed + 1]`` solves it by ``tolerance``.

``python -m benchmarks.trust features [first seed] [last seed + 1] [family ...]`` solves the
families with bursts, points, poles and the like: with given nodes and steps, and by ``tolerance``.
"""

import itertools
import math
import sys
import time
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from benchmarks.suite import COUNT, FAMILIES, FEATURES, Trial, draw, draw_feature
from dfadi_core import ConvergenceError, SolverWarning

FACTOR, WRONG, ACCURATE = 3, 3e-2, 1e-3
FEATURE_BUDGET = 5e8
RESOLVED = 1e-8
"""The accuracy of the suite's answers: a smaller error cannot be held against an estimate."""


def covers(error: float, estimate: float) -> bool:
    """Whether an estimate is large enough. A missing one, NaN, never is."""
    return error <= FACTOR * estimate + RESOLVED


@dataclass(frozen=True)
class Outcome:
    trial: Trial
    error: float
    estimate: float
    warnings: tuple[str, ...]
    expectations: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The absolute error of each expectation, and its estimate."""
    series: float = 0.0
    """The largest error of a series over its whole time, relative to its peak."""

    @property
    def worst(self) -> float:
        """The largest of the errors that a tolerance bounds."""
        relative = (e / abs(self.trial.expected[k]) for k, (e, _) in self.expectations.items())
        return max([self.error, self.series, *relative])

    @property
    def covered(self) -> bool:
        return covers(max(self.error, self.series), self.estimate)

    @property
    def wrong(self) -> bool:
        return self.error > WRONG or self.series > 10 * WRONG

    @property
    def accurate(self) -> bool:
        return self.error < ACCURATE and self.series < 10 * ACCURATE

    @property
    def silent(self) -> bool:
        return self.wrong and not self.warnings

    @property
    def false_alarm(self) -> bool:
        return self.accurate and bool(self.warnings)

    @property
    def faults(self) -> list[str]:
        """The criteria that this trial breaks."""
        broken = {
            "uncovered": not self.covered,
            "silent": self.silent,
            "false alarm": self.false_alarm,
        }
        broken |= {f"{name} uncovered": not covers(*e) for name, e in self.expectations.items()}
        return [name for name, is_broken in broken.items() if is_broken]

    def __str__(self) -> str:
        trial = self.trial
        nodes = "x".join(map(str, trial.nodes)) or "-"
        return (
            f"{trial.seed:4} {trial.family:15} nodes {nodes:7} "
            f"steps {trial.solver.get('steps', '-'):<3} "
            f"error {self.error:7.1e} series {self.series:7.1e} estimate {self.estimate:7.1e} "
            f"[{', '.join(self.faults)}] "
            f"{trial.kind}{', too narrow' if trial.narrow else ''}: "
            f"{self.warnings[0] if self.warnings else 'no warning'}"
        )


@dataclass(frozen=True)
class Figures:
    trials: int
    covered: int
    wrong: int
    silent: int
    accurate: int
    false_alarms: int

    @property
    def coverage(self) -> float:
        return self.covered / max(self.trials, 1)

    @property
    def false_alarm_rate(self) -> float:
        return self.false_alarms / max(self.accurate, 1)

    @property
    def met(self) -> bool:
        return self.coverage >= 0.95 and self.silent == 0 and self.false_alarm_rate < 0.05

    def __str__(self) -> str:
        return (
            f"covered {self.covered:3}/{self.trials:<3} {self.coverage:6.1%}   "
            f"silent {self.silent:3}/{self.wrong:<3}   "
            f"false alarms {self.false_alarms:3}/{self.accurate:<3} {self.false_alarm_rate:6.1%}"
        )


def judge(trial: Trial, **keys: Any) -> Outcome:
    """Solve one trial, with any further solver keys, and compare it with its answer."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SolverWarning)  # the result lists them
        try:
            result = trial.solve(**keys)
        except ConvergenceError as failure:  # no number, and loudly so
            return Outcome(trial, math.inf, math.inf, (f"ConvergenceError: {failure}",))
    stated: Any = result.attrs if trial.steady else result
    return Outcome(
        trial,
        trial.error(result),
        float(stated.get("error_estimate", math.nan)),
        tuple(result.attrs.get("warnings", ())),
        {
            name: (error, float(stated.get(f"expected_{name}_error", math.nan)))
            for name, error in trial.expectation_errors(result).items()
        },
        max((error(result) for error in trial.series), default=0.0),
    )


def run(seeds: Iterable[int] = range(COUNT)) -> list[Outcome]:
    return [judge(draw(seed)) for seed in seeds]


def figures(outcomes: Sequence[Outcome]) -> Figures:
    return Figures(
        trials=len(outcomes),
        covered=sum(outcome.covered for outcome in outcomes),
        wrong=sum(outcome.wrong for outcome in outcomes),
        silent=sum(outcome.silent for outcome in outcomes),
        accurate=sum(outcome.accurate for outcome in outcomes),
        false_alarms=sum(outcome.false_alarm for outcome in outcomes),
    )


def by_tolerance(seeds: Iterable[int]) -> bool:
    """Print how the trials do with no nodes and steps, at tolerances from 1e-3 to 1e-6."""
    ratios, warned = [], 0
    for trial in (draw(seed).without_resolution() for seed in seeds):
        if trial.narrow:
            continue
        tolerance = 10.0 ** -(3 + trial.seed // len(FAMILIES) % 4)
        outcome = judge(trial, tolerance=tolerance)
        ratio = outcome.worst / tolerance
        if outcome.warnings or ratio > 1:
            print(f"tolerance {tolerance:g}, {ratio:.2f} times: {outcome}", flush=True)
        warned += bool(outcome.warnings)
        ratios += [ratio] * (not outcome.warnings)
    once, twice = (sum(ratio <= factor for ratio in ratios) for factor in (1, 2))
    print(f"{warned} warn; of {len(ratios)} others {once} are within it, and {twice} within twice")
    met = once >= 0.9 * len(ratios) and twice >= 0.99 * len(ratios)
    return met and warned < 0.05 * (warned + len(ratios))


def by_features(first: int = 0, stop: int = 20, families: Sequence[str] = ()) -> bool:
    """Print how the families with features do. None may be silently wrong, by either measure.

    By a tolerance, a result is wrong at twice that, and a warning is false if it is within it.
    """
    given, silent, false_alarms, warned = list[Outcome](), 0, 0, 0
    for family, seed in itertools.product(families or FEATURES, range(first, stop)):
        trial = draw_feature(family, seed)
        if trial.nodes:
            given.append(judge(trial))
            if given[-1].silent or given[-1].false_alarm:
                print(given[-1], flush=True)
        tolerance = 10.0 ** -(3 + seed % (4 if len(trial.problem["axes"]) == 1 else 1))
        outcome = judge(trial.without_resolution(), tolerance=tolerance, budget=FEATURE_BUDGET)
        if (ratio := outcome.worst / tolerance) > 2 or outcome.warnings:
            print(f"tolerance {tolerance:g}, {ratio:.2f} times: {outcome}", flush=True)
        warned += bool(outcome.warnings)
        silent += ratio > 2 and not outcome.warnings
        false_alarms += ratio <= 1 and bool(outcome.warnings)
    count, found = len(families or FEATURES) * (stop - first), figures(given)
    print(f"given nodes and steps: {found}")
    print(f"by tolerance: of {count}, {warned} warn, {false_alarms} falsely; {silent} are silent")
    alarms = (false_alarms + found.false_alarms) / (count + found.accurate)
    return silent + found.silent == 0 and alarms < 0.02


def main(count: int = COUNT, first: int = 0) -> int:
    """Print the report. The exit status is 1 if the figures fall short."""
    began = time.perf_counter()
    outcomes = run(range(first, first + count))
    for outcome in outcomes:
        if outcome.faults:
            print(outcome)
    groups = {family: [o for o in outcomes if o.trial.family == family] for family in FAMILIES}
    groups |= {"(too narrow)": [o for o in outcomes if o.trial.narrow], "all": outcomes}
    print()
    for name, group in groups.items():
        print(f"{name:16} {figures(group)}")
    expectations = [covers(*pair) for o in outcomes for pair in o.expectations.values()]
    print(f"{'expectations':16} covered {sum(expectations):3}/{len(expectations)}")
    print(f"{time.perf_counter() - began:.0f} s")
    return 0 if figures(outcomes).met else 1


if __name__ == "__main__":
    if sys.argv[1:2] == ["features"]:
        first, stop = map(int, sys.argv[2:4] or ["0", "20"])
        sys.exit(not by_features(first, stop, sys.argv[4:]))
    if sys.argv[1:2] == ["tolerance"]:
        sys.exit(not by_tolerance(range(*map(int, sys.argv[2:] or [str(COUNT)]))))
    sys.exit(main(*map(int, sys.argv[1:3])))
