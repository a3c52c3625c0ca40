"""Machines that are unlike a developer's: read-only, without flock, or blind to case."""

import ast
import contextlib
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import numpy as np
import psutil
import pytest
from numba.core.caching import UserWideCacheLocator

from clusters import can_unshare, mishaps
from dfadi_core.kernels import compiler
from dfadi_core.runs.warm_up import warm_up
from dfadi_sweep import open_results
from dfadi_sweep.common import files, locks
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.common.layout import Output
from dfadi_sweep.compute.forkserver import ForkServer
from dfadi_sweep.jobs import origins
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.stages.plan import Plan
from studies import ROOT, SMALL, assert_same_numbers, compute, dfadi, wait_for, write


@pytest.mark.system
@pytest.mark.skipif(not can_unshare("--mount"), reason="needs root, for a mount namespace")
def test_a_read_only_installation_and_home(tmp_path):
    (home := tmp_path / "home").mkdir()
    (temporary := tmp_path / "tmp").mkdir()
    script = f'for f in "{ROOT}" "{home}"; do mount -r --bind "$f" "$f"; done; exec "$@"'
    prefix = ["unshare", "--mount", "sh", "-ec", script, "sh"]
    env = {"HOME": str(home), "XDG_CACHE_HOME": f"{home}/.cache", "TMPDIR": str(temporary)}
    study = write(tmp_path)
    expected = compute(study)[1]
    # Compiling all the kernels takes long, so the cache starts with those of all files but one.
    warm_up()
    kernels = Path(compiler.__file__)
    cache = temporary / "dfadi-kernels-0" / UserWideCacheLocator.get_suitable_cache_subpath(kernels)
    cache.mkdir(parents=True)
    cache.parent.chmod(0o700)
    for file in kernels.parent.glob(f"__pycache__/*_{compiler._STAMP}-*.nbc"):
        if not file.name.startswith("pointwise."):
            shutil.copy(file, cache)
    done = dfadi("run", study, cwd=tmp_path, env=env | {"NUMBA_CACHE_DIR": ""}, prefix=prefix)
    assert done.last == "4 computed, 0 reused, 0 failed"
    assert list(cache.glob("pointwise.*.nbc"))
    assert_same_numbers(tmp_path / "results/small.zarr", expected)


KERNEL = """
import sys, numpy
from dfadi_core.kernels.compiler import kernel

@kernel
def half(values):
    return values[0] / 2

assert half(numpy.full(1, 3, sys.argv[1])) == 1.5
print(sum(half.stats.cache_hits.values()))
"""


def test_processes_that_compile_at_once_keep_their_own_code(tmp_path):
    """Each differs from the others in its CPU or in its types."""
    kinds = [("generic", "f8"), ("generic", "i4"), ("", "f8")]
    script = write(tmp_path, KERNEL, "half.py")

    def hits(kinds):
        processes = [
            subprocess.Popen(
                [sys.executable, script, dtype],
                env=os.environ
                | {"NUMBA_CACHE_DIR": str(tmp_path)}
                | ({"NUMBA_CPU_NAME": cpu} if cpu else {}),
                stdout=subprocess.PIPE,
            )
            for cpu, dtype in kinds
        ]
        return [int(process.communicate()[0]) for process in processes]

    assert hits(kinds) == [0, 0, 0]
    first, *others = tmp_path.glob("*/half.*.nb?")
    assert len(others) == 2  # and no index, which they would have to share
    os.truncate(first, 100)
    assert sorted(hits(kinds)) == [0, 1, 1]


HOLDER = """
import pathlib, sys
from dfadi_sweep import open_results
from dfadi_sweep.compute.forkserver import ForkServer
from dfadi_sweep.common import locks
with locks.locked(pathlib.Path(sys.argv[1]), print):
    print("held", flush=True)
    input()
"""


@pytest.mark.parametrize("flock", ["fails", "silently"])
def test_without_flock_a_lock_lapses_with_its_holder(tmp_path, flock):
    def refuse():
        raise Refusal("busy")

    path, pipes = tmp_path / "a.lock", {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command, env = [sys.executable, "-c", HOLDER, path], os.environ | mishaps(NO_FLOCK=flock)
    with subprocess.Popen(command, env=env, **pipes) as holder:
        assert holder.stdout.readline() == b"held\n"
        with pytest.raises(Refusal), locks.locked(path, refuse):
            pass
        assert locks.is_locked(path)
        assert not locks.is_locked(shutil.copytree(tmp_path, tmp_path / "copy") / path.name)
        holder.kill()
    with locks.locked(path, refuse):
        pass
    (elsewhere := tmp_path / "a.claims/other+1+a").touch()
    with pytest.raises(Refusal), locks.locked(path, refuse):
        pass
    os.utime(elsewhere, (0, 0))
    with locks.locked(path, refuse):
        assert not elsewhere.exists()


def test_the_process_that_forks_has_one_thread_for_every_library():
    with contextlib.closing(ForkServer()) as server:
        process = psutil.Process(server._pid)
        wait_for(lambda: "forkserver" in " ".join(process.cmdline()))
        environment = process.environ()
    assert environment["VECLIB_MAXIMUM_THREADS"] == environment["OMP_NUM_THREADS"] == "1"


@pytest.mark.system
@pytest.mark.skipif(not shutil.which("micromamba"), reason="needs micromamba")
def test_the_conda_environment_runs_a_study(tmp_path):
    create = ["micromamba", "create", "--yes", "--quiet", "--no-rc", "--prefix", tmp_path / "env"]
    create += ["--file", shutil.copy(ROOT / "environment.yml", tmp_path)]
    quick = {"PIP_NO_COMPILE": "0", "NUMBA_OPT": "0"}  # Little of it is imported, and run once.
    subprocess.run([*create, "--no-pyc"], check=True, env=os.environ | quick)
    python = tmp_path / "env/bin/python"
    subprocess.run([python, "-m", "pip", "install", "--quiet", "--no-deps", ROOT], check=True)
    subprocess.run(
        [python, "-m", "dfadi_sweep", "run", write(tmp_path)],
        cwd=tmp_path,
        check=True,
        env=os.environ | quick,
    )
    errors = open_results(tmp_path / "results/small.zarr").dataset.error_l2
    np.testing.assert_allclose(errors, open_results(compute(write(tmp_path))[1]).dataset.error_l2)


def test_packs_and_indexes_reach_the_disk_before_they_are_renamed(tmp_path, monkeypatch):
    synced, sync = {}, files.sync
    monkeypatch.setattr(files, "sync", lambda p: synced.setdefault(p.stat().st_ino, p) and sync(p))
    path = write(tmp_path)
    store = compute(path)[1]
    scratch = Output(store.parent).scratch
    synced = {inode: where for inode, where in synced.items() if where.is_relative_to(scratch)}
    assert all(file.stat().st_ino in synced for file in store.rglob("*") if file.is_file())


@pytest.mark.parametrize(
    "old, new, pair",
    [
        ("sigma", "N", "'N' and 'n'"),
        ("sigma", "Status", "'Status' and 'status'"),
        ("y", "Time", "'Time' and 'time'"),
    ],
)
def test_names_that_differ_only_in_case(tmp_path, old, new, pair):
    job = Job(str(tmp_path), str(write(tmp_path, re.sub(rf"\b{old}\b", new, SMALL))))
    assert f"{pair} differ only in case: the store cannot be copied" in Plan(job, "small").notes[0]
    (tmp_path / ".DFADI").mkdir()  # as a disk that ignores case would answer
    with pytest.raises(Refusal, match=rf"study.yaml: {pair} differ only in case"):
        Plan(job, "small")


def test_studies_that_differ_only_in_case(tmp_path):
    compute(write(tmp_path), tmp_path)
    for name in ("Small.zarr", ".DFADI"):
        (tmp_path / name).symlink_to(name.lower())
    with pytest.raises(Refusal, match="ignores case"):
        origins.require_own_store(
            Job(str(tmp_path), str(write(tmp_path, SMALL.replace("small", "Small")))), "Small"
        )


def test_every_imported_package_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + project["optional-dependencies"]["cluster"]
    declared = {re.match(r"[\w-]+", name)[0] for name in wanted}
    imported = set()
    for path in [*Path(ROOT, "dfadi_core").rglob("*.py"), *Path(ROOT, "workflow").rglob("*.py")]:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or alias.name for alias in node.names]
                imported |= {name.partition(".")[0] for name in names}
    imported -= {*sys.stdlib_module_names, "dfadi_core", "dfadi_sweep"}
    owners = packages_distributions()
    assert {owners[name][0].lower().replace("_", "-") for name in imported} <= declared
