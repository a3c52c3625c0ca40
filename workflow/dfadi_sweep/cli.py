"""The ``dfadi`` command."""

import json
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from dfadi_core.surface import unknown
from dfadi_sweep.commands import examples
from dfadi_sweep.commands.display import console, displaying
from dfadi_sweep.commands.launch import launch
from dfadi_sweep.common import fingerprint, layout, locks
from dfadi_sweep.common.errors import Refusal, StoreError, system_faults
from dfadi_sweep.common.layout import Output
from dfadi_sweep.jobs import origins
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.jobs.steps import doubts, remarks, summary
from dfadi_sweep.store.format import require_store

app = typer.Typer(
    help="Solve Fokker-Planck equations, and sweep their parameters.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

Out = Annotated[
    Path, typer.Option(metavar="DIR", parser=layout.local_folder, help="The output folder.")
]
Workers = Annotated[
    int | None, typer.Option(min=1, max=100_000, help="Workers to start; by default one a core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A running Dask scheduler, or its file.")
]
Config = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Cluster settings, in place of config/config.yaml."),
]
Target = Annotated[
    str | None,
    typer.Argument(metavar="[STUDY]", help="A study's name, file or store; by default all."),
]
DryRun = Annotated[
    bool, typer.Option("--dry-run", "-n", help="Say what would run, why, and at what cost.")
]
Force = Annotated[bool, typer.Option("--force", help="Compute every case again.")]
KeepOld = Annotated[
    bool | None,
    typer.Option(
        "--keep-old/--no-keep-old",
        help="Reuse the cases of other solver versions; by default as the configuration says.",
        show_default=False,
    ),
]
Dashboard = Annotated[
    bool, typer.Option("--dashboard", help="Serve Dask's dashboard on loopback while cases run.")
]
_RESULTS = Path("results")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"dfadi {fingerprint.release()} (solver {fingerprint.solver_version()})")
        raise typer.Exit()


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _run(job: Job, names: list[str], force: bool, dry_run: bool) -> None:
    """``names`` are the studies that were asked for."""
    job = job.with_(force=names if force else None)
    if dry_run:
        from dfadi_sweep.commands.forecast import forecast

        lines: list[str] = []
        try:
            with displaying():
                lines += forecast(job, names)  # What it said before a refusal is kept.
        finally:
            print(*lines, sep="\n", end="\n" * bool(lines))
        return
    try:
        tally = launch(job, names)
    except KeyboardInterrupt:
        console().print("interrupted; finished cases are kept: run the same command again to go on")
        raise typer.Exit(130) from None
    if not job.of_paper and (text := doubts(tally)):
        console().print(f"{text}: see the report")
    for line in remarks(tally):
        console().print(line)
    print(f"report: {job.output.report(job.report_name)}")
    print(summary(tally))
    raise typer.Exit(1 if tally["failed"] else 0)


@app.command()
def reproduce(
    studies: Annotated[
        list[str] | None,
        typer.Argument(metavar="[STUDY]...", help="Names of experiments; by default all."),
    ] = None,
    out: Out = _RESULTS,
    workers: Workers = None,
    scheduler: Scheduler = None,
    config: Config = None,
    dry_run: DryRun = False,
    force: Force = False,
    keep_old: KeepOld = None,
    dashboard: Dashboard = False,
) -> None:
    """Run the experiments of the paper, and compare with its tables."""
    configuration = str(config or layout.configuration())
    job = Job(str(out), None, configuration, workers, scheduler, keep_old, dashboard)
    names = job.names_of(studies or ()) or list(job.documents)
    if studies:  # the report keeps the experiments that are already done
        job = job.with_(
            only=[name for name in job.documents if name in names or job.finished(name)]
        )
    _run(job, names, force, dry_run)


@app.command()
def run(
    study: Annotated[Path, typer.Argument(metavar="STUDY.yaml", help="The study file.")],
    out: Out = _RESULTS,
    workers: Workers = None,
    scheduler: Scheduler = None,
    config: Config = None,
    dry_run: DryRun = False,
    force: Force = False,
    keep_old: KeepOld = None,
    dashboard: Dashboard = False,
) -> None:
    """Compute the cases of a study that are not in its store, and write its tables and report."""
    configuration = str(config or layout.configuration())
    job = Job(str(out), str(study), configuration, workers, scheduler, keep_old, dashboard)
    _run(job, list(job.documents), force, dry_run)


def _stores(target: str | None, out: Path) -> list[tuple[Path, Job | None]]:
    """The stores that a name, a store or a folder stands for; or a study file's, with its job."""
    path = Path(target) if target else out
    if target and path.suffix == ".zarr":
        return [(path, None)]
    if target and (
        path.is_file() or (path.suffix == ".yaml" and not Output(out).store(target).exists())
    ):
        job = Job(str(out), target)
        (name,) = job.documents
        origins.require_own_store(job, name)
        return [(job.output.store(name), job)]
    if target and Output(out).store(target).exists():
        return [(Output(out).store(target), None)]
    if stores := Output(path).stores():
        return [(store, None) for store in stores]
    known = [store.stem for store in Output(out).stores()]
    raise Refusal(f"{out}: {unknown('study', target, known) if target else 'holds no results'}")


@app.command()
def status(target: Target = None, out: Out = _RESULTS) -> None:
    """Count the cases that are done, doubtful, failed and missing, with reasons; also in a run."""
    from dfadi_sweep.commands import inspection

    unreadable = []
    for store, job in _stores(target, out):
        try:
            with displaying():
                lines = inspection.status(inspection.Subject(store, job))
        except StoreError as error:
            unreadable.append(str(error))
        else:
            print(*lines, sep="\n")
    if unreadable:
        raise Refusal("\n".join(unreadable))


@app.command()
def show(
    target: Target = None,
    out: Out = _RESULTS,
    rates: Annotated[bool, typer.Option("--rates", help="Show convergence rates instead.")] = False,
) -> None:
    """Print a study's results.

    Columns that the terminal cannot hold go on below. In a pipe each case stays on one line.
    """
    from dfadi_sweep.commands import inspection

    for store, job in _stores(target, out):
        with displaying():
            lines = list(inspection.show(inspection.Subject(store, job), rates))
        print(*lines, sep="\n")


@app.command()
def clean(
    target: Target = None,
    out: Out = _RESULTS,
    everything: Annotated[
        bool, typer.Option("--all", help="Delete whole stores, with their tables and reports.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only say what would be deleted.")
    ] = False,
) -> None:
    """Delete the stored cases that a study no longer holds. It says what, and asks first."""
    from dfadi_sweep.commands import maintenance

    stores = [store for store, _ in _stores(target, out)]
    for store in stores:
        require_store(store)
    output = Output(stores[0].parent)

    for store in () if everything else stores:
        if document := origins.edited(store):
            console().print(
                f"{document.path} has changed since its last run. The cases that the edit drops "
                "can be cleaned after the next run"
            )

    def busy() -> None:
        raise Refusal(f"{output.root}: a run is using this folder; clean when it has ended")

    with locks.locked(output.command_lock, busy), locks.locked(output.store_lock, busy):
        paths = (
            [p for s in stores for p in maintenance.products(output, s.stem)] if everything else []
        )
        cleanings = [] if everything else [maintenance.Cleaning(store) for store in stores]
        cleanings = [cleaning for cleaning in cleanings if cleaning.cases or cleaning.damaged]
        for path in paths:
            print(f"will delete {path} ({maintenance.size(path)})")
        for one in cleanings:
            damaged = f", and {len(one.damaged)} damaged packs" if one.damaged else ""
            print(
                f"will delete from {one.store}: "
                f"{one.cases} cases that its study no longer holds{damaged}"
            )
        if not (paths or cleanings):
            print("nothing to delete: every stored case belongs to its study (see --all)")
        elif not dry_run and (yes or (sys.stdin.isatty() and typer.confirm("Delete?"))):
            for path in paths:
                maintenance.remove(path, output.scratch)
            for store in stores if everything else ():
                maintenance.forget(output, store.stem)
            for one in cleanings:
                one.carry_out(output.scratch)
            print("deleted")
        else:
            print("nothing was deleted; --yes deletes without asking")


@app.command()
def export(
    target: Annotated[str, typer.Argument(metavar="STUDY", help="A study's name, file or store.")],
    path: Annotated[
        Path | None, typer.Argument(help="Where to write; by default NAME.nc beside the store.")
    ] = None,
    out: Out = _RESULTS,
) -> None:
    """Write a study's results and solutions to one netCDF file."""
    from dfadi_sweep.store.reader import open_results

    (store, _), *others = _stores(target, out)
    if others:
        raise Refusal(f"{target}: holds several studies; name one of them")
    path = path or store.parent
    path = path / f"{store.stem}.nc" if path.is_dir() else path
    if path.exists() and path.suffix != ".nc":
        raise Refusal(f"{path}: exists already, and is no .nc file; give another file name")
    try:
        open_results(store).to_netcdf(path)
    except ValueError as error:
        raise Refusal(f"{store}: {error}. In Python, Results.to_netcdf takes labels") from None
    print(f"wrote {path}")


@app.command()
def init(
    example: Annotated[
        str, typer.Argument(help="An example, a study of the paper, or just a file name.")
    ] = examples.DEFAULT,
    path: Annotated[
        Path | None, typer.Argument(help="Where to write; by default EXAMPLE.yaml.")
    ] = None,
    listing: Annotated[
        bool, typer.Option("--list", help="List the studies to start from.")
    ] = False,
) -> None:
    """Write a study to start from: a commented example, or a copy of one of the paper's."""
    if listing:
        print(*examples.listing(), sep="\n")
        return
    path = examples.write_example(example, path)
    print(f"wrote {path}; run it with `dfadi run`. `dfadi init --list` shows all examples.")


@app.command()
def schema() -> None:
    """Print a JSON Schema of study files, for editors."""
    from dfadi_sweep.study.schema import study_schema

    print(json.dumps(study_schema(), indent=2))


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with system_faults("output"):
            app(prog_name="dfadi")
    except Refusal as refusal:
        console().print(str(refusal))
        sys.exit(refusal.status)
