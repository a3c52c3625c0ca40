"""A study's figures, as files."""

from pathlib import Path

import matplotlib as mpl

from dfadi_sweep.common import files, forks
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.jobs.steps import Step
from dfadi_sweep.report import automatic, declared, drawing
from dfadi_sweep.report.drawing import Picture
from dfadi_sweep.tables.results import StudyTable

Drawn = list[tuple[str, str, dict[str, bytes]]]  # each figure's name, caption, and files by suffix


def _render(*pictures: Picture | None) -> Drawn:
    return [(picture.name, picture.caption, picture.render()) for picture in pictures if picture]


def _of_the_sweep(study: StudyTable, of_paper: bool) -> Drawn:
    pictures = [
        *(declared.draw(study, plot) for plot in study.file.plots),
        automatic.convergence(study),
    ]
    if not (of_paper and any(pictures)):
        pictures.append(automatic.diagnostics(study))
    return _render(*pictures)


def draw(job: Job, name: str, spare_core: bool = False) -> None:
    """Replace the study's figures, and list them in the step's receipt."""
    study, written = StudyTable(job.output.store(name)), []

    def of_the_sweep() -> Drawn:
        return _of_the_sweep(study, job.of_paper)

    def of_solutions() -> Drawn:
        return [] if job.of_paper else _render(automatic.solutions(study))

    with mpl.rc_context(drawing.STYLE):
        # A history reads the store, through a thread of Zarr's that a fork lacks.
        from_index = all(plot.kind != "history" for plot in study.file.plots)
        if spare_core and from_index and not job.of_paper:
            first, second = forks.both(of_the_sweep, of_solutions)
        else:
            first, second = of_the_sweep(), of_solutions()
    for figure, _, contents in first + second:
        for suffix, content in contents.items():
            written.append(job.output.figure(f"{name}.{figure}", suffix))
            files.write(written[-1], content)
    for old in job.output.figure(name, "png").parent.glob("*.p[nd][gf]"):
        if old.stem.rpartition(".")[0] == name and old not in written:
            old.unlink()
    Step(job, "draw", name).record(written, captions=[drawn[:2] for drawn in first + second])


def captioned(job: Job, name: str) -> list[tuple[Path, str]]:
    """The study's PNG files with their captions. They are drawn if they are not up to date."""
    step = Step(job, "draw", name)
    if not step.is_current():
        draw(job, name)
    captions = step.receipt()["captions"]
    return [(job.output.figure(f"{name}.{figure}", "png"), text) for figure, text in captions]
