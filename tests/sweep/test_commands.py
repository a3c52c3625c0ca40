"""The commands, in processes of their own."""

import pytest
import xarray

import dfadi_sweep
from clusters import DASK_IN_THIS_PROCESS
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.jobs.steps import Step
from studies import SMALL, compute, dfadi, in_process, write

STUDY = """\
name: correlated-ou
parameters: {theta: 1.5}
sweep:
  rho: [0.5, 0.8, 0.95]
  factor: [pade02, crank-nicolson]
  level:
    - {n: 32, steps: 9}
    - {n: 64, steps: 19}
  kernel:
    none: null
    merton: {type: merton, intensity: 3, mean: -0.1, std: 0.35}
problem:
  axes:
    x: {min: -6, max: 6, nodes: n}
    y: {min: -6, max: 6, nodes: n}
  drift: [-theta*x, -(theta + 0.25*cos(0.8*t))*y]
  covariance: [[1, rho], [rho, 1]]
  jumps: $kernel
  initial: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
  horizon: 0.3
solver: {scheme: df-adi, factor: $factor, steps: steps}
"""


@DASK_IN_THIS_PROCESS
def test_run_rerun_and_query_in_an_awkward_folder(tmp_path, tmp_path_factory, monkeypatch):
    folder = tmp_path / "my {study}; $(touch x) 'é'"
    folder.mkdir()
    study = write(folder, STUDY, "my study.yaml")
    arguments = "run", study.relative_to(tmp_path), "--out", folder.name + "/the results"
    (temporary := tmp_path_factory.mktemp("long") / ("x" * 150)).mkdir()
    env = {"TMPDIR": str(temporary), "ZARR_DEFAULT_ZARR_FORMAT": "2"}
    assert dfadi(*arguments, cwd=tmp_path, env=env).last == "24 computed, 0 reused, 0 failed"
    assert dfadi(*arguments, cwd=tmp_path).last == "0 computed, 24 reused, 0 failed"
    out = folder / "the results"
    assert list(tmp_path.iterdir()) == [folder] and sorted(folder.iterdir()) == [study, out]
    data = xarray.open_zarr(out / "correlated-ou.zarr")
    for name in ("status", "min_density", "mass_defect", "wall_time", "error_l2"):
        assert data[name].dims == ("rho", "factor", "level", "kernel")
    assert (data.status == "ok").all() and data.mass_defect.max() < 1e-12
    results = dfadi_sweep.open_results(out / "correlated-ou.zarr")
    solution = results.solution(rho=0.8, factor="pade02", level=1, kernel="none")
    assert solution.density.isel(time=-1).shape == (64, 64)

    # The tables follow an edit, and its undoing.
    write(folder, STUDY.replace("0.8, 0.95]", "0.7]"), study.name)
    monkeypatch.chdir(tmp_path)
    assert in_process(*arguments).endswith("\n8 computed, 8 reused, 0 failed\n")
    assert (out / "tables/correlated-ou.csv").read_text().count("\n0.7,") == 8
    assert compute(write(folder, STUDY, study.name), out)[0] == (0, 24, 0)
    assert not Step(Job(str(out), str(study)), "tabulate", "correlated-ou").is_current()


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("solver", "solver: 1\nsolver", "duplicate key"),
        ("sigma^2", "sigma - 0.9", "sigma=0.8 n=81"),
    ],
)
def test_bad_input_exits_with_2_and_loses_nothing(tmp_path, old, new, message):
    store = compute(write(tmp_path))[1]
    before = (store / "zarr.json").read_bytes()
    path = write(tmp_path, SMALL.replace(old, new))
    said = dfadi("run", path, "--out", store.parent, status=2).said
    assert str(path) in said and message in said
    assert (store / "zarr.json").read_bytes() == before
