"""Existing schedulers with separate workers."""

import contextlib
import itertools
import logging
import shutil
import socket
import subprocess
from types import SimpleNamespace

import dask
import pytest
from distributed import Client, Scheduler, Security, SpecCluster

from clusters import (
    DASK,
    DASK_IN_THIS_PROCESS,
    QUIET,
    Host,
    background,
    configuration,
    has_hosts,
    mishaps,
    scheduler,
    traced,
    worker,
)
from dfadi_sweep import open_results
from dfadi_sweep.commands import inspection
from dfadi_sweep.commands.forecast import forecast
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.compute import batches, dispatch, retries
from dfadi_sweep.compute.cluster import _logging_to
from dfadi_sweep.jobs.job import Job
from studies import (
    ROOT,
    SMALL,
    assert_same_numbers,
    compute,
    finish,
    in_process,
    present,
    start,
    swept,
    wait_for,
    write,
)

pytestmark = DASK_IN_THIS_PROCESS


@pytest.fixture
def address():
    """That of a scheduler in this process, which spares its imports."""
    options = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with SpecCluster(scheduler={"cls": Scheduler, "options": options}) as cluster:
        yield cluster.scheduler_address


def test_a_scheduler_file_with_tls(tmp_path, monkeypatch):
    keys = Security.temporary()
    (tmp_path / "cert.pem").write_text(keys.tls_ca_file)
    (tmp_path / "key.pem").write_text(keys.tls_client_key)
    env = {
        "DASK_DISTRIBUTED__COMM__TLS__CA_FILE": str(tmp_path / "cert.pem"),
        "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True",
    }
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        env |= {
            f"DASK_DISTRIBUTED__COMM__TLS__{role}__{k.upper()}": str(tmp_path / f"{k}.pem")
            for k in ("cert", "key")
        }
    study = write(tmp_path)
    config = configuration(tmp_path, kind="scheduler", scheduler="scheduler.json")
    arguments = "run", study, "--config", config
    with scheduler(tmp_path, env, "tls") as address, worker(address, tmp_path, env):
        assert address.startswith("tls://")
        assert "TLS settings" in swept(study, 2, scheduler=str(tmp_path / "scheduler.json"))
        monkeypatch.chdir(tmp_path)
        with dask.config.set({k[5:].lower().replace("__", "."): v for k, v in env.items()}):
            assert in_process(*arguments).endswith("\n4 computed, 0 reused, 0 failed\n")
    assert_same_numbers(tmp_path / "results/small.zarr", compute(study)[1])


def test_unfit_workers_are_named(tmp_path, address):
    other = tmp_path / "other"
    shutil.copytree(
        ROOT / "dfadi_core", other / "dfadi_core", ignore=shutil.ignore_patterns("__pycache__")
    )
    with (other / "dfadi_core/algebra/maps.py").open("a") as source:
        source.write("NEWER = True\n")
    config = configuration(tmp_path, scheduler=address, worker_timeout=1)

    def said(status):
        return swept(write(tmp_path), status, configuration=config)

    paused = {"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "0.001"}
    with worker(address, tmp_path, paused):
        with Client(address) as client:
            wait_for(lambda: "'status': 'paused'" in str(client.scheduler_info()))
        assert "no worker for 1 s, apart from 1 that Dask has paused at the memory limit" in said(1)
        configuration(tmp_path, scheduler=address)
        with worker(address, tmp_path, {"PYTHONPATH": f"{other}:{ROOT}/workflow"}):
            assert "another solver version" in said(2)
        unpaused = {"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False"}
        with worker(address, tmp_path, unpaused, "--no-nanny --memory-limit 100MB"):
            assert "may use 100 MB of memory, and the solver takes" in said(2)


def test_another_python_is_refused_by_name():
    """Before any task, and by a worker that joins later before it unpickles anything."""

    def cluster(scheduler, worker):
        found = {"scheduler": {"host": {"python": scheduler}}}
        found["workers"] = {"tcp://b": {"host": {"python": worker}}}
        return SimpleNamespace(get_versions=lambda: found, scheduler=SimpleNamespace(address="a"))

    own = f"{dispatch._PYTHON}.99.final.0"
    dispatch.require_same_python(cluster(own, own))
    for versions, name in [(("3.9.1", own), "scheduler at a"), ((own, "3.9.1"), "worker at tcp")]:
        with pytest.raises(Refusal, match=f"the {name}.* runs Python 3.9, and this is Python 3"):
            dispatch.require_same_python(cluster(*versions))
    exec(dispatch._ENTRY_POINT, scope := {"python": "3.9", "other_python": dispatch._OTHER_PYTHON})
    assert f"runs Python {dispatch._PYTHON}, and this is Python 3.9" in scope["answer"]


def test_cases_that_crash_overrun_or_outgrow_a_threaded_worker_fail_alone(tmp_path, address):
    sweep = {"sigma": [0.5 + k / 4 for k in range(10)], "n": [41]}
    study = write(tmp_path, sweep=sweep, time_limit=600)
    # Without a nanny, so the worker itself must survive them all.
    options = "--nthreads 4 --memory-limit 600MB --no-nanny"
    with worker(address, tmp_path, mishaps(MISHAP=1, PAUSE=0.1), options) as process:
        assert swept(study, 1, scheduler=address).endswith("5 computed, 0 reused, 5 failed")
        assert process.poll() is None
    job = Job(str(tmp_path / "results"), str(study))
    present(job)
    said = "\n".join(inspection.status(inspection.Subject(job.output.store("small"))))
    assert "sigma=0.5 n=41: killed its worker process twice (out of memory?)" in said
    assert "sigma=1.0 n=41: passed its time limit of 600 s" in said
    assert "sigma=1.5 n=41: out of memory (Unable to allocate 8.00 PiB" in said
    assert "sigma=2.0 n=41: killed its worker process twice (Segmentation fault" in said
    assert "sigma=2.5 n=41: out of memory (it needs more than the 600 MB that" in said
    assert "killed its worker" in (tmp_path / "results/small-report.html").read_text()
    assert "5 cases would run (5 failed)" in next(forecast(job, ["small"]))
    assert compute(study, tmp_path / "results")[0] == (5, 5, 0)
    assert_same_numbers(tmp_path / "results/small.zarr", compute(study)[1])


def test_a_case_that_ends_its_whole_worker_fails_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "_LONGEST", 1e-9)
    monkeypatch.setattr(retries, "_LOSSES_TO_ISOLATE", 1)  # Each loss costs the start of a worker.
    monkeypatch.setattr(retries, "_LOSSES_TO_FAIL", 2)
    study = write(tmp_path, sweep={"sigma": [0.5, 0.6, 0.7], "n": [41]})
    with (
        scheduler(tmp_path, {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}) as address,
        worker(address, tmp_path, mishaps(FATAL=1), "--nthreads 3"),
    ):
        said = swept(study, 1, scheduler=address)
    assert said.endswith("2 computed, 0 reused, 1 failed")
    assert "sigma=0.5 n=41: failed: killed its worker again and again" in said


BIG = """\
name: big
keep: diagnostics
sweep: {rho: [0.1, 0.2, 0.3]}
problem:
  axes:
    x: {min: -5, max: 5, nodes: 1100}
    y: {min: -5, max: 5, nodes: 1100}
  drift: [-x, -y]
  covariance: [[1, rho], [rho, 1]]
  initial: {gaussian: {mean: [0, 0], covariance: [[1, 0], [0, 1]]}}
  horizon: 0.001
solver: {steps: 2, check: false}
measure: {moments: true}
"""


def test_big_cases_take_turns_on_a_machine_and_get_its_idle_cores(tmp_path, address):
    """Each is estimated at 330 MB, so that the memory of both workers holds only one."""
    study, trace = write(tmp_path, BIG), tmp_path / "trace"
    options = "--nthreads 1 --nworkers 2 --memory-limit 400MB"
    with worker(address, tmp_path, mishaps(TRACE=trace, PAUSE=0.3, THREADS=2), options):
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        assert swept(study, scheduler=address).endswith("3 computed, 0 reused, 0 failed")
    cases = traced(trace)
    assert all(one["ended"] < then["began"] for one, then in itertools.pairwise(cases))
    assert [case["threads"] for case in cases] == [2, 2, 2]
    alone = open_results(compute(write(tmp_path, BIG, sweep={"rho": [0.2]}))[1]).dataset
    shared = open_results(tmp_path / "results/big.zarr").dataset
    assert shared.covariance_x_y.sel(rho=0.2) == alone.covariance_x_y.item() != 0


def test_an_unreachable_scheduler(tmp_path):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        config = configuration(tmp_path, scheduler=address, connect_timeout=0.2)
        said = swept(write(tmp_path), 2, configuration=config)
    assert f"cannot reach the scheduler at {address}" in said


@pytest.mark.system
@pytest.mark.skipif(not has_hosts(), reason="needs root, for network and mount namespaces")
def test_hosts_without_a_common_folder_of_which_one_is_cut_off_and_one_joins(tmp_path):
    (private := tmp_path / "private").mkdir()
    sweep = {"sigma": [0.5 + k / 20 for k in range(16)], "n": [201]}
    study = write(private, SMALL, sweep=sweep)
    trace, address = tmp_path / "trace", "tcp://10.77.0.2:8786"
    env = {"TMPDIR": str(private), "DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "8s"}
    with contextlib.ExitStack() as stack:
        hub = Host(stack, "driver", tmp_path)
        hub.run("ip link add lan type bridge; ip address add 10.77.0.1/24 dev lan")
        hub.run("ip link set lan up")

        def host(number):
            new = Host(stack, f"host{number}", tmp_path)
            link = f"ip link add v{number} master lan type veth peer name eth0 netns {new.pid}"
            subprocess.run(["nsenter", f"--target={hub.pid}", "-n", *link.split()], check=True)
            hub.run(f"ip link set v{number} up")
            new.run(f"ip address add 10.77.0.{number}/24 dev eth0; ip link set eth0 up")
            assert not new.run(f"mount -t tmpfs tmpfs {private}; ls {private}")
            return new.prefix

        def add_worker(number):
            (hold := tmp_path / f"hold{number}").touch()
            own = env | mishaps(TRACE=trace, HOLD=hold)
            at = host(number)
            stack.enter_context(worker(address, tmp_path, own, host=f"10.77.0.{number}", at=at))

        def busy():
            return {case["host"] for case in traced(trace, "began")}

        command = [*host(2), *DASK, "scheduler", *QUIET, "--host", "10.77.0.2"]
        stack.enter_context(background(command, tmp_path, env))
        for number in (3, 4, 5, 6):
            add_worker(number)
        config = configuration(private, scheduler=address, connect_timeout=60)
        process = start(
            "run",
            study,
            "--config",
            config,
            "--out",
            private,
            env=mishaps(SINGLY=1),
            prefix=hub.prefix,
        )
        wait_for(lambda: len(busy()) == 4)
        hub.run("ip link set v3 down")
        add_worker(7)
        wait_for(lambda: "host7" in busy())
        for number in (4, 5, 6, 7):
            (tmp_path / f"hold{number}").unlink()
        assert finish(process).last == "16 computed, 0 reused, 0 failed"
    assert {case["host"] for case in traced(trace)} == {"host4", "host5", "host6", "host7"}
    assert_same_numbers(private / "small.zarr", compute(study)[1])


def test_a_process_logs_again_after_its_output_folder_was_deleted(tmp_path):
    log = tmp_path / "logs" / "sweep.log"
    for message in ("first", "second"):
        shutil.rmtree(log.parent, ignore_errors=True)
        with _logging_to(log):
            logging.getLogger("distributed").error(message)
        assert message in log.read_text()
