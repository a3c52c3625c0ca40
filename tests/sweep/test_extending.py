"""Building on a study: copies, reuse between stores, joins by label, and exports."""

from unittest import mock

import numpy as np
import pytest
import xarray as xr

from dfadi_sweep import cli, open_results
from dfadi_sweep.common import layout
from dfadi_sweep.compute import solver
from dfadi_sweep.evaluation.outcome import Outcome
from dfadi_sweep.study.document import load
from dfadi_sweep.tables.comparison import comparison
from dfadi_sweep.tables.results import StudyTable
from studies import SMALL, assert_same_numbers, cases_of, compute, write

TABLE_6 = (layout.PAPER / "cross-convergence.yaml").read_text("utf-8")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return compute(write(tmp_path_factory.mktemp("extending")))[1]


def copy(store, tmp_path, name, **changes):
    return compute(write(tmp_path, SMALL.replace("small", name), **changes), store.parent)


def test_a_copy_computes_only_what_it_adds_and_owns_its_cases(store, tmp_path):
    assert copy(store, tmp_path, "more", sweep={"sigma": [0.8, 1, 2], "n": [41]})[0] == (1, 2, 0)
    counts, same = copy(store, tmp_path, "same")
    assert counts == (0, 4, 0)
    assert_same_numbers(same.rename(tmp_path / "alone.zarr"), store)


def test_a_case_without_its_solution_serves_only_a_study_that_keeps_none(store, tmp_path):
    sweep = {"sigma": [0.3], "n": [41]}
    for name, keep, computed in ("a", "diagnostics", 1), ("b", "diagnostics", 0), ("c", None, 1):
        assert copy(store, tmp_path, name, sweep=sweep, keep=keep)[0][0] == computed


def test_a_damaged_store_lends_nothing(tmp_path):
    first = compute(write(tmp_path, sweep={"sigma": [1], "n": [41]}))[1]
    next(first.glob("solutions/*/density/c.*")).write_bytes(b"")
    assert copy(first, tmp_path, "second", sweep={"sigma": [1], "n": [41]})[0] == (1, 0, 0)


def test_moments_come_unasked_and_give_way_to_the_names_of_a_study(store, tmp_path):
    data, decay = open_results(store).dataset.sel(n=81), np.exp(-1.5 * 0.25)
    np.testing.assert_allclose(data.mean_y, -0.5 * decay, rtol=1e-3)
    exact = 0.25 * decay**2 + data.sigma**2 * (1 - decay**2) / 3
    np.testing.assert_allclose(data.variance_y, exact, rtol=1e-3)
    for keys in ({"derived": {"mean_y": "2*sigma"}}, {"measure": {"moments": False}}):
        assert "variance_y" not in cases_of(write(tmp_path, **keys)).result_names


def test_studies_join_by_their_fixed_parameters(store, tmp_path):
    other = copy(store, tmp_path, "slow", parameters={"theta": "1/2"}, titles={"theta": "pull"})[1]
    parts = [open_results(path).dataset for path in (other, store)]
    joined = xr.concat([part.mean_y for part in parts], "theta").sel(sigma=1, n=81)
    np.testing.assert_allclose(joined, -0.5 * np.exp(-joined.theta / 4), rtol=1e-3)
    assert (joined.long_name, joined.theta.long_name) == ("mean of y", "pull")
    assert all("long_name" in array.attrs for array in parts[0].variables.values())


def test_an_export_holds_each_case_on_its_own_mesh(store, tmp_path):
    cli.export(str(store), tmp_path / "all.nc")
    results, exported = open_results(store), xr.load_dataset(tmp_path / "all.nc")
    np.testing.assert_equal(exported.error_l2.values, results.dataset.error_l2.values)
    case = exported.sel(sigma=0.8, n=41)
    density = case.density.dropna("y_index").swap_dims(y_index="y").reset_coords(drop=True)
    xr.testing.assert_equal(density, results.solution(sigma=0.8, n=41).density)
    assert (case.status, case.theta) == ("ok", 1.5)


def faked(folder, text=SMALL, scalars=lambda case: {}, **changes):
    def evaluate(case, *_):
        return Outcome(scalars={"wall_time": 1.0} | scalars(case))

    with mock.patch.object(solver, "evaluate", evaluate):
        return StudyTable(compute(write(folder, text, **changes))[1])


def test_repeat_takes_the_least_time_and_is_part_of_a_case(tmp_path):
    times, sweep = iter([1.0, 5.0, 2.0, 3.0]), {"sigma": [1], "n": [41]}
    for repeat, least in (1, 1.0), (3, 2.0):
        study = faked(
            tmp_path, SMALL, lambda _: {"wall_time": next(times)}, sweep=sweep, repeat=repeat
        )
        assert study.dataset.wall_time.item() == least
    assert next(times, None) is None


def test_the_numbers_inside_a_swept_block_are_coordinates(tmp_path):
    data = faked(tmp_path, (layout.PAPER / "jump-thresholds.yaml").read_text("utf-8")).dataset
    np.testing.assert_equal(data.kernel_std.values, [0.35, np.nan])
    assert data.sel(kernel_eta1=6).kernel == "kou" and data.n == 201


def test_a_keyword_of_xarray_is_pointed_out(tmp_path):
    sweep = {"sigma": [1], "n": [41], "tolerance": [1e-2, 1e-3]}
    (note,) = cases_of(write(tmp_path, sweep=sweep, solver={"tolerance": "tolerance"})).notes
    assert 'Write .sel({"tolerance": ...})' in note


@pytest.mark.parametrize(("rho", "verdict"), [([0.5, 0.95], "matched"), ([0.5], "no such case")])
def test_only_the_papers_own_case_is_compared_with_it(tmp_path, rho, verdict):
    def scalars(case):
        return {"error_l2": 0.1222 if "0.95" in case.text() else 7.0}

    sweep = load(layout.PAPER / "cross-convergence.yaml").content["sweep"]
    sweep = {"rho": rho, "level": sweep["level"][:1], "variant": sweep["variant"]}
    study = faked(tmp_path, TABLE_6, scalars, sweep=sweep)
    cells = comparison([study], {"cross-convergence"}).query("table == 'cross-convergence'")
    assert cells.set_index("case").verdict["n=32 steps=9 factor=pade02"] == verdict
    assert set(cells[cells.case.str.contains("n=44")].verdict) == {"no such case"}
    assert study.dataset.sel({"method": "hv"}).variant == "hv"


def test_a_study_of_the_paper_can_be_copied(tmp_path, capsys):
    cli.init(listing=True)
    assert "cross-convergence         Table 6: " in capsys.readouterr().out
    cli.init("cross-convergence", path := tmp_path / "cross-convergence.yaml")
    assert path.read_text("utf-8") == TABLE_6.replace("convergence", "convergence-copy", 1)
