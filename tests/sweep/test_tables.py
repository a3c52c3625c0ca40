"""Rates, verdicts, and labels that stay text."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from dfadi_sweep.jobs.job import Job
from dfadi_sweep.tables import formats
from dfadi_sweep.tables.comparison import verdict
from dfadi_sweep.tables.latex import to_latex
from dfadi_sweep.tables.rates import refinements
from dfadi_sweep.tables.results import StudyTable
from studies import SMALL, compute, present, write


def test_rates_follow_the_refinement_in_any_order(tmp_path):
    sweep = {
        "sigma": [1],
        "n": [81],
        "factor": ["backward-euler", "crank-nicolson"],
        "m": [160, 40, 80],
    }
    solver = {"scheme": "df-adi", "factor": "$factor", "steps": "m"}
    study = StudyTable(
        compute(write(tmp_path, sweep=sweep, solver=solver, reference="exact-in-time"))[1]
    )
    lines = refinements(study)
    assert [(line.along, line.against) for line in lines] == [("m", "step_size")] * 2
    np.testing.assert_allclose(
        [[*line.rates[1:], line.fitted] for line in lines], [[1] * 3, [2] * 3], atol=0.02
    )


def test_a_sweep_of_the_horizon_has_no_rate(tmp_path):
    text = SMALL.replace("horizon: 0.25", "horizon: sigma").replace("[41, 81]", "[41]")
    assert not refinements(StudyTable(compute(write(tmp_path, text))[1]))


@pytest.mark.parametrize(
    "computed, rtol, expected",
    [
        (-2.001, "0.001", "matched"),
        (-2.003, "0.001", "differing"),
        (np.nan, "0.1", "differing"),
        (-2.0, "", "not comparable"),
    ],
)
def test_verdicts(computed, rtol, expected):
    assert verdict(computed, "-2.0", rtol) == expected


def test_text_cannot_act_in_any_format():
    table = pd.DataFrame(
        {"a_b": ["=1+1", r"\input{x} & 5%", "<b>|", "-1.5"], "value": [-1.5, np.nan, 1e-9, 2.0]}
    )
    rows = list(csv.reader(io.StringIO(formats.to_csv(table))))
    assert rows[1] == ["'=1+1", "-1.5"] and rows[4] == ["-1.5", "2.0"]
    assert r"\textbackslash{}input\{x\} \& 5\%" in to_latex(table)
    assert r"a\_b" in to_latex(table)
    assert r"| \<b\>\| | 1.000e-09 |" in formats.to_markdown(table)


def test_hostile_labels_stay_text_and_inside_the_folder(tmp_path):
    labels = ["<script>alert(1)</script>", "../../escape", r"$\frac{$", "{{ 7*7 }}"]
    sweep = {
        "choice": {label: {"sigma": 1 + k / 10} for k, label in enumerate(labels)},
        "n": [41, 81],
    }
    path = write(tmp_path, sweep=sweep, title=labels[0], description=labels[3])
    compute(path)
    job = Job(str(tmp_path / "out"), str(path))
    present(job)
    page = (tmp_path / "out/small-report.html").read_text()
    assert "<script>alert" not in page and "&lt;script&gt;" in page and "{{ 7*7 }}" in page
    assert page.count("data:image/png") == 4
    assert sorted(p.name for p in tmp_path.iterdir()) == ["out", "study.yaml"]


@pytest.mark.parametrize(
    "changes",
    [{"sweep": None, "parameters": {"theta": 1, "sigma": 1, "n": 41}}, {"keep": "diagnostics"}],
)
def test_reports_without_a_sweep_or_without_solutions(tmp_path, changes):
    path = write(tmp_path, **changes)
    compute(path)
    job = Job(str(tmp_path / "out"), str(path))
    present(job)
    assert "data:image/png" in (tmp_path / "out/small-report.html").read_text()
    assert pd.read_csv(tmp_path / "out/tables/small.csv").error_l2.max() < 5e-3
