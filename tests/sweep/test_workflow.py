"""The Snakefile under Snakemake itself: alone, and as a module."""

import os
import re
import shutil
import zipfile

import pandas as pd
import pytest

from dfadi_sweep import open_results
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.jobs.steps import Step
from studies import ROOT, SMALL, compute, dfadi, present, snakemake, write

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

    packs = set(compute(tmp_path / "small.yaml", out)[1].glob("solutions/*/record"))
    said = run("results/figures/small.convergence.png", "--cores", 1, "--forceall")
    assert "4 computed, 0 reused, 0 failed" in said and "Warning" not in said
    assert [store.name for store in out.glob("*.zarr")] == ["small.zarr"]
    assert started(out, "started solver process") == 1 and not (out / "tables").exists()
    assert packs and packs.isdisjoint(out.glob("small.zarr/solutions/*/record"))
    assert open_results(out / "small.zarr").solution(sigma=1, n=41).density.max() > 0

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
    whole = (out / "tables/maps.md").read_bytes()
    os.truncate(out / "tables/maps.md", 50)
    said = run("--cores", 2)
    assert "2 computed, 10 reused, 0 failed" in said and ("sweep", "small") not in jobs(said)
    assert (out / "tables/maps.md").read_bytes() == whole
    after = times(out)
    changed = {name for name in before if after[name] != before[name]}
    assert {"tables/tabled.csv", "figures/tabled.convergence.png"} <= changed
    assert not any("ringing" in name or name.startswith("small.zarr") for name in changed)

    run("--report", "workflow.zip")
    shown = {
        name.rpartition("/")[2] for name in zipfile.ZipFile(tmp_path / "workflow.zip").namelist()
    }
    assert {path.name for path in (*out.glob("figures/*.png"), *out.glob("tables/*.csv"))} <= shown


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
# As much of conda as Snakemake uses.
CONDA = """#!/bin/sh
case "$1 $2" in
  "--version ") echo "conda 25.1.0" ;;
  "info --json") echo '{"conda_prefix": "/conda", "platform": "linux-64"}' ;;
  config*) echo '{"get": {"channel_priority": "strict"}}' ;;
  *) exit 1 ;;
esac
"""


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

    # Without the profile each job has a process of its own. None needs an environment of conda's.
    write(plugin, CONDA, "conda").chmod(0o755)
    study.write_text(text)
    options = "--cores", 1, "--workflow-profile", "none", "--software-deployment-method", "conda"
    snakemake(*options, cwd=folder, env={"PATH": f"{plugin}:/usr/bin:/bin"})
    assert len(pd.read_csv(folder / "crossed.csv")) == 4
    assert open_results(store).dataset.wall_time[:3].equals(first)  # no case was lost on the way
    snakemake(store.relative_to(folder), "--workflow-profile", "none", "-Fc1", cwd=folder)
    assert (open_results(store).dataset.wall_time[:3] != first).all()


def test_a_snakemake_whose_undocumented_attributes_are_gone(tmp_path):
    shutil.copytree(ROOT / "workflow/rules", tmp_path / "workflow/rules")
    shutil.copytree(ROOT / "profiles", tmp_path / "profiles")
    text = (ROOT / "Snakefile").read_text()
    assert "rules, workflow)" in text
    write(tmp_path, text.replace("rules, workflow)", "rules, object())"), "Snakefile")
    store = compute(study := write(tmp_path), tmp_path / "results")[1]
    present(job := Job(str(store.parent), str(study)))
    Step(job, "sweep", "small").record([])
    store.touch()
    os.truncate(page := job.output.report("small"), 1000)
    assert not Step(job, "report", "small").is_current()
    snakemake(page.relative_to(tmp_path), "-c1", "--config", "study=study.yaml", cwd=tmp_path)
    assert page.read_text().rstrip().endswith("</html>")
