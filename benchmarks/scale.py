"""``make bench-scale``: the pipeline against a plain loop, and against itself ten times larger.

Every run is a whole ``dfadi run`` in a new process: start-up, tables and report included.
"""

import contextlib
import dataclasses
import json
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
import numpy as np
import psutil

from benchmarks.problems import double_well, strong
from benchmarks.timing import Row, Table, medians, ms, scipy_loop
from dfadi_core import solve
from dfadi_core.runs.warm_up import warm_up


def _study(folder: Path, count: int, n: int, steps: int) -> Path:
    content = {
        "sweep": {"rho": np.linspace(-0.9, 0.9, count).tolist()},
        "problem": strong(n, "rho"),
        "solver": {"steps": steps},
    }
    path = folder / f"cases-{count}.yaml"
    path.write_text(json.dumps(content))
    return path


def _run(study: Path, expected: str) -> tuple[float, int]:
    """The command's seconds, and the peak memory of the process that drives the sweep."""
    command = [sys.executable, "-m", "dfadi_sweep", "run", str(study), "--workers", "2"]
    command += ["--out", str(study.with_suffix(""))]
    began, peak, driver = time.perf_counter(), 0, None
    process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    while process.poll() is None:
        time.sleep(0.1)
        with contextlib.suppress(psutil.Error):
            if driver is None:
                family = process.children(recursive=True)
                driver = next(
                    (p for p in family if "dfadi_sweep.commands.driver" in p.cmdline()),
                    None,
                )
            else:
                peak = max(peak, _peak_memory(driver))
    seconds, last = time.perf_counter() - began, process.communicate()[0].splitlines()[-1:]
    if last != [expected]:
        raise RuntimeError(f"expected {expected!r}, got {last}")
    return seconds, peak


def _peak_memory(process: psutil.Process) -> int:
    """Linux keeps the peak, which sampling could miss."""
    with contextlib.suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()):
            return 1024 * int(found[1])
    return int(process.memory_info().rss)


def _loops(study: Path, processes: int) -> float:
    """The seconds that plain loops over ``solve`` take, sharing the cases and keeping nothing."""
    code = f"""
import json, sys, dfadi_core
study = json.load(open({str(study)!r}))
for rho in study["sweep"]["rho"][int(sys.argv[1])::{processes}]:
    dfadi_core.solve(study["problem"], **study["solver"], parameters={{"rho": rho}})"""
    began = time.perf_counter()
    loops = [subprocess.Popen([sys.executable, "-c", code, str(k)]) for k in range(processes)]
    if any(loop.wait() for loop in loops):
        raise RuntimeError("a plain loop failed")
    return time.perf_counter() - began


def against_a_loop(folder: Path) -> Iterator[Row]:
    (seconds,) = medians(lambda: solve(strong(96, 0.5), 100), seconds=4)
    study = _study(folder, 2000, 96, round(100 * 0.02 / seconds))  # as many steps as take 20 ms
    rounds = []
    for _ in range(3):
        shutil.rmtree(study.with_suffix(""), ignore_errors=True)
        ours, _ = _run(study, "2000 computed, 0 reused, 0 failed")
        rounds.append((ours, _loops(study, 1), _loops(study, 2)))
    ours, serial, parallel = np.median(rounds, axis=0)
    detail = f"{ms(ours)} against {ms(serial)}"
    yield Row("2,000 cases on two workers, over a serial loop", ours / serial, detail, at_most=0.7)
    yield Row(
        "two plain loops at once, over one: the machine's limit", parallel / serial, ms(parallel)
    )


def small_cases(folder: Path) -> Iterator[Row]:
    problem = double_well(201) | {"drift": "a*x - x^3", "covariance": "noise^2"}
    sweep = {"a": "linspace(0.5, 1.5, 100)", "noise": "linspace(0.8, 1, 100)"}
    study, solver = folder / "wells.yaml", {"steps": 400, "check": False}
    study.write_text(json.dumps({"sweep": sweep, "problem": problem, "solver": solver}))
    (before,) = medians(scipy_loop)
    ours, _ = _run(study, "10000 computed, 0 reused, 0 failed")
    theirs = 10_000 * min(before, *medians(scipy_loop))  # A busy moment must not flatter us.
    measure = "10,000 cases of 201 nodes and 400 steps: a SciPy loop for each, over ours"
    yield Row(measure, theirs / ours, f"{ms(theirs)} against {ms(ours)}", at_least=14)


def _cheap_study(folder: Path, count: int) -> Path:
    """Cases of about a millisecond, so that what is measured is the pipeline."""
    problem = {
        "axes": {"x": {"min": -5, "max": 5, "nodes": 61}},
        "drift": "-rate*x",
        "covariance": "noise^2",
        "initial": {"gaussian": {"mean": 0, "covariance": 0.5}},
        "horizon": 0.01,
    }
    sweep = {"rate": f"linspace(1, 2, {count // 100})", "noise": "linspace(0.8, 1, 100)"}
    path = folder / f"cheap-{count}.yaml"
    solver = {"steps": 2, "check": False}
    path.write_text(json.dumps({"sweep": sweep, "problem": problem, "solver": solver}))
    return path


def tenfold(folder: Path) -> Iterator[Row]:
    small, large = (_cheap_study(folder, count) for count in (10_000, 100_000))
    time_small, memory_small = _run(small, "10000 computed, 0 reused, 0 failed")
    time_large, memory_large = _run(large, "100000 computed, 0 reused, 0 failed")
    again, _ = _run(large, "0 computed, 100000 reused, 0 failed")
    files = sum(path.is_file() for path in large.with_suffix("").rglob("*"))
    detail = f"{ms(time_large)} against {ms(time_small)}"
    yield Row("time, 100,000 over 10,000 cases", time_large / time_small, detail, at_most=11)
    detail = f"{memory_large / 2**20:.0f} MiB against {memory_small / 2**20:.0f} MiB"
    yield Row("the driver's memory, likewise", memory_large / memory_small, detail, at_most=2)
    yield Row("files that 100,000 cases leave", files, "solutions kept", at_most=1999)
    yield Row("their rerun, over the first run", again / time_large, ms(again), at_most=0.1)
    yield _selection(large.with_suffix("") / f"{large.stem}.zarr")


def feeding(folder: Path) -> Iterator[Row]:
    """The CPU time of a driver that also holds the scheduler, as it does for a batch system."""
    from distributed import Client, LocalCluster

    from dfadi_sweep.compute.cluster import dask_settings
    from dfadi_sweep.compute.dispatch import Dispatcher
    from dfadi_sweep.compute.supply import Supply
    from dfadi_sweep.jobs.configuration import Cluster
    from dfadi_sweep.jobs.job import Job
    from dfadi_sweep.stages.plan import Plan

    def driver_seconds(study: Path, shared: bool, singly: bool) -> float:
        """For each case."""
        job = Job(tempfile.mkdtemp(dir=folder), str(study))
        job.output.scratch.mkdir(parents=True)
        plan = Plan(job, study.stem)
        plan.publish()
        whole = plan.batch()
        if singly:  # cases that seem long are a batch each
            whole = whole.of(dataclasses.replace(task, seconds=60) for task in whole.tasks)
        if not shared:
            whole = dataclasses.replace(whole, marker=str(folder / "absent"))
        began = time.process_time()
        for records in dispatcher.solve(whole, threading.Event()):
            plan.add(records)
        return (time.process_time() - began) / len(whole.tasks)

    few, many = _cheap_study(folder, 200), _cheap_study(folder, 3000)
    large = _study(folder, 20, 400, 1)
    options: Any = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options |= {"scheduler_kwargs": {"dashboard": False}, "worker_dashboard_address": None}
    with (
        dask.config.set(dask_settings(Cluster(kind="slurm"))),
        LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        Client(cluster) as client,
        contextlib.closing(Dispatcher(client, Supply(), 60)) as dispatcher,
    ):
        driver_seconds(few, shared=True, singly=False)  # starts the solver processes
        for shared, where in ((True, "a shared folder"), (False, "none")):
            batch, case = (driver_seconds(s, shared, s is few) for s in (few, many))
            detail = f"{ms(batch)} a batch, {1e6 * case:.0f} us a case"
            yield Row(f"cores that one driver feeds with 4 s batches, {where}", 4 / batch, detail)
        megabytes = 2 * 8 * 400**2 / 1e6
        seconds = driver_seconds(large, shared=False, singly=False)
        yield Row("MB of solutions that it saves in a second of CPU", megabytes / seconds, "")


def _selection(store: Path) -> Row:
    from dfadi_sweep import open_results

    def bytes_read() -> int:
        return int(psutil.Process().io_counters().read_chars)

    open_results(store).solution(rate=1, noise=0.8).load()  # so that imports are not counted
    before = bytes_read()
    open_results(store).solution(rate=2, noise=1).load()
    read, total = bytes_read() - before, sum(path.stat().st_size for path in store.rglob("*"))
    detail = f"{read / 2**20:.1f} MiB of {total / 2**20:.0f} MiB, index included"
    return Row("share of the store read to open it and load one solution", read / total, detail)


def main(parts: list[str]) -> None:
    warm_up()  # fills the cache of compiled kernels for every process that follows
    table = Table("scale")
    for measure in (against_a_loop, small_cases, tenfold, feeding):
        with tempfile.TemporaryDirectory() as folder:
            for row in measure(Path(folder)) if not parts or measure.__name__ in parts else ():
                table.add(row)


if __name__ == "__main__":
    main(sys.argv[1:])
