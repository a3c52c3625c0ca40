"""The script of a SLURM or PBS job: dask-jobqueue's, with our defaults and the Dask settings."""

import re
import shlex
import signal
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from unittest import mock

import dask
from distributed import Security

from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.jobs.configuration import Cluster

_BYTES_A_CORE = 4e9
_LEAST_BYTES = 3e8  # in which a worker can load the solver
# Options of dask-jobqueue's cluster classes that say nothing of a job.
_NOT_OF_A_JOB = "n_workers", "name", "scheduler_options", "shared_temp_directory", "silence_logs"


def _job_class(kind: str) -> Any:
    try:
        # On import it takes over Ctrl-C, which also fails outside the main thread.
        with mock.patch.object(signal, "signal"):
            from dask_jobqueue import pbs, slurm
    except ImportError:
        raise Refusal(
            f"a {kind} cluster needs the `cluster` extra: pip install '.[cluster]'"
        ) from None
    return slurm.SLURMJob if kind == "slurm" else pbs.PBSJob


class JobTemplate:
    """An option comes from ``cluster.jobs``, or the site's jobqueue.yaml, or else our defaults."""

    def __init__(self, cluster: Cluster, logs: Path, settings: Mapping[str, Any]) -> None:
        """``settings`` are Dask's, for the workers."""
        self.kind, self._class = cluster.kind, _job_class(cluster.kind)
        self._given = {key.replace("-", "_"): value for key, value in cluster.jobs.items()}
        self.protocol, self.security = self._protection()
        cores = self._option("cores", 1)
        self.logs = Path(self._option("log_directory", logs)).absolute()
        own = [f"export {name}={shlex.quote(text)}" for name, text in self._variables(settings)]
        try:
            self._options = {k: v for k, v in self._given.items() if k not in _NOT_OF_A_JOB} | {
                "cores": cores,
                "memory": self._option("memory", int(_BYTES_A_CORE * float(cores))),
                # Each thread of a worker has a solver process, so one worker serves all cores.
                "processes": self._option("processes", 1),
                "python": self._option("python", shlex.quote(sys.executable)),
                "log_directory": str(self.logs),
                "protocol": self.protocol,
                "security": None,
                "job_script_prologue": own + self._list("job_script_prologue", "env_extra"),
                "worker_extra_args": [
                    *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
                    *self._list("worker_extra_args", "extra"),
                ],
            }
            job = self.job("tcp://scheduler", "name")
        except (TypeError, ValueError, ZeroDivisionError) as error:
            cause = re.sub(r".*keyword argument", "unknown option", str(error))
            raise Refusal(f"cluster.jobs: {cause}") from None
        self.threads = job.worker_process_threads * job.worker_processes
        self.memory = job.worker_memory
        self.workers = job.worker_processes if self._option("processes") else self.threads
        if not self.threads:
            raise Refusal("cluster.jobs.processes: there cannot be more than `cores`")
        if (each := self.memory / job.worker_processes) < _LEAST_BYTES:
            raise Refusal(
                f"cluster.jobs.memory: is that of a whole job, which leaves {each / 1e6:.0f} MB "
                f"to each of its processes. One needs {_LEAST_BYTES / 1e6:.0f} MB and more"
            )

    def _option(self, key: str, default: Any = None) -> Any:
        section = self._given.get("config_name") or self.kind
        found = self._given.get(key), dask.config.get(f"jobqueue.{section}.{key}", None), default
        return next((value for value in found if value is not None), None)

    def _list(self, key: str, former_key: str) -> list[str]:
        found = self._option(key) or self._option(former_key) or []
        if not isinstance(found, list | tuple):
            raise Refusal(f"cluster.jobs.{key}: expected a list, got {found!r}")
        return list(found)

    def _protection(self) -> tuple[str | None, Security]:
        """TLS with keys made for this run, unless ``security`` is turned off."""
        if not self._given.get("security", True):
            return self._given.get("protocol"), Security()
        try:
            return "tls://", Security.temporary()
        except ImportError:
            raise Refusal("TLS needs the `cluster` extra: pip install '.[cluster]'") from None

    def _variables(self, settings: Mapping[str, Any]) -> list[tuple[str, str]]:
        """The keys travel in the script, which the batch system shows to its owner alone."""
        if self._given.get("security", True):
            keys = self.security.get_tls_config_for_role("worker")
            settings = {
                **settings,
                "distributed.comm.require-encryption": True,
                "distributed.comm.tls.ca-file": keys["ca_file"],
                "distributed.comm.tls.worker.cert": keys["cert"],
                "distributed.comm.tls.worker.key": keys["key"],
            }
        return [
            ("DASK_" + re.sub(r"\W", "_", key.replace(".", "__")).upper(), repr(value))
            for key, value in settings.items()
        ]

    @property
    def scheduler_options(self) -> dict[str, Any]:
        options = dict(self._option("scheduler_options", {}))
        if not options.keys() & {"host", "interface"}:
            options["interface"] = self._option("interface")
        return {"protocol": self.protocol, "security": self.security} | options

    def job(self, scheduler: str, name: str) -> Any:
        job = self._class(scheduler, name=name, **self._options)
        # SLURM expands what follows a % in the name of a log.
        folder = str(self.logs).replace("%", "%%") if self.kind == "slurm" else str(self.logs)
        job.job_header = re.sub(
            rf"^(#\w+ -[eo] ){re.escape(str(self.logs))}(/.*)$",
            lambda line: line[1] + shlex.quote(folder + line[2]),
            job.job_header,
            flags=re.M,
        )
        return job
