"""``make bench-scale``: the pipeline against a plain loop, and against itself ten times larger.

Every run is a whole ``dfadi run`` in a new process: start-up, tables and report included.
"""

import contextlib
import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.problems import strong
from benchmarks.timing import Row, Table, medians, ms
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
                    (p for p in family if "dfadi_sweep.stages.server" in p.cmdline()),
                    None,
                )
            else:
                peak = max(peak, driver.memory_info().rss)
    seconds, last = time.perf_counter() - began, process.communicate()[0].splitlines()[-1:]
    if last != [expected]:
        raise RuntimeError(f"expected {expected!r}, got {last}")
    return seconds, peak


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


def tenfold(folder: Path) -> Iterator[Row]:
    small, large = (_study(folder, count, 48, 12) for count in (1000, 10_000))
    time_small, memory_small = _run(small, "1000 computed, 0 reused, 0 failed")
    time_large, memory_large = _run(large, "10000 computed, 0 reused, 0 failed")
    again, _ = _run(large, "0 computed, 10000 reused, 0 failed")
    files = sum(path.is_file() for path in large.with_suffix("").rglob("*"))
    detail = f"{ms(time_large)} against {ms(time_small)}"
    yield Row("time, 10,000 over 1,000 cases", time_large / time_small, detail, at_most=11)
    detail = f"{memory_large / 2**20:.0f} MiB against {memory_small / 2**20:.0f} MiB"
    yield Row("the driver's memory, likewise", memory_large / memory_small, detail, at_most=2)
    yield Row("files that 10,000 cases leave", files, "solutions kept", at_most=1999)
    yield Row("their rerun, over the first run", again / time_large, ms(again), at_most=0.1)
    yield _selection(large.with_suffix("") / f"{large.stem}.zarr")


def _selection(store: Path) -> Row:
    from dfadi_sweep import open_results

    def bytes_read() -> int:
        return int(psutil.Process().io_counters().read_chars)

    open_results(store).solution(rho=-0.9).load()  # so that imports are not counted
    before = bytes_read()
    open_results(store).solution(rho=0.9).load()
    read, total = bytes_read() - before, sum(path.stat().st_size for path in store.rglob("*"))
    detail = f"{read / 2**20:.1f} MiB of {total / 2**20:.0f} MiB, index included"
    return Row("share of the store read to open it and load one solution", read / total, detail)


def main(parts: list[str]) -> None:
    warm_up()  # fills the cache of compiled kernels for every process that follows
    table = Table("scale")
    for measure in (against_a_loop, tenfold):
        with tempfile.TemporaryDirectory() as folder:
            for row in measure(Path(folder)) if not parts or measure.__name__ in parts else ():
                table.add(row)


if __name__ == "__main__":
    main(sys.argv[1:])
