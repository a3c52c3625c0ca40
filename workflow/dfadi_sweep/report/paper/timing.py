"""The time of a step. A sweep's wall times are too noisy for it, so its cases are timed again."""

import json
import time
from typing import Any

import numpy as np
import pandas as pd

from dfadi_sweep.evaluation.case import Case
from dfadi_sweep.report.charts.curves import Chart, Curve, Palette, Panel
from dfadi_sweep.report.charts.drawing import Picture, Sheet
from dfadi_sweep.report.paper.audit import NOT_COMPARABLE, Claim, unchecked
from dfadi_sweep.report.variables import Variable
from dfadi_sweep.study.titles import of_label
from dfadi_sweep.tables.results import StudyTable

STUDY = "cost"
Times = list[dict[str, Any]]  # n, method, round, and the milliseconds of a step

_ROUNDS = 5
_PUBLISHED = {48: 9.9, 96: 15.7, 160: 19.7, 240: 32.0}  # the paper's ratios, by mesh
_RATIO = "ratio of the first two"
_STATEMENT = "In the paper's tests DF-ADI is 10 to 32 times faster than the Krylov exponential."
_METHOD = (
    f"The processor time of a step, on one thread: the median of {_ROUNDS} rounds in which the "
    "methods take turns. The set-up, timed by a run of one step, is taken off."
)


def _seconds(case: Case) -> float:
    from dfadi_core.surface import run

    began = time.thread_time()
    run(case.problem, case.settings, threads=1)
    return time.thread_time() - began


def measure(study: StudyTable) -> Times:
    """Nothing, for any other study than the paper's."""
    ours = study.name == STUDY and study.dims == ["n", "variant"]
    if not (ours and study.stored.size == len(study.frame)):
        return []
    runs = []
    for row, entry in study.entries(study.stored, lambda *_: False):
        content = json.loads(entry.case)
        steps, content["solver"]["steps"] = content["solver"]["steps"], 1
        content["problem"]["horizon"] /= steps
        runs.append((row, Case.from_text(entry.case), Case.from_text(json.dumps(content)), steps))
    found = []
    for turn in range(_ROUNDS):
        for row, whole, short, steps in sorted(runs, key=lambda run: run[0]):
            if not turn:
                _seconds(short)  # which loads its kernels
            labels = {"n": int(study.columns["n"][row]), "method": study.columns["variant"][row]}
            step = (_seconds(whole) - _seconds(short)) / max(steps - 1, 1)
            found.append(labels | {"round": turn, "ms": 1000 * step})
    return found


def _by_round(times: Times) -> pd.DataFrame:
    return pd.DataFrame(times).pivot_table("ms", ["n", "round"], "method", sort=False)


def table(times: Times) -> pd.DataFrame:
    rounds = _by_round(times)
    shown = rounds.groupby("n").median().map(lambda ms: float(f"{ms:.3g}"))
    medians = shown.rename(columns=lambda name: f"{of_label(name, {})}, ms")
    if {"exponential", "pade02"} <= set(rounds):
        ratios = (rounds["exponential"] / rounds["pade02"]).groupby("n")
        medians[_RATIO] = (shown["exponential"] / shown["pade02"]).round(1)
        ends = zip(ratios.min(), ratios.max(), strict=True)
        medians["in single rounds"] = [f"{low:.1f} to {high:.1f}" for low, high in ends]
        medians["in the paper"] = medians.index.map(_PUBLISHED)
    return medians.reset_index()


def claim(times: Times) -> Claim:
    if not times or "in the paper" not in (found := table(times)):
        return unchecked(STUDY, _STATEMENT)
    ratios = "; ".join(
        f"{ours} at N = {n} (theirs {theirs})"
        for n, ours, theirs in zip(found["n"], found[_RATIO], found["in the paper"], strict=True)
    )
    evidence = (
        "That is a ratio of the authors' two programs, which were not run here, and it depends on "
        f"how each is coded. Between ours, which share their compiled kernels, it is {ratios}."
    )
    return Claim(STUDY, _STATEMENT, NOT_COMPARABLE, evidence)


def picture(study: StudyTable, times: Times) -> Picture | None:
    medians = _by_round(times).groupby("n").median()
    sheet, n, methods = (
        Sheet(study.file),
        medians.index.to_numpy(float),
        np.arange(medians.shape[1]),
    )
    palette = Palette(sheet, Variable("", methods, list(medians), ordered=False), methods)
    lines = [Curve(np.full(n.size, k), n, medians.iloc[:, k].to_numpy()) for k in methods]
    chart = Chart(Variable("nodes on each axis", n), "milliseconds a step", "log", "log")
    chart.draw(sheet, palette, [Panel("", lines)])
    return sheet.finish("times", _METHOD)
