"""``dfadi_sweep.run``, from a script and as a notebook calls it."""

import asyncio
import os
import subprocess
import sys

import matplotlib as mpl
import numpy as np
import pytest
from distributed import Client

import dfadi_sweep
from clusters import mishaps
from dfadi_core import InputError
from dfadi_sweep.study.document import load
from studies import SMALL, write


def test_a_script_without_a_main_guard_takes_five_processes_at_most(tmp_path):
    write(tmp_path, SMALL.replace("[41, 81]", "[9, 161]"))
    script = "import dfadi_sweep\nprint('once')\nresults = dfadi_sweep.run('study.yaml', workers=1)"
    write(tmp_path, f"{script}\nprint(int((results.dataset.status == 'ok').sum()))", "script.py")
    env = os.environ | mishaps(SPAWNS=tmp_path / "spawns")
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    started = (tmp_path / "spawns").read_text().splitlines()
    assert 1 + len(started) <= 5, started
    assert done.stdout == "once\n4\n" and (tmp_path / "results/small-report.html").exists()
    assert "small: 0 diverged, 2 with warnings" in done.stderr


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_mapping_on_a_client_inside_an_event_loop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, "n\n41\n", "sizes.csv")
    text = SMALL.replace("sigma^2", "1 - (sigma < 0.9)*2*(0.05 < t < 0.075)")
    study = load(write(tmp_path, text)).content | {"reference": None, "name": "mapped"}
    study["sweep"] = {"sigma": np.array([0.8, 1.0]), "size": 'table("sizes.csv")'}
    style = dict(mpl.rcParams)

    async def cell(client):
        return dfadi_sweep.run(study, client=client)

    options = {"processes": False, "n_workers": 1, "threads_per_worker": 1, "protocol": "tcp"}
    with Client(**options, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        with pytest.warns(RuntimeWarning, match="1 computed, 0 reused, 1 failed"):
            results = asyncio.run(cell(client))
        assert client.submit(abs, -1).result() == 1
    assert results.dataset.status.values.tolist() == [["failed"], ["ok"]]
    assert dict(mpl.rcParams) == style


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"study": "absent.yaml"}, "absent.yaml: No such file"),
        ({"study": {"problem": {"drift": {1}}}}, "problem.drift: a study holds .* not a set"),
        ({"study": {"problem": {}, "solvr": {}}}, "<mapping>: solvr: unknown key"),
        ({"study": {}, "out": "gs://bucket/results"}, "is a URL"),
        ({"study": {}, "workers": 0}, "workers: expected a whole number"),
        ({"study": {}, "client": "tcp://127.0.0.1:1"}, "client: expected a distributed.Client"),
    ],
)
def test_bad_input_raises(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        dfadi_sweep.run(**arguments)
    assert not list(tmp_path.rglob("*.zarr"))
