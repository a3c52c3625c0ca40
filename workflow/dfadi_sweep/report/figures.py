"""A study's figures, as files."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib as mpl

from dfadi_sweep.common import files, forks
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.jobs.steps import Step
from dfadi_sweep.report.charts import declared, drawing, results
from dfadi_sweep.report.charts.convergence import convergence
from dfadi_sweep.report.charts.drawing import Picture
from dfadi_sweep.report.charts.solutions import solutions
from dfadi_sweep.report.paper import timing
from dfadi_sweep.study.model import Plot
from dfadi_sweep.tables import quantities
from dfadi_sweep.tables.results import StudyTable

Drawn = list[tuple[dict[str, Any], dict[str, bytes]]]  # what a page needs, and files by suffix


def _render(section: str, pictures: Iterable[Picture | None]) -> Drawn:
    keys = "name", "caption", "key", "tiles", "columns"
    return [
        ({"section": section, **{key: getattr(picture, key) for key in keys}}, picture.render())
        for picture in pictures
        if picture
    ]


def _plots(study: StudyTable) -> list[Plot]:
    """Those of the study. A single case, having no sweep to show, shows its expectations."""
    plots = list(study.file.plots)
    names = [n for n in quantities.asked(study) if n.startswith("expected_")]
    if len(study.frame) == 1 and names and not plots:
        title = "The expectations over time."
        plots.append(Plot(name="expectations", title=title, kind="history", y=tuple(names[:6])))
    return plots


def _of_the_sweep(study: StudyTable, of_paper: bool) -> Drawn:
    drawn = _render("results", (declared.draw(study, plot) for plot in _plots(study)))
    rates = _render("convergence", convergence(study, as_published=of_paper))
    if of_paper and (drawn or rates):
        return drawn + rates
    drawn += _render("results", results.results(study))
    drawn += rates or _render("convergence", results.refined(study))
    return drawn + _render("housekeeping", [results.diagnostics(study)])


def draw(job: Job, name: str, spare_core: bool = False) -> None:
    """Replace the study's figures, and list them in the step's receipt."""
    study, written = StudyTable(job.output.store(name)), []
    times = timing.measure(study) if job.of_paper else []

    def of_the_sweep() -> Drawn:
        if times:
            return _render("results", [timing.picture(times)])
        return _of_the_sweep(study, job.of_paper)

    def of_solutions() -> Drawn:
        return [] if job.of_paper else _render("solutions", [solutions(study)])

    with mpl.rc_context(drawing.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        # A history reads the store, through a thread of Zarr's that a fork lacks.
        from_index = all(plot.kind != "history" for plot in _plots(study))
        if spare_core and from_index and not job.of_paper:
            first, second = forks.both(of_the_sweep, of_solutions)
        else:
            first, second = of_the_sweep(), of_solutions()
    for about, contents in first + second:
        while job.output.figure(f"{name}.{about['name']}", "png") in written:
            about["name"] += "_"  # a plot of the study has taken the name
        for suffix, content in contents.items():
            written.append(job.output.figure(f"{name}.{about['name']}", suffix))
            files.write(written[-1], content)
    for old in set(job.output.figures(name)) - set(written):
        old.unlink()
    listing = [about for about, _ in first + second]
    Step(job, "draw", name).record(written, figures=listing, times=times)


def listed(job: Job, name: str) -> list[tuple[Path, dict[str, Any]]]:
    """The study's PNG files, each with its caption and tiles. They are drawn if out of date."""
    step = Step(job, "draw", name)
    if not step.is_current():
        draw(job, name)
    found = step.receipt()["figures"]
    return [(job.output.figure(f"{name}.{about['name']}", "png"), about) for about in found]
