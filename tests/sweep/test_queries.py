"""A study with every kind of dimension, run by the command, and what xarray can ask of it."""

import contextlib
import http.server
import pickle
import shutil
import threading
import uuid
import zipfile

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

from dfadi_sweep import StoreError, cli, open_results
from dfadi_sweep.commands import maintenance
from dfadi_sweep.store import format as fmt
from dfadi_sweep.store import index as index_module
from dfadi_sweep.store import packs, stacking
from studies import ROOT, SMALL, compute, dfadi, in_process, write

# What Zarr says to anyone who writes text, or consolidated metadata.
pytestmark = [
    pytest.mark.filterwarnings("ignore:The data type", "ignore:Consolidated metadata"),
    pytest.mark.xdist_group("queries"),  # which share a run
]

STUDY = """\
name: all
sweep:
  start: [left, right]
  sigma: geomspace(0.7, 1, 2)
  quote: table("data/quotes.csv")
  draw: sobol(1, theta=[1, 2], seed=3)
  n: arange(41, 82, 40)
exclude: start == "right" and (city == "Oslo" or n > 50)
parameters: {left: -0.5, right: 0.5}
problem:
  axes:
    y: {min: -5, max: 5, nodes: n}
  drift: -theta*y
  covariance: sigma^2
  initial: {gaussian: {mean: start, covariance: spread}}
  horizon: 0.25
solver: {steps: 10}
reference: exact
derived: {scaled: error_l2/spread, width: sqrt(spread)}
"""
QUOTES = "Quotes;\ncity;spread\nBern;0,25\n;\nOslo;0,3\n"
FIXTURES = ROOT / "tests/fixtures"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Two runs: the second has a refined range, a new first row and one more draw."""
    folder = tmp_path_factory.mktemp("queries")
    (folder / "data").mkdir()
    quotes, path = folder / "data/quotes.csv", write(folder, STUDY)
    quotes.write_text(QUOTES, "utf-16")
    compute(path)
    write(folder, STUDY.replace("1, 2)", "1, 3)").replace("sobol(1", "sobol(2"))
    quotes.write_text(QUOTES.replace("Bern", "Rome;0,4\nBern"), "utf-16")
    # The first run had 10 of these 48 cases.
    done = dfadi("run", path, "--out", folder / "out")
    assert done.last == "38 computed, 10 reused, 0 failed" and "24 cases are excluded" in done.said
    assert "0 missing, 24 excluded" in in_process("status", path, "--out", folder / "out")
    shutil.rmtree(folder / "data")  # the store needs no table
    return folder / "out"


@pytest.fixture(params=["open_zarr", "open_results"])
def index(request, out):
    store = out / "all.zarr"
    return (
        xr.open_zarr(store).load() if request.param == "open_zarr" else open_results(store).dataset
    )


def exact(case, y, t=0.25):
    decay = np.exp(-case.theta * t)
    mean = xr.where(case.start == "left", -0.5, 0.5) * decay
    variance = case.spread * decay**2 + case.sigma**2 * (1 - decay**2) / (2 * case.theta)
    return np.exp(-((y - mean) ** 2) / 2 / variance) / np.sqrt(2 * np.pi * variance)


def test_excluded_cases_are_marked_everywhere(out, index):
    left_out = (index.start == "right") & ((index.city == "Oslo") | (index.n > 50))
    assert (index.status == xr.where(left_out, "excluded", "ok")).all()
    assert (index.scaled.isnull() == left_out).all() and (index.width.isnull() == left_out).all()
    assert pd.read_csv(out / "tables/all.csv").status.eq("excluded").sum() == 24
    rates = pd.read_csv(out / "tables/all.rates.csv")
    assert len(rates) == 36 and set(rates.start) == {"left"} and rates["fitted rate"].min() > 3
    assert ">24</b>excluded" in (out / "all-report.html").read_text()
    with pytest.raises(StoreError, match="is excluded"):
        open_results(out / "all.zarr").solution(start="right", sigma=1, city="Oslo", draw=0, n=41)


def test_a_printed_label_selects_its_case(out, index, capsys):
    cli.show(str(out / "all.zarr"))
    markdown = (out / "tables/all.md").read_text().splitlines()
    printed = {
        "show": [line.split()[1] for line in capsys.readouterr().out.splitlines()[2:]],
        "md": [line.split("|")[2] for line in markdown[2:]],
        "csv": pd.read_csv(out / "tables/all.csv").sigma,
    }
    for labels in printed.values():
        chosen = index.sel(sigma=sorted(set(map(float, labels))))
        np.testing.assert_allclose(chosen.sigma, np.geomspace(0.7, 1, 3), rtol=5e-12)


def test_a_typed_label_keeps_all_its_digits(tmp_path, capsys):
    cli.show(str(compute(write(tmp_path, sweep={"sigma": [0.1 + 0.7], "n": [41]}))[1]))
    assert repr(0.1 + 0.7) in capsys.readouterr().out


def test_labels_that_are_off_by_round_off_or_among_expressions(tmp_path):
    sweep = {"sigma": [0.1 + 0.7, 0.9, 1], "theta": [0.5, "1/3"], "n": [9]}
    results = open_results(compute(write(tmp_path, sweep=sweep))[1])
    stacked = results.solutions(sigma=slice(0.8, 0.9), theta=0.5)
    assert stacked.sigma.size == 2 and stacked.theta == "0.5"
    assert stacked.doubtful.all() and (stacked.warnings != "").all()
    with pytest.raises(StoreError, match=r"a folder of them: .*small.zarr"):
        open_results(tmp_path / "out")
    results.dataset.to_zarr(tmp_path / "copy.zarr")
    with pytest.raises(StoreError, match=r"xarray.open_zarr reads it"):
        open_results(tmp_path / "copy.zarr")


def test_ordinary_calls_on_the_index(index, tmp_path):
    good = index.where(index.status == "ok", drop=True)
    assert good.error_l2.count() == 48
    assert list(index.where(index.city == "Oslo", drop=True).spread) == [0.3]
    line = index.error_l2.sel(sigma=1, quote=2, draw=0, n=41)
    assert line.idxmin("start") == "left"
    line.plot(ax=Figure().add_subplot())
    assert index.error_l2.groupby("city").count(...).values.tolist() == [18, 12, 18]
    parts = [index.sel(start=["left"]), index.sel(sigma=[1])]
    joined = xr.concat(
        parts, "run", join="outer", data_vars="all", coords="minimal", compat="equals"
    )
    assert (joined.status == "ok").sum(
        ["start", "sigma", "quote", "draw", "n"]
    ).values.tolist() == [36, 16]
    part = index.sel(start="left", n=[41])
    part.to_zarr(tmp_path / "part.zarr")
    part.to_netcdf(tmp_path / "part.nc")
    for copy in (xr.open_zarr(tmp_path / "part.zarr"), xr.load_dataset(tmp_path / "part.nc")):
        xr.testing.assert_equal(copy, part)


def test_solutions_are_stacked_lazily(out, monkeypatch):
    results, reads, read = open_results(out / "all.zarr"), [], stacking._read
    monkeypatch.setattr(stacking, "_read", lambda *args: reads.append(1) or read(*args))
    stacked = results.solutions(n=81, sigma=[0.7, 1])
    assert stacked.density.dims == ("start", "sigma", "quote", "draw", "time", "y") and not reads
    labels = {"start": "left", "sigma": 1, "quote": 1, "draw": 1}
    np.testing.assert_equal(
        stacked.density.sel(labels).values, results.solution(n=81, **labels).density.values
    )
    assert len(reads) == 1
    assert (stacked.density.isnull() == (stacked.status == "excluded")).all()
    assert abs(stacked.density.sel(time=0.25) - exact(stacked, stacked.y)).max() < 1e-3
    assert results.solutions(n=41, sigma=slice(0.8, None), city="Bern").sizes["sigma"] == 2


def test_differing_meshes_need_coordinates(out):
    results = open_results(out / "all.zarr")
    with pytest.raises(ValueError, match=r"meshes differ along y: .*y=numpy.linspace\(-5, 5"):
        results.solutions()
    stacked = results.solutions(start="left", y=np.linspace(-6, 6, 77), time=0.25).density.load()
    assert (stacked.isnull() == (abs(stacked.y) > 5)).all() and stacked.min() >= 0
    error = abs(stacked - exact(stacked, stacked.y)).max(["sigma", "quote", "draw", "y"])
    assert (error < [1e-2, 1e-3]).all()
    assert "y" not in results.solutions(y=0.1).dims
    for labels, fault, message in [
        ({"yy": [0]}, KeyError, "did you mean 'y'"),
        ({"y": 0, "time": 0.1}, KeyError, "time has no value 0.1"),
        ({"y": "middle"}, ValueError, "expected a finite number"),
        ({"start": "right", "n": 81}, StoreError, "no selected case has a solution"),
    ]:
        with pytest.raises(fault, match=message):
            results.solutions(**labels)


def test_differing_times_and_walls_are_joined(tmp_path):
    text = SMALL.replace("nodes: n", "nodes: 41, boundary: $ends").replace("n: 0.25", "n: T")
    sweep = {"T": [0.2, 0.3], "ends": [["reflecting", "absorbing"], "absorbing", "reflecting"]}
    parameters = {"theta": -3, "sigma": 2}
    path = write(tmp_path, text, sweep=sweep, parameters=parameters, reference=None)
    results = open_results(compute(path)[1])
    stacked = results.solutions().load()
    assert stacked.time.values.tolist() == [0, 0.2, 0.3] and stacked.sizes["step_time"] == 18
    for horizon, ends in [(0.2, 0), (0.3, 1)]:
        one, own = results.solution(T=horizon, ends=ends), stacked.sel(T=horizon, ends=ends)
        for name in ("density", "absorbed", "flux"):
            values = own[name].values
            np.testing.assert_equal(
                values[np.isfinite(values)], one[name].sortby(list(one[name].dims)).values.ravel()
            )
    assert stacked.absorbed.sel(ends=2).isnull().all()


@pytest.mark.parametrize("version, cases", [(1, 4), (2, 3)])
def test_every_format_takes_the_same_calls(tmp_path, version, cases):
    results = open_results(FIXTURES / f"format-{version}/small.zarr")
    index = results.dataset
    assert index.attrs["format_version"] == version
    assert index.where(index.status == "ok", drop=True).error_l2.count() == cases
    for name, data in {
        "one": results.solution(sigma=0.8, n=41),
        "all": results.solutions(n=81),
    }.items():
        data.to_zarr(tmp_path / f"{name}.zarr")
        data.to_netcdf(tmp_path / f"{name}.nc")
        xr.testing.assert_equal(xr.open_zarr(tmp_path / f"{name}.zarr"), data)
        xr.testing.assert_equal(xr.load_dataset(tmp_path / f"{name}.nc"), data)
    density = results.solutions(n=81, time=0.25).density.assign_coords(
        start="left", theta=1.5, spread=0.25
    )
    assert abs(density - exact(density, density.y)).max() < 1e-3


def test_the_newest_fixture_is_laid_out_as_stores_are_now(tmp_path):
    def layout(store):
        pack = fmt.packs(store)[0]
        index = xr.open_zarr(store)
        kinds = {name: (array.dims, array.dtype.kind) for name, array in index.variables.items()}
        attributes = [set(fmt.attributes(group)) for group in (store, store / "solutions", pack)]
        return kinds, attributes, set(packs.descriptions(pack)[0])

    fixture = FIXTURES / f"format-{fmt.FORMAT_VERSION}/small.zarr"
    write(tmp_path, "n,label\n41,coarse\n81,fine\n", "levels.csv")
    kinds, *rest = layout(compute(write(tmp_path, fmt.attributes(fixture)["study"]))[1])
    old_kinds, *old_rest = layout(fixture)
    assert rest == old_rest and old_kinds.items() <= kinds.items()
    assert {kind for name, (_, kind) in kinds.items() if name not in old_kinds} <= {"f"}


def test_cleaning_keeps_exclusions_and_needs_no_table(out, tmp_path):
    store = shutil.copytree(out / "all.zarr", tmp_path / "all.zarr")
    maintenance.Cleaning(store).carry_out(tmp_path / "scratch")
    xr.testing.assert_identical(*(open_results(s).dataset for s in (store, out / "all.zarr")))


def test_a_long_text_cannot_swell_the_index(tmp_path, monkeypatch):
    monkeypatch.setattr(index_module, "_MOST_CHARACTERS", 4 * 50)
    text = SMALL.replace("sigma^2", "1 - 2*(0.05 < t < 0.075)")
    reason = open_results(compute(write(tmp_path, text, reference=None))[1]).dataset.reason
    assert reason.dtype == "U50" and reason[0, 0].item().endswith("...")


def zipped(folder, target, top="", compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(target, "w", compression) as archive:
        for path in sorted(folder.rglob("*")):
            if path.is_file():
                archive.write(path, f"{top}{path.relative_to(folder)}")
    return target


@pytest.fixture
def memory():
    system, root = fsspec.filesystem("memory"), f"/{uuid.uuid4().hex}"
    system.mkdir(root)
    yield system, root
    system.rm(root, recursive=True)


@pytest.mark.parametrize(
    "way", ["zip", "top", "deep", "file://", "file://zip", "memory://", "memory://zip", "chain"]
)
def test_a_zip_or_a_url_reads_like_the_folder(tmp_path, memory, way):
    store, (system, root) = FIXTURES / "format-2/small.zarr", memory
    top = {"top": "small.zarr/", "deep": "results/small.zarr/", "chain": "a/"}.get(way, "")
    archive = zipped(store, tmp_path / "my store.zip", top)
    system.put(str(store), f"{root}/small.zarr", recursive=True)
    system.put(str(archive), f"{root}/small.zip")
    place = {
        "file://": f"file://{store}",
        "file://zip": f"file://{archive}",
        "memory://": f"memory:/{root}/small.zarr/",
        "memory://zip": f"memory:/{root}/small.zip",
        "chain": f"zip://a::{archive}",
    }.get(way, archive)
    results, expected = open_results(place), open_results(store)
    xr.testing.assert_identical(results.dataset, expected.dataset)
    xr.testing.assert_identical(*(r.solution(sigma=1, n=81) for r in (results, expected)))
    sent = pickle.loads(pickle.dumps(results.solutions(y=[0, 0.1])))
    xr.testing.assert_identical(sent, expected.solutions(y=[0, 0.1]))


def test_a_bad_zip_or_url_is_refused(tmp_path):
    both = tmp_path / "both"
    for name in ("a.zarr", "b.zarr"):
        shutil.copytree(FIXTURES / "format-2/small.zarr", both / name)
    whole = zipped(both / "a.zarr", tmp_path / "whole.zip", compression=zipfile.ZIP_STORED)
    chunk = next(both.glob("a.zarr/error_l2/c*"))
    data = whole.read_bytes()
    (tmp_path / "cut.zip").write_bytes(data[:-100])
    (tmp_path / "rot.zip").write_bytes(data.replace(chunk.read_bytes(), chunk.read_bytes()[::-1]))
    chunk.unlink()
    for place, message in [
        (zipped(both, tmp_path / "both.zip"), r"several stores \(a.zarr, b.zarr\).*zip://a.zarr::"),
        (zipped(both / "a.zarr/n", tmp_path / "other.zip"), "holds no dfadi store"),
        (zipped(both / "a.zarr", tmp_path / "lost.zip"), "damaged.*is missing"),
        (tmp_path / "rot.zip", "damaged.*checksum"),
        (tmp_path / "cut.zip", "whole zip file"),
        (tmp_path / "absent.zip", "no such store"),
        ("memory://absent.zarr", "no such store"),
        ("nonsense://a.zarr", "cannot be opened"),
    ]:
        with pytest.raises(StoreError, match=message):
            open_results(place)


@contextlib.contextmanager
def served(folder, asked):
    """A web server that knows no ranges, and that fails on the files of `broken.zarr`."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def __init__(self, *arguments):
            super().__init__(*arguments, directory=folder)

        def send_head(self):
            asked.append((self.command, self.path))
            if "broken.zarr/status/c" in self.path:
                return self.send_error(503)
            return super().send_head()

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    "form",
    ["{}/a.zarr", "{}/a.zarr/?key=a/b", "simplecache::{}/a.zarr?key=a/b", "{}/a.zip?key=a/b"],
)
def test_a_store_on_a_plain_web_server(tmp_path, form):
    pytest.importorskip("aiohttp")
    store, asked = shutil.copytree(FIXTURES / "format-2/small.zarr", tmp_path / "a.zarr"), []
    zipped(store, tmp_path / "a.zip")
    with served(tmp_path, asked) as host:
        results, expected = open_results(form.format(host)), open_results(store)
        xr.testing.assert_identical(results.dataset, expected.dataset)
        sent = pickle.loads(pickle.dumps(results.solution(sigma=1, n=81)))
        xr.testing.assert_identical(sent, expected.solution(sigma=1, n=81))
        before = len(asked)
        open_results(form.format(host))
    assert "key" not in results.path
    assert all(path.endswith("?key=a/b") == ("key" in form) for _, path in asked)
    assert ("GET" in dict(asked[before:])) != ("cache" in form)


@pytest.mark.parametrize("cache", ["", "simplecache::"])
def test_a_failing_server_is_told_from_a_damaged_store(tmp_path, cache):
    pytest.importorskip("aiohttp")
    for name in ("broken.zarr", "lost.zarr"):
        shutil.copytree(FIXTURES / "format-2/small.zarr", tmp_path / name)
    (tmp_path / "lost.zarr/status/c.0.0").unlink()
    with served(tmp_path, []) as host:
        for name, message in [("broken", "cannot be read: Service"), ("lost", "damaged.*missing")]:
            with pytest.raises(StoreError, match=message):
                open_results(f"{cache}{host}/{name}.zarr")
