"""A study's figures, as files."""

from pathlib import Path

import matplotlib as mpl

from dfadi_sweep.common import files
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.jobs.steps import Step
from dfadi_sweep.report import automatic, declared, drawing
from dfadi_sweep.report.drawing import Picture
from dfadi_sweep.tables.results import StudyTable


def _pictures(study: StudyTable, of_paper: bool) -> list[Picture]:
    pictures = [
        *(declared.draw(study, plot) for plot in study.file.plots),
        automatic.convergence(study),
    ]
    if not (of_paper and any(pictures)):
        pictures.append(automatic.diagnostics(study))
    if not of_paper:
        pictures.append(automatic.solutions(study))
    return [picture for picture in pictures if picture]


def draw(job: Job, name: str) -> None:
    """Replace the study's figures, and list them in the step's receipt."""
    study, written = StudyTable(job.output.store(name)), []
    with mpl.rc_context(drawing.STYLE):
        pictures = _pictures(study, job.of_paper)
        for picture in pictures:
            for suffix, content in picture.render().items():
                written.append(job.output.figure(f"{name}.{picture.name}", suffix))
                files.write(written[-1], content)
    for old in job.output.figure(name, "png").parent.glob("*.p[nd][gf]"):
        if old.stem.rpartition(".")[0] == name and old not in written:
            old.unlink()
    Step(job, "draw", name).record(written, captions=[[p.name, p.caption] for p in pictures])


def captioned(job: Job, name: str) -> list[tuple[Path, str]]:
    """The study's PNG files with their captions. They are drawn if they are not up to date."""
    step = Step(job, "draw", name)
    if not step.is_current():
        draw(job, name)
    captions = step.receipt()["captions"]
    return [(job.output.figure(f"{name}.{figure}", "png"), text) for figure, text in captions]
