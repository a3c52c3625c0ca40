"""The ``dfadi`` command."""

import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from dfadi_core.surface import unknown
from dfadi_sweep.common import files, layout
from dfadi_sweep.common.errors import Refusal, StoreError, system_faults
from dfadi_sweep.common.layout import Output
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.stages.launch import launch
from dfadi_sweep.jobs.steps import summary
from dfadi_sweep.store.format import require_store

app = typer.Typer(
    help="Solve Fokker-Planck equations, and sweep their parameters.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
# Names and labels are data: they are never read as markup.
console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

Out = Annotated[Path, typer.Option(metavar="DIR", help="The output folder.")]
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
_RESULTS = Path("results")
_SHOWN = 20


def _run(
    study: Path | None, out: Path, workers: int | None, scheduler: str | None, config: Path | None
) -> None:
    job = Job(
        str(out), str(study) if study else None, str(config or layout.CONFIG), workers, scheduler
    )
    try:
        tally = launch(job, job.documents)
    except KeyboardInterrupt:
        console.print("interrupted; finished cases are kept: run the same command again to go on")
        raise typer.Exit(130) from None
    if study and tally["diverged"] + tally["warned"]:
        console.print(
            f"{tally['diverged']} diverged, {tally['warned']} with warnings: see the report"
        )
    print(f"report: {job.output.report(job.report_name)}")
    print(summary(tally))
    raise typer.Exit(1 if tally["failed"] else 0)


@app.command()
def reproduce(
    out: Out = _RESULTS, workers: Workers = None, scheduler: Scheduler = None, config: Config = None
) -> None:
    """Run every experiment of the paper, and compare with its tables."""
    _run(None, out, workers, scheduler, config)


@app.command()
def run(
    study: Annotated[Path, typer.Argument(metavar="STUDY.yaml", help="The study file.")],
    out: Out = _RESULTS,
    workers: Workers = None,
    scheduler: Scheduler = None,
    config: Config = None,
) -> None:
    """Compute the cases of a study that are not in its store, and write its tables and report."""
    _run(study, out, workers, scheduler, config)


def _stores(target: str | None, out: Path) -> list[Path]:
    """The stores that a name, a study file, a store or a folder stands for."""
    path = Path(target) if target else out
    if target and path.suffix == ".zarr":
        return [path]
    if target and path.is_file():
        target = Job(study=target).report_name
    if target and Output(out).store(target).exists():
        return [Output(out).store(target)]
    if stores := Output(path).stores():
        return stores
    known = [store.stem for store in Output(out).stores()]
    raise Refusal(f"{out}: {unknown('study', target, known) if target else 'holds no results'}")


@app.command()
def status(target: Target = None, out: Out = _RESULTS) -> None:
    """Count the cases that are done, failed and missing, with reasons. Works during a run."""
    from dfadi_sweep.stages import maintenance

    unreadable = []
    for store in _stores(target, out):
        running = files.is_locked(Output(store.parent).store_lock)
        try:
            found = maintenance.status(store, running)
        except StoreError as error:
            unreadable.append(str(error))
            continue
        counts: Counter[str] = found.counts
        diverged = f" ({counts['diverged']} diverged)" if counts["diverged"] else ""
        state = f"{counts['ok'] + counts['diverged']} done{diverged}, "
        state += f"{counts['failed']} failed, {counts['missing']} missing"
        print(f"{store.stem}: {state}{' (running)' if running and counts['missing'] else ''}")
        for kind in ("failed", "missing", "diverged"):
            unsuccessful = [case for case in found.unsuccessful if case[1] == kind]
            for label, _, reason in unsuccessful[:_SHOWN]:
                print(f"  {kind}: {label}: {reason}")
            if len(unsuccessful) > _SHOWN:
                print(f"  and {len(unsuccessful) - _SHOWN} more {kind}")
    if unreadable:
        raise Refusal("\n".join(unreadable))


@app.command()
def show(
    target: Target = None,
    out: Out = _RESULTS,
    rates: Annotated[bool, typer.Option("--rates", help="Show convergence rates instead.")] = False,
) -> None:
    """Print a study's results."""
    from dfadi_sweep.tables.formats import cells
    from dfadi_sweep.tables.rates import rate_table
    from dfadi_sweep.tables.results import StudyTable

    for store in _stores(target, out):
        study = StudyTable(store)
        hidden = ["node_count", "step_count", "mesh_size", "step_size"]
        table = rate_table(study) if rates else study.brief.drop(columns=hidden, errors="ignore")
        rows = cells(table, exact=study.labels)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        print(
            study.name
            if rows
            else f"{study.name}: no rates; they need a reference and a refinement"
        )
        for row in rows:
            print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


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
    from dfadi_sweep.stages import maintenance

    stores = _stores(target, out)
    for store in stores:
        require_store(store)
    output = Output(stores[0].parent)

    def busy() -> None:
        raise Refusal(f"{output.root}: a run is using this folder; clean when it has ended")

    with files.locked(output.command_lock, busy), files.locked(output.store_lock, busy):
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
            for one in cleanings:
                one.carry_out(output.scratch)
            print("deleted")
        else:
            print("nothing was deleted; --yes deletes without asking")


@app.command()
def init(
    example: Annotated[
        str, typer.Argument(help="An example, or just a file name.")
    ] = "correlated-ou",
    path: Annotated[
        Path | None, typer.Argument(help="Where to write; by default EXAMPLE.yaml.")
    ] = None,
    listing: Annotated[bool, typer.Option("--list", help="List the examples.")] = False,
) -> None:
    """Write a commented example study to start from."""
    examples = {file.stem: file for file in sorted(layout.EXAMPLES.glob("*.yaml"))}
    if listing:
        for name, file in examples.items():
            print(f"{name:16} {file.read_text().splitlines()[0].lstrip('# ')}")
        return
    if path is None and example.endswith((".yaml", ".yml")):
        path = Path(example)
        example = path.stem if path.stem in examples else "correlated-ou"
    if example not in examples:
        raise Refusal(unknown("example", example, examples))
    path = path or Path()
    path = path / f"{example}.yaml" if path.is_dir() else path
    if path.exists():
        raise Refusal(f"{path}: exists already; give another file name")
    files.write(path, examples[example].read_bytes())
    print(f"wrote {path}; run it with `dfadi run`. `dfadi init --list` shows all examples.")


def main() -> None:
    try:
        with system_faults("output"):
            app(prog_name="dfadi")
    except Refusal as refusal:
        console.print(str(refusal))
        sys.exit(refusal.status)
