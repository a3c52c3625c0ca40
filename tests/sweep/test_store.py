"""What a store holds, and what happens to one that is damaged, old or new."""

import json
import shutil
import threading

import numpy as np
import psutil
import pytest
import xarray as xr

from dfadi_core import solve
from dfadi_sweep import StoreError, open_results
from dfadi_sweep.commands import maintenance
from dfadi_sweep.common import files
from dfadi_sweep.common.layout import Output
from dfadi_sweep.compute.batches import Backlog
from dfadi_sweep.store import index
from dfadi_sweep.study.cases import Task
from dfadi_sweep.study.document import load
from studies import ROOT, SMALL, assert_same_numbers, compute, wait_for, write

FIXTURE = ROOT / "tests/fixtures/format-1"


@pytest.mark.parametrize("ends", ["reflecting", "absorbing", "periodic"])
def test_a_stored_solution_is_what_solve_returns(tmp_path, ends):
    text = SMALL.replace("nodes: n", f"nodes: n, boundary: {ends}").replace(
        "steps: 10", "steps: n - 1"
    )
    path = write(tmp_path, text)
    results = open_results(compute(path)[1])
    for n in (41, 81):
        stored = results.solution(sigma=0.8, n=n)
        assert stored.density.chunks is not None
        parameters = {"theta": 1.5, "sigma": 0.8, "n": n}
        xr.testing.assert_identical(
            stored, solve(load(path).content["problem"], n - 1, parameters=parameters)
        )
    with pytest.raises(KeyError, match="also give n"):
        results.solution(sigma=0.8)
    with pytest.raises(KeyError, match="no value 50"):
        results.solution(sigma=0.8, n=50)


def test_xarray_alone_reads_the_index_and_the_solutions(tmp_path):
    store = compute(write(tmp_path, sweep={"sigma": [0.8, 1], "level": [{"n": 41}]}))[1]
    root = xr.open_zarr(store)
    assert root.attrs["format_version"] == 2 and "numba" in json.loads(root.attrs["versions"])
    assert json.loads(root.attrs["study"])["parameters"] == {"theta": 1.5}
    assert root.n.dims == ("level",) and (root.status == "ok").all()
    case = root.sel(sigma=1, level=0).load()
    pack = xr.open_zarr(store, group=case.solution_group.item())
    assert pack.density.isel(slot=case.solution_slot.item()).equals(
        open_results(store).solution(sigma=1).density
    )
    assert case.solution_group.item() in {
        node.path[1:] for node in xr.open_datatree(store, engine="zarr").subtree
    }


def test_selecting_one_solution_reads_only_that_one(tmp_path):
    sweep = {"sigma": np.linspace(0.5, 1, 20).tolist(), "n": [50_001]}
    text, solver = SMALL.replace("horizon: 0.25", "horizon: 1e-6"), {"steps": 1, "check": False}
    store = compute(write(tmp_path, text, sweep=sweep, solver=solver, reference=None))[1]
    open_results(store).solution(sigma=0.5).load()
    before = psutil.Process().io_counters().read_chars
    size = open_results(store).solution(sigma=1).load().nbytes
    assert psutil.Process().io_counters().read_chars - before < 1.5 * size


def test_small_solutions_share_chunks(tmp_path):
    path = write(tmp_path, sweep={"sigma": np.linspace(0.5, 1, 11).tolist(), "n": [1001]})
    results = open_results(compute(path)[1])
    (group,) = set(results.dataset.solution_group.values.flat)
    assert xr.open_zarr(results.path, group=group).density.chunks[0] == (4, 4, 3)
    for sigma in (0.5, 0.75, 1):
        parameters = {"theta": 1.5, "sigma": sigma, "n": 1001}
        expected = solve(load(path).content["problem"], 10, parameters=parameters)
        xr.testing.assert_identical(results.solution(sigma=sigma), expected)


def test_diagnostics_only_and_back(tmp_path):
    counts, store = compute(write(tmp_path, keep="diagnostics"))
    assert counts == (4, 0, 0) and not list(store.rglob("density"))
    with pytest.raises(StoreError, match="keep: diagnostics"):
        open_results(store).solution(sigma=1, n=41)
    assert compute(write(tmp_path))[0] == (4, 0, 0)
    assert compute(write(tmp_path, keep="diagnostics"))[0] == (0, 4, 0)


def test_measures_and_the_finest_level(tmp_path):
    measure = {"moments": True, "marginals": True, "probes": {"zero": 0.03}}
    sweep = {"sigma": [1], "n": [41, 81, 641]}
    solver = {"steps": 100, "expectations": {"y": "y"}}
    exact = open_results(
        compute(write(tmp_path, sweep=sweep, solver=solver), tmp_path / "exact")[1]
    ).dataset
    measure["decay"] = {"of": "y"}
    path = write(
        tmp_path,
        sweep=sweep,
        solver=solver,
        measure=measure,
        reference="finest",
        derived={"twice": "2*mean_y*theta"},
    )
    results = open_results(compute(path)[1])
    np.testing.assert_allclose(results.dataset.error_l2[0, :2], exact.error_l2[0, :2], rtol=0.02)
    finest = results.dataset.sel(sigma=1, n=641)
    mean, variance = -0.5 * np.exp(-0.375), 1 / 3 - np.exp(-0.75) / 12
    height = np.exp(-((0.03 - mean) ** 2) / 2 / variance) / np.sqrt(2 * np.pi * variance)
    names = ["mean_y", "expected_y", "variance_y", "at_zero", "decay_rate", "twice"]
    np.testing.assert_allclose(
        [finest[k] for k in names], [mean, mean, variance, height, 1.5, 3 * mean], rtol=1e-5
    )
    assert results.solution(n=41).marginal_y.equals(results.solution(n=41).density)


def test_a_case_that_raises_fails_alone_and_is_tried_again(tmp_path):
    """The variance is negative only at a step that validation does not sample."""
    path = write(
        tmp_path, SMALL.replace("sigma^2", "1 - (sigma < 0.9)*2*(0.05 < t < 0.075)"), reference=None
    )
    counts, store = compute(path)
    data = open_results(store).dataset
    assert counts == (2, 0, 2) and data.status.values.tolist() == [["failed"] * 2, ["ok"] * 2]
    assert (
        "not positive semidefinite" in data.reason[0, 0].item()
        and data.min_density[0].isnull().all()
    )
    assert compute(path)[0] == (0, 2, 2)


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    """The store of the small study, to compare with or to copy."""
    return compute(write(tmp_path_factory.mktemp("intact")))[1]


@pytest.mark.parametrize("harm", ["truncate", "delete", "zero"])
@pytest.mark.parametrize(
    "target",
    [
        "solutions/*/density/c*",
        "solutions/*/record/c*",
        "solutions/*/zarr.json",
        "error_l2/c*",
        "n/c*",
        "zarr.json",
    ],
)
def test_damage_is_detected_and_repaired(tmp_path, intact, harm, target):
    path, store = write(tmp_path), shutil.copytree(intact, tmp_path / "out/small.zarr")
    victim = next(store.glob(target))
    content = victim.read_bytes()
    victim.unlink()
    if harm != "delete":
        victim.write_bytes(
            content[: len(content) // 2] if harm == "truncate" else bytes(len(content))
        )
    with pytest.raises((StoreError, ValueError), match=r"damaged|checksum"):
        open_results(store).solution(sigma=1, n=41).load()
    assert compute(path)[0] == ((4, 0, 0) if target.startswith("solutions") else (0, 4, 0))
    assert_same_numbers(store, intact)


def test_plain_xarray_never_reads_a_lost_chunk_as_zeros(tmp_path):
    store = compute(write(tmp_path))[1]
    for pattern in ("solutions/*/density/c*", "min_density/c*", "status/c*"):
        next(store.glob(pattern)).unlink()
    root = xr.open_zarr(store).load()
    assert root.min_density.isnull().all() and (root.status == "missing").all()
    assert xr.open_zarr(store, group=root.solution_group[0, 0].item()).density.isnull().all()


def test_a_reader_sees_only_whole_stores(tmp_path):
    studies = [
        write(tmp_path, SMALL.replace("[41, 81]", n), f"{len(n)}.yaml")
        for n in ("[41]", "[81, 61, 41]")
    ]
    store = compute(studies[0])[1]
    seen = set()

    def write_and_be_seen():
        for path, size in list(zip(studies, (1, 3), strict=True)) * 2:
            compute(path)
            wait_for(lambda size=size: size in seen)

    (writer := threading.Thread(target=write_and_be_seen)).start()
    while writer.is_alive():
        data = open_results(store).dataset
        seen.add(data.sizes["n"])
        assert ((data.node_count == data.n) | (data.status == "missing")).all()
    assert seen == {1, 3}


def test_a_swap_by_two_renames_recovers_from_a_crash_between_them(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_exchange", lambda *_: False)
    store = compute(write(tmp_path))[1]
    store.rename(files.parked(store))
    index.recover(store)
    assert compute(write(tmp_path))[0] == (0, 4, 0)


def test_cleaning_keeps_exactly_the_current_cases(tmp_path, intact):
    compute(write(tmp_path, SMALL.replace("[41, 81]", "[41, 61, 81]")))
    store = compute(write(tmp_path))[1]
    cleaning = maintenance.Cleaning(store)
    assert cleaning.cases == 2
    cleaning.carry_out(tmp_path / "scratch")
    assert_same_numbers(store, intact)
    assert compute(write(tmp_path, SMALL.replace("[41, 81]", "[41, 61, 81]")))[0] == (2, 4, 0)


def test_the_files_of_a_study_are_not_those_of_one_with_a_longer_name(tmp_path):
    owned = {
        "a": {"tables/a.csv", "tables/a.rates.md", "figures/a.results.png", "figures/a.v2.pdf"},
        "a.v2": {"tables/a.v2.csv", "tables/a.v2.rates.md", "figures/a.v2.results.png"},
    }
    for name in set().union(*owned.values()):
        files.write(tmp_path / name, "")
    for study, names in owned.items():
        assert set(maintenance.products(Output(tmp_path), study)) == {tmp_path / n for n in names}


def test_format_1_opens_whole(tmp_path):
    results = open_results(FIXTURE / "small.zarr")
    assert results.dataset.attrs["format_version"] == 1 and (results.dataset.status == "ok").all()
    for sigma in (0.8, 1.0):
        for n in (41, 81):
            density = results.solution(sigma=sigma, n=n).density[-1]
            variance = sigma**2 / 3 + (0.25 - sigma**2 / 3) * np.exp(-0.75)
            exact = np.exp(-((density.y + 0.5 * np.exp(-0.375)) ** 2) / 2 / variance) / np.sqrt(
                2 * np.pi * variance
            )
            error = float(((density - exact) ** 2).integrate("y")) ** 0.5
            assert error == pytest.approx(results.dataset.error_l2.sel(sigma=sigma, n=n).item())
    # A run into it keeps what it held.
    shutil.copytree(FIXTURE, tmp_path / "out")
    store = compute(write(tmp_path))[1]
    assert {p.name for p in (FIXTURE / "small.zarr/solutions").iterdir()} <= {
        p.name for p in (store / "solutions").iterdir()
    }


def test_a_newer_format_or_a_foreign_store_is_refused(tmp_path):
    shutil.copytree(FIXTURE, tmp_path / "out")
    metadata = tmp_path / "out/small.zarr/zarr.json"
    content = json.loads(metadata.read_text())
    content["attributes"]["format_version"] = 3
    metadata.write_text(json.dumps(content))
    with pytest.raises(StoreError, match=r"small\.zarr: this store has format version 3"):
        open_results(metadata.parent)
    metadata.write_text(json.dumps(content | {"attributes": {}}))
    with pytest.raises(StoreError, match="not a dfadi store"):
        open_results(metadata.parent)


@pytest.mark.parametrize("seconds", [0.002, 0.02, 0.1])
def test_small_cases_are_batched_and_costly_ones_go_first(seconds):
    tasks = [Task(str(k), b"", b"", seconds) for k in range(10_000)] + [
        Task("costly", b"", b"", 100)
    ]
    backlog = Backlog(tasks)
    batches = list(iter(lambda: backlog.cut(workers=2), []))
    assert batches[0] == [tasks[-1]] and len(batches) < 100
    assert sorted(task.id for batch in batches for task in batch) == sorted(
        task.id for task in tasks
    )
