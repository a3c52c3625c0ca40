"""What the commands say before and after an edit, a clash of names, and an upgrade."""

import json
import re
import shutil
import tracemalloc

import jsonschema
import numpy as np
import pytest
from typer.testing import CliRunner

from clusters import DASK_IN_THIS_PROCESS
from dfadi_sweep import cli, open_results
from dfadi_sweep.common import fingerprint
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.stages import plan
from dfadi_sweep.study.document import load
from studies import (
    ROOT,
    SMALL,
    cases_of,
    compute,
    dfadi,
    in_process,
    present,
    snakemake,
    swept,
    write,
)


@pytest.fixture
def ask(tmp_path, monkeypatch):
    """A command that starts no workers, in this process. Returns its output, or its refusal."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments):
        result = CliRunner().invoke(cli.app, list(map(str, arguments)))
        if isinstance(result.exception, Refusal):
            return f"refused: {result.exception}"
        assert result.exit_code == 0, (result.output, result.exception)
        return result.output

    return invoke


def contents(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def test_init_show_and_clean(tmp_path, ask):
    assert "heston" in ask("init", "--list")
    ask("init", "heston")
    assert re.match("refused: .*exists already", ask("init", "heston"))
    assert re.match("refused: .*No such file", ask("run", "absent.yaml"))

    compute(write(tmp_path, SMALL.replace("[41, 81]", "[61]")), "results")
    store = compute(write(tmp_path), "results")[1]
    assert "fitted rate" in ask("show", "study.yaml", "--rates")
    assert re.match("refused: .*did you mean 'small'", ask("show", "smal"))
    said = ask("clean")
    assert "2 cases that its study no longer holds" in said and "nothing was deleted" in said
    assert ask("clean", "small", "--yes").endswith("\ndeleted\n")
    assert ask("status") == "small: 4 done, 0 failed, 0 missing\n"
    assert "will delete results/small.zarr" in ask("clean", "--all", "--yes")
    assert not store.exists() and (tmp_path / "heston.yaml").exists()


def test_a_dry_run_gives_reasons_and_writes_nothing(tmp_path, ask):
    path = write(tmp_path)
    assert "small: 4 cases would run (4 new), 0 reused" in ask("run", path, "--dry-run")
    assert list(tmp_path.iterdir()) == [path]
    store = compute(path, "results")[1]
    before = contents(tmp_path / "results")
    assert "0 cases would run, 4 reused" in ask("run", path, "-n")
    assert "(4 forced)" in ask("run", path, "-n", "--force")
    write(tmp_path, SMALL.replace("[41, 81]", "[41, 61, 81]"), exclude="n == 61 and sigma == 1")
    said = ask("run", path, "-n")
    assert "1 case would run (1 new), 4 reused, 1 excluded" in said
    assert "dry run: 1 to compute, 4 to reuse, 1 excluded;" in said
    write(tmp_path, SMALL.replace("1.5", "1.6").replace("[41, 81]", "[41, 61, 81]"))
    assert "(4 changed, 2 new)" in ask("run", path, "-n")
    assert contents(tmp_path / "results") == before
    next(store.glob("solutions/*/density/c*")).unlink()
    assert "(4 damaged)" in ask("run", write(tmp_path), "-n")


def test_a_dry_run_estimates_the_disk_and_needs_no_steps_or_nodes(tmp_path, ask):
    path = write(
        tmp_path, SMALL.replace("[41, 81]", "[20001]"), solver={"steps": 2, "times": [0.1]}
    )
    said = ask("run", path, "-n", "--workers", 2)
    disk = re.search(r"time \d+ s on 2 workers, memory \d+ MB a worker, disk (\d+) kB", said)
    store = compute(path)[1]
    assert 0.5 < 1e3 * int(disk[1]) / sum(p.stat().st_size for p in store.rglob("*")) < 2
    write(tmp_path, SMALL.replace(", nodes: n", ""), solver=None)
    assert "roughly: time" in ask("run", path, "-n")


def test_a_dry_run_of_a_huge_grid_is_small_itself_and_refuses_it(tmp_path, ask, monkeypatch):
    axes = {name: {"min": -5, "max": 5, "nodes": 10_000} for name in "xy"}
    problem = {"axes": axes, "drift": ["-x*cos(y)", "-y"], "covariance": [[1, 0], [0, 1]]}
    problem |= {"initial": "exp(-x^2 - y^2)", "horizon": 1}
    path = write(tmp_path, json.dumps({"problem": problem, "solver": {"steps": 2}}))
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 8e9)
    tracemalloc.start()
    said, peak = ask("run", path, "-n"), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert re.match(r"refused: .* needs about \d\d GB of memory, and this machine has 8.0 GB", said)
    assert peak < 4e8  # One array on that grid takes 8e8.


def test_estimates_know_compiled_steps_and_iterated_spectra(tmp_path):
    def task(n, **keys):
        path = write(tmp_path, sweep={"sigma": [1], "n": [n]}, reference=None, **keys)
        return next(iter(cases_of(path).tasks.values()))

    compiled, stepped = (task(201, solver={"steps": 400, "scheme": s}) for s in (None, "hv"))
    assert compiled.seconds < 0.01 < stepped.seconds
    spectrum = task(100_001, solver=None, measure={"spectrum": True})
    assert spectrum.seconds < 60 and 1e7 < spectrum.memory < 1e9


def test_long_validation_shows_progress(tmp_path, ask, monkeypatch):
    assert "validating" not in ask("run", write(tmp_path), "-n")
    monkeypatch.setattr(plan, "_QUIET_SECONDS", -1)
    said = ask("run", write(tmp_path), "-n")
    assert "validating small: 1/4 cases" in said and "validating small: 4/4 cases" in said


def test_status_and_show_follow_the_file(tmp_path, ask):
    path = write(tmp_path)
    assert "0 done, 0 failed, 4 missing" in ask("status", path)
    compute(path, "results")
    assert ask("status", path) == "small: 4 done, 0 failed, 0 missing\n"
    write(tmp_path, SMALL.replace("[0.8, 1.0]", "[1.0, 1.25]"))
    said = ask("status", path)
    assert "has changed since the last run" in said and "2 done, 0 failed, 2 missing" in said
    said = ask("show", path)
    assert re.search(r"1\.25 +41 +missing", said) and not re.search(r"^ *0\.8 ", said, re.M)
    assert "study.yaml has changed since this run" in ask("show", "small")
    assert "can be cleaned after the next run" in ask("clean", path)


def test_a_dry_run_notes_what_would_be_empty(tmp_path, ask):
    plots = [{"name": "p", "kind": "history", "y": "z"}]
    said = ask(
        "run", write(tmp_path, reference=None, derived={"z": "2*error_l2"}, plots=plots), "-n"
    )
    assert "derived.z: error_l2 is NaN without" in said and "plots[0].y: a history needs" in said


def test_a_dry_run_notes_a_misspelt_title(tmp_path, ask):
    said = ask("run", write(tmp_path, titles={"sigmaa": "noise", "error_l2": "error"}), "-n")
    assert "titles: 'sigmaa' is no name" in said and "did you mean 'sigma'?" in said
    assert "'error_l2' is no name" not in said


def test_doubtful_cases_are_marked(tmp_path, ask):
    sweep = {"sigma": [0.8], "n": [9, 161]}
    compute(write(tmp_path, sweep=sweep), "results")
    said = ask("status")
    assert "2 done (1 doubtful)" in said and re.search(r"doubtful: sigma=0.8 n=9: \w", said)
    for said in (ask("show"), ask("show", "--rates")):
        (marked,) = (line for line in said.splitlines() if line.endswith("<- doubtful"))
        assert marked.split()[1] == "9" and "doubtful: sigma=0.8 n=9: " in said


def test_two_files_with_one_name(tmp_path, ask):
    first, second = write(tmp_path), write(tmp_path, SMALL.replace("1.5", "2"), "other.yaml")
    store = compute(first, "results")[1]
    before = (store / "zarr.json").read_bytes()
    for recorded in (True, False):  # a folder of the first release has no record of its files
        for command in (["run"], ["run", "-n"], ["status"], ["show"], ["clean", "--yes"]):
            said = ask(*command, second)
            assert re.match(r"refused: .*other.yaml: name: .*study.yaml, which is also", said)
        if recorded:
            Job().output.origin("small").unlink()
    assert (store / "zarr.json").read_bytes() == before and "nothing to delete" in ask("clean")
    assert "4 changed" in ask("run", second, "-n", "--force")

    # Neither a file that is renamed nor a project that is copied is another study.
    compute(first, "results")
    copy = shutil.copytree(tmp_path, tmp_path / "copy", ignore=shutil.ignore_patterns("copy"))
    edited = write(copy, SMALL.replace("81]", "61]"))
    assert "(2 new)" in ask("run", edited, "-n", "--out", copy / "results")
    renamed = write(tmp_path, edited.read_text(), first.rename(tmp_path / "new.yaml").name)
    assert "(2 new)" in ask("run", renamed, "-n")


@pytest.mark.parametrize(
    "file, name", [("puts.yaml", "puts"), ("1e3.yaml", "1e3"), ("a (b).yaml", "a -b")]
)
def test_an_example_takes_the_name_of_its_file(ask, file, name):
    ask("init", "heston", file)
    assert Job(study=file).report_name == name


@pytest.mark.parametrize("url", ["s3://bucket/results", "zip::https://host/a", "file:///results"])
def test_a_url_is_no_output_folder(tmp_path, ask, url):
    path = write(tmp_path)
    for command in (["run", path], ["reproduce"], ["status"]):
        assert "is a URL" in ask(*command, "--out", url)
    assert list(tmp_path.iterdir()) == [path]


@DASK_IN_THIS_PROCESS
def test_an_upgrade_is_announced_and_old_results_can_be_kept(tmp_path, ask):
    store = shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "results") / "small.zarr"
    old = open_results(store).dataset
    path = write(tmp_path, SMALL.replace("[41, 81]", "[41, 61, 81]"))
    said = ask("run", path, "-n")
    assert "(4 of another solver version, 2 new)" in said and "--keep-old" in said

    # A run that is cut short after the notice has replaced the index, and loses nothing.
    job = Job(study=str(path))
    job.output.scratch.mkdir(parents=True)
    plan.Plan(job, "small").publish()
    assert swept(path, out="results", keep_old=True).endswith("2 computed, 4 reused, 0 failed")
    present(job.with_(keep_old=True))
    assert "nothing to delete" in ask("clean")
    data = open_results(store).dataset
    np.testing.assert_array_equal(data.error_l2.sel(n=[41, 81]), old.error_l2)
    earlier = f"0+{old.solver_fingerprint}"
    versions = [earlier, fingerprint.solver_version(), earlier]
    assert data.solver_version.values.tolist() == [versions] * 2
    assert versions[1] in ask("--version") and earlier in ask("show")
    assert f"4 are of another solver version, {earlier}" in ask("status", path)
    assert ask("run", path, "--keep-old").endswith("0 computed, 6 reused, 0 failed\n")

    said = in_process("run", path)
    assert said.endswith("\n4 computed, 2 reused, 0 failed\n")
    assert said.index("another solver version") < said.index("solving")
    assert (open_results(store).dataset.solver_version == versions[1]).all()


def test_keep_old_in_the_configuration_keeps_the_cases_of_the_last_release(tmp_path, ask):
    store = shutil.copytree(ROOT / "tests/fixtures/format-2", tmp_path / "results") / "small.zarr"
    write(tmp_path, "n,label\n41,coarse\n81,fine\n", "levels.csv")
    write(tmp_path, "keep_old: true", "config.yaml")
    command = "run", write(tmp_path, open_results(store).dataset.study), "-n"
    assert "(3 of another solver version)" in ask(*command)
    assert "0 to compute, 3 to reuse" in ask(*command, "--config", "config.yaml")
    assert "3 to compute" in ask(*command, "--config", "config.yaml", "--no-keep-old")
    keys = {"configuration": "config.yaml"}
    assert Job.from_config(keys).keeps_old
    assert not Job.from_config(keys | {"keep_old": "false"}).keeps_old


def test_the_checkout_that_the_user_is_in_gives_the_configuration(tmp_path, ask, monkeypatch):
    for folder in ("config", "profiles", "workflow/rules"):
        shutil.copytree(ROOT / folder, tmp_path / "checkout" / folder)
    shutil.copy(ROOT / "Snakefile", checkout := tmp_path / "checkout")
    (checkout / "workflow/dfadi_sweep").mkdir()
    write(checkout, "experiments: [paper/jumps.yaml]", "config/config.yaml")
    write(checkout, SMALL, "config/paper/jumps.yaml")
    said = snakemake("-n", "-s", checkout / "Snakefile", cwd=tmp_path)
    assert set(re.findall(r"study=(\S+)", said)) == {"small"}
    assert "did you mean" in ask("reproduce", "jump", "-n")
    monkeypatch.chdir(checkout / "config")
    assert ask("reproduce", "-n").startswith("small: 4 cases would run")


def test_reproduce_some_studies_by_force_under_a_profile(tmp_path, ask):
    assert "did you mean 'kramers'" in ask("reproduce", "kramer")
    store = compute(ROOT / "config/paper/stiff-ringing.yaml", "results")[1]
    compute(ROOT / "config/paper/kramers-spectrum.yaml", "results")
    before = open_results(store).dataset
    profile = write(tmp_path, "executor: slurm\njobs: 100\ndry-run: true", "config.yaml").parent
    done = dfadi("reproduce", "stiff-ringing", "--force", env={"SNAKEMAKE_PROFILE": str(profile)})
    assert done.last == "4 computed, 0 reused, 0 failed"
    assert (open_results(store).dataset.wall_time != before.wall_time).all()
    assert len(list(store.parent.glob("*.zarr"))) == 2
    assert re.search(r"cells: \d+ matched, 0 differing, .* not computed", done.said)
    page = (store.parent / "report.html").read_text()
    assert {"study-stiff-ringing", "study-kramers-spectrum"} <= set(re.findall('id="(.*?)"', page))
    assert set(re.findall(r'href="#(.*?)"', page)) <= set(re.findall(r'id="(.*?)"', page))


def test_the_schema_accepts_every_study_and_finds_slips(tmp_path, ask):
    schema = json.loads(ask("schema"))
    jsonschema.Draft7Validator.check_schema(schema)
    validator = jsonschema.Draft7Validator(schema)
    generated = {"n": "linspace(41, 81, 2)", "quote": 'table("quotes.csv")'}
    own = write(tmp_path, sweep=generated, exclude="n > 50", measure={"thresholds": True})
    for path in [*ROOT.glob("config/*/*.yaml"), ROOT / "workflow/example/wells.yaml", own]:
        validator.validate(load(path).content)
    for old, new in [
        ("nodes: n", "boundary: [{value: 1}, {rate: 2, flux: t}]"),
        ("max: 5", "max: 5 - t"),
        ("horizon: 0.25", "horizon: .inf\n  source: 1\n  killing: y^2\n  reentry: {point: 0}"),
        ("horizon", "obstacle: y\n  events: [{at: [0.1, 0.2], value: 2*value}]\n  horizon"),
    ]:
        validator.validate(load(write(tmp_path, SMALL.replace(old, new))).content)
    for old, new in [
        ("solver:", "solvr:"),
        ("horizon", "horizn"),
        ("nodes", "node"),
        ("gaussian", "gauss"),
        ("steps: 10", "steps: 0"),
        ("steps: 10", "scheme: euler"),
        ("[41, 81]", "41"),
        ("nodes: n", "boundary: absorbin"),
        ("nodes: n", "boundary: [open, {valu: 1}]"),
    ]:
        assert not validator.is_valid(load(write(tmp_path, SMALL.replace(old, new))).content), new
