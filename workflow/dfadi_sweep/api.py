"""Running studies from Python."""

import numbers
import os
import sys
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dfadi_core import InputError
from dfadi_sweep.common import layout
from dfadi_sweep.common.errors import Halted, Refusal, StoreError, system_faults
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.jobs.steps import doubts, summary

if TYPE_CHECKING:
    from distributed import Client

    from dfadi_sweep.store.reader import Results

PathLike = str | os.PathLike[str]


def run(
    study: PathLike | Mapping[str, Any],
    out: PathLike = "results",
    *,
    workers: int | None = None,
    scheduler: PathLike | None = None,
    client: "Client | None" = None,
    config: PathLike | None = None,
    force: bool = False,
    keep_old: bool | None = None,
    dashboard: bool = False,
) -> "Results":
    """Do what ``dfadi run`` does, and open the results.

    It works in a notebook, and in a script without an ``if __name__ == "__main__"`` guard.

    Parameters
    ----------
    study : str, path or mapping
        A study file, or its content. A mapping may hold functions, tables and arrays wherever
        ``solve`` takes them. Its ``name`` is ``study`` by default, and the paths of its files count
        from the working directory.
    out : str or path
        The output folder.
    workers : int, optional
        How many workers to start; by default one a core.
    scheduler : str or path, optional
        The address of a running Dask scheduler, or its file.
    client : distributed.Client, optional
        A cluster of your own, which is left open.
    config : str or path, optional
        A file of cluster settings.
    force : bool
        Compute every case again.
    keep_old : bool, optional
        Reuse the cases that another version of the solver computed. By default the key of this
        name in the configuration decides.
    dashboard : bool
        Serve Dask's dashboard on loopback while cases run, and print its address.

    Returns
    -------
    Results
        Also if cases failed; then a ``RuntimeWarning`` counts them.

    Raises
    ------
    dfadi_core.InputError
        For a bad study, or a cluster that cannot be used.
    StoreError
        If the folder holds something else under the store's name.
    RuntimeError
        If the run could not finish. The cases that it finished are kept.

    Examples
    --------
    >>> import dfadi_sweep
    >>> results = dfadi_sweep.run("study.yaml", out="results")
    >>> results.dataset.status.sel(sigma=0.8, n=41).item()
    'ok'
    """
    from dfadi_sweep.commands.launch import launch
    from dfadi_sweep.store.reader import open_results
    from dfadi_sweep.study.mapping import save_mapping

    if client is not None and (workers is not None or scheduler is not None):
        raise InputError("client", "give a client, or else workers or a scheduler")
    if client is not None and getattr(client, "status", None) != "running":
        raise InputError("client", "expected a distributed.Client that is running")
    if workers is not None and not (isinstance(workers, numbers.Integral) and int(workers) > 0):
        raise InputError("workers", f"expected a whole number above 0, got {workers!r}")
    try:
        with system_faults(out), tempfile.TemporaryDirectory(prefix="dfadi-") as folder:
            if is_mapping := isinstance(study, Mapping):
                save_mapping({"name": "study", **study}, path := Path(folder) / "study.json")
            else:
                path = Path(study)
            job = Job(
                out=str(layout.local_folder(out)),
                study=str(path),
                configuration=os.fspath(config or layout.configuration()),
                workers=workers and int(workers),
                scheduler=os.fspath(scheduler) if scheduler else None,
                keep_old=None if keep_old is None else bool(keep_old),
                dashboard=bool(dashboard),
                from_mapping=is_mapping,
            )
            (name,) = job.documents
            tally = launch(job.with_(force=[name] if force else None), [name], client)
    except StoreError:
        raise
    except Halted as error:
        raise RuntimeError(str(error)) from None
    except Refusal as error:
        raise InputError("", str(error)) from None
    if tally["failed"]:
        text = f"{name}: {summary(tally)}; `status` and `reason` in the dataset say which and why"
        warnings.warn(text, RuntimeWarning, stacklevel=2)
    if text := doubts(tally):
        print(f"{name}: {text}: see `doubtful` and `warnings` in the dataset", file=sys.stderr)
    return open_results(job.output.store(name))


def snakefile() -> str:
    """The path of the installed Snakefile, for a ``module`` of your own workflow.

    Returns
    -------
    str

    Examples
    --------
    >>> import dfadi_sweep
    >>> dfadi_sweep.snakefile()
    '/.../Snakefile'
    """
    return str(layout.SNAKEFILE)
