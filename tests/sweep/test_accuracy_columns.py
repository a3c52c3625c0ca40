"""``doubtful`` and the error estimates in an index, and a study's own use of their names."""

import shutil

import numpy as np
import pytest
import xarray as xr

from dfadi_sweep import cli, open_results
from dfadi_sweep.commands import maintenance
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.compute import solver
from dfadi_sweep.evaluation.run import evaluate
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.report.charts import results
from dfadi_sweep.store import index, reader
from dfadi_sweep.tables import quantities
from dfadi_sweep.tables.results import StudyTable
from studies import ROOT, cases_of, compute, present, write

PROBE = {"probes": {"spot": 0}}
NAMES = ["doubtful", "error_estimate", "steps_taken", "outside_mass", "at_spot_error"]


@pytest.fixture(autouse=True)
def known_estimates(monkeypatch):
    """Each estimate is one over the nodes, and only the case of 41 nodes has a warning."""

    def estimated(case, *more):
        outcome, nodes = evaluate(case), case.problem.axes["y"].size
        outcome.notes = ["add nodes"] if nodes == 41 else []
        outcome.scalars |= dict.fromkeys(
            ["error_estimate", *case.error_names().values()], 1 / nodes
        )
        outcome.scalars |= {"steps_taken": 10, "restored_mass": 1e-13 / nodes, "outside_mass": 0.5}
        return outcome

    monkeypatch.setattr(solver, "evaluate", estimated)


def clean(store):
    cleaning = maintenance.Cleaning(store)
    cleaning.carry_out(store.parent / "scratch")
    return cleaning.cases


def test_doubtful_marks_warnings_and_survives_cleaning(tmp_path):
    compute(write(tmp_path, sweep={"sigma": [1], "n": [41, 61, 81]}))
    store = compute(write(tmp_path, sweep={"sigma": [1], "n": [41, 81]}))[1]
    for stale in (1, 0):
        root = xr.open_zarr(store).load()
        assert root.doubtful.dtype == bool and root.doubtful.values.tolist() == [[True, False]]
        assert (root.status == "ok").all() and clean(store) == stale


def test_an_index_without_doubtful_gets_it_from_the_warnings(tmp_path, monkeypatch):
    old = shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "old") / "small.zarr"
    assert "doubtful" not in xr.open_zarr(old)
    assert open_results(old).dataset.doubtful.values.tolist() == [[False] * 2] * 2
    clean(old)
    assert not xr.open_zarr(old).doubtful.any()
    monkeypatch.setattr(index, "displaced", lambda *_: ["doubtful"])
    store = compute(write(tmp_path))[1]
    assert "doubtful" not in xr.open_zarr(store)
    assert reader.open_results(store).dataset.doubtful.values.tolist() == [[True, False]] * 2


def test_formulas_know_the_names(tmp_path):
    derived = {"total": "at_spot_error + error_estimate + doubtful", "absent": "limited_value"}
    data = open_results(compute(write(tmp_path, measure=PROBE, derived=derived))[1]).dataset
    np.testing.assert_allclose(data.total[0], [2 / 41 + 1, 2 / 81])
    assert data.absent.isnull().all()
    with pytest.raises(Refusal, match="unknown name 'at_spot_error'"):
        cases_of(write(tmp_path, derived=derived))


@pytest.mark.parametrize("use", ["parameters", "sweep", "derived"])
def test_a_study_keeps_its_own_meaning_of_a_name(tmp_path, use):
    keys = {"parameters": {"theta": 1.5}, "sweep": {"sigma": [1], "n": [41]}, "derived": {}}
    keys[use] |= {name: [7] if use == "sweep" else 7 for name in NAMES}
    keys["derived"]["total"] = " + ".join(NAMES)
    store = compute(write(tmp_path, measure=PROBE, **keys))[1]
    clean(store)
    study = StudyTable(store)
    assert study.dataset.total.item() == 35
    assert [study.evaluate(name).item() for name in NAMES] == [7] * 5
    assert use == "parameters" or set(NAMES) <= set(study.brief)


@pytest.mark.parametrize("probes", [{"spot": 0, "spot_error": 0}, "$where"])
def test_a_probe_named_like_an_error_is_a_result(tmp_path, probes):
    parameters = {"theta": 1.5, "where": {"spot": 0, "spot_error": 0}}
    study = StudyTable(
        compute(write(tmp_path, measure={"probes": probes}, parameters=parameters))[1]
    )
    assert study.frame["at_spot_error"].equals(study.frame["at_spot"])
    assert "at_spot_error" not in study.accuracy and "at_spot_error_error" in study.accuracy


def test_the_error_of_a_steady_flux_gives_way_too(tmp_path):
    problem = {"axes": {"y": {"min": 0, "max": 1, "nodes": 41, "boundary": "absorbing"}}}
    problem |= {"drift": 0, "covariance": 1, "source": 1, "horizon": "inf"}
    keys = {"problem": problem, "sweep": None, "solver": None, "reference": None}
    study = StudyTable(compute(write(tmp_path, **keys, derived={"flux_y_max_error": 7}))[1])
    assert study.dataset.flux_y_max_error == 7 and quantities.error_of(study, "flux_y_max") is None
    assert quantities.error_of(study, "flux_y_min").tolist() == [1 / 41]


def test_tables_and_figures_stay_brief(tmp_path, capsys):
    path = write(tmp_path, measure={"probes": {"spot": 0, "spot2": 1}})
    store = compute(path)[1]
    job = Job(str(store.parent), str(path))
    present(job)
    cli.show(str(store))
    shown = capsys.readouterr().out
    assert "at_spot at_spot_error at_spot2 at_spot2_error" in " ".join(shown.split())
    for text in (
        shown,
        job.output.table("small", "md").read_text(),
        job.output.report("small").read_text(),
    ):
        assert all(name in text for name in ("doubtful", "error_estimate", "outside_mass"))
        assert "steps_taken" not in text and "restored_mass" not in text
    assert "restored_mass,steps_taken" in job.output.table("small", "csv").read_text()
    (picture,) = results.results(StudyTable(store))
    drawn = [axes.get_ylabel() for axes in picture.figure.axes]
    assert drawn == ["solution at spot", "solution at spot2", "variance of y"]
    calm = compute(write(tmp_path, sweep={"sigma": [1], "n": [81]}))[1]
    assert "doubtful" not in StudyTable(calm).brief
