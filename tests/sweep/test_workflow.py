"""The Snakefile under Snakemake itself: alone, and as a module."""

import re
import shutil
import sys

import pandas as pd
import pytest

from dfadi_sweep import open_results
from studies import ROOT, SMALL, dfadi, snakemake, write

pytestmark = pytest.mark.xdist_group("workflow")

TABLED = SMALL.replace("name: small", "name: tabled").replace(
    "sigma: [0.8, 1.0]", 'quote: table("quotes.csv")'
)
OURS = "--snakefile", ROOT / "Snakefile", "--config", "configuration=listing.yaml"


def jobs(said):
    """The rules that ran, or would, each with its study."""
    found = re.findall(r"^(?:local)?rule (\w+):\n((?:    .*\n)*)", said, re.M)
    return {(rule, "".join(re.findall(r"study=([\w-]+)", body))) for rule, body in found}


def times(out):
    paths = [*out.glob("tables/*"), *out.glob("figures/*"), *out.glob("*.zarr/zarr.json")]
    return {path.relative_to(out).as_posix(): path.stat().st_mtime_ns for path in paths}


def started(out, what):
    return (out / "logs/sweep.log").read_text().count(what)


def test_each_target_redoes_only_what_it_needs(tmp_path):
    out, ringing = tmp_path / "results", ROOT / "config/paper/stiff-ringing.yaml"
    write(tmp_path, SMALL, "small.yaml")
    write(tmp_path, TABLED, "tabled.yaml")
    write(tmp_path, "sigma\n0.7\n", "quotes.csv")
    write(tmp_path, f"experiments: [small.yaml, tabled.yaml, {ringing}]", "listing.yaml")

    def run(*arguments):
        return snakemake(*arguments, *OURS, cwd=tmp_path)

    said = run("results/tables/stiff-ringing.published.csv", "results/tabled.zarr", "-n")
    assert {study for rule, study in jobs(said) if rule == "sweep"} == {"stiff-ringing", "tabled"}
    assert "input: tabled.yaml, quotes.csv" in said and not out.exists()

    said = run("results/small.zarr", "--cores", 1)
    assert "4 computed, 0 reused, 0 failed" in said and "Warning" not in said
    assert [store.name for store in out.glob("*.zarr")] == ["small.zarr"]
    assert started(out, "started solver process") == 1 and not (out / "tables").exists()

    assert "6 computed, 4 reused, 0 failed" in run("--cores", 2)
    assert started(out, "Scheduler at") == 1
    assert re.search(r"Threads: +2\n", (out / "logs/sweep.log").read_text())
    assert (out / "comparison.csv").read_text().count(",matched") == 3
    before = times(out)
    assert dfadi("reproduce", "--config", "listing.yaml", cwd=tmp_path).last.startswith(
        "0 computed, 10 reused"
    )

    # One study's table is edited, a second loses files, and a third is left alone.
    write(tmp_path, "sigma\n0.7\n0.9\n", "quotes.csv")
    for lost in ("figures/small.convergence.pdf", "tables/small.rates.tex"):
        (out / lost).unlink()
    said = run("--cores", 2)
    assert "2 computed, 10 reused, 0 failed" in said and ("sweep", "small") not in jobs(said)
    after = times(out)
    changed = {name for name in before if after[name] != before[name]}
    assert {"tables/tabled.csv", "figures/tabled.convergence.png"} <= changed
    assert not any("ringing" in name or name.startswith("small.zarr") for name in changed)

    packs = set(out.glob("small.zarr/solutions/*/record"))
    said = run("results/figures/small.convergence.png", "--cores", 1, "--forceall")
    assert "4 computed, 0 reused, 0 failed" in said
    assert packs.isdisjoint(out.glob("small.zarr/solutions/*/record"))
    assert open_results(out / "small.zarr").solution(sigma=1, n=41).density.max() > 0


# An executor that counts as remote. It notes the jobs that it is given, and runs them here.
EXECUTOR = """
from snakemake.executors import local
from snakemake_interface_executor_plugins.settings import CommonSettings

common_settings = CommonSettings(
    non_local_exec=True, implies_no_shared_fs=False, job_deploy_sources=False
)

class Executor(local.Executor):
    def run_job(self, job):
        with open("submitted", "a") as notes:
            print(job.name, file=notes)
        super().run_job(job)
"""
# As much of conda as Snakemake uses. Its environments have a `python` that notes each use.
CONDA = """#!/bin/sh
base=$(dirname "$(dirname "$0")")
case "$1 $2" in
  "--version ") echo "conda 25.1.0" ;;
  "info --json") echo "{\\"conda_prefix\\": \\"$base\\", \\"platform\\": \\"linux-64\\"}" ;;
  config*) echo '{"get": {"channel_priority": "strict"}}' ;;
  "env create") while [ "$1" != --prefix ]; do shift; done; mkdir -p "$2" ;;
esac
"""
PYTHON = f'#!/bin/sh\necho "$@" >> used-conda\nexec {sys.executable} "$@"\n'


def test_the_example_of_a_module(tmp_path):
    folder = shutil.copytree(ROOT / "workflow/example", tmp_path / "example")
    study, store = folder / "wells.yaml", folder / "sweeps/results/wells.zarr"
    plugin = tmp_path / "snakemake_executor_plugin_noting"
    plugin.mkdir()
    write(plugin, EXECUTOR, "__init__.py")
    path = {"PYTHONPATH": f"{ROOT}:{ROOT}/workflow:{tmp_path}"}
    snakemake("--executor", "noting", "--jobs", 1, "--cores", 1, cwd=folder, env=path)
    assert (folder / "submitted").read_text() == "crossed\n"
    crossed = pd.read_csv(folder / "crossed.csv")
    assert crossed.noise.tolist() == [0.4, 0.6, 0.8] and crossed.expected_right.diff().min() > 0
    assert "Nothing to be done" in snakemake("--cores", 2, cwd=folder)

    # The variance of the new case is negative at a step that validation does not sample.
    first = open_results(store).dataset.wall_time
    text = study.read_text().replace("0.8]", "0.8, 0.9]")
    study.write_text(text.replace("noise^2", "noise^2 if noise < 0.9 else 1 - 2*(0.5 < t < 0.6)"))
    said = snakemake("--cores", 1, cwd=folder, status=1)
    assert "wells noise=0.9: failed" in said and len(pd.read_csv(folder / "crossed.csv")) == 3
    assert "Failed cases" in (store.parent / "wells-report.html").read_text()

    tools = tmp_path / "conda/bin"
    (tools / "inside").mkdir(parents=True)
    for name, script in {"conda": CONDA, "inside/python": PYTHON}.items():
        write(tools, script, name).chmod(0o755)
    write(tools, f"PATH={tools}/inside:$PATH", "activate")
    study.write_text(text)
    path = {"PATH": f"{tools}:/usr/bin:/bin"}
    snakemake("--cores", 1, "--software-deployment-method", "conda", cwd=folder, env=path)
    assert "sweep wells" in (folder / "used-conda").read_text()
    assert len(pd.read_csv(folder / "crossed.csv")) == 4
    assert open_results(store).dataset.wall_time[:3].equals(first)  # no case was lost on the way
