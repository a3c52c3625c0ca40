"""A study's figures, as files."""

import json
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib as mpl

from dfadi_sweep.common import files
from dfadi_sweep.common.layout import Output
from dfadi_sweep.report.charts import declared, drawing, results
from dfadi_sweep.report.charts.convergence import convergence
from dfadi_sweep.report.charts.drawing import Picture
from dfadi_sweep.report.charts.solutions import solutions
from dfadi_sweep.report.paper import timing
from dfadi_sweep.study.outputs import Plot
from dfadi_sweep.tables import quantities
from dfadi_sweep.tables.results import StudyTable, table_of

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


def draw(store: Path, listing: Path, of_paper: bool) -> None:
    """Replace the study's figures, and list them with their captions and tiles."""
    study, output, name, written = table_of(store), Output(store.parent), store.stem, []
    times = timing.measure(study) if of_paper else []
    with mpl.rc_context(drawing.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        if times:
            drawn = _render("results", [timing.picture(study, times)])
        else:
            drawn = _of_the_sweep(study, of_paper)
        drawn += [] if of_paper else _render("solutions", [solutions(study)])
    for about, contents in drawn:
        while output.figure(f"{name}.{about['name']}", "png") in written:
            about["name"] += "_"  # a plot of the study has taken the name
        for suffix, content in contents.items():
            written.append(output.figure(f"{name}.{about['name']}", suffix))
            files.write(written[-1], content)
    for old in set(output.figures(name)) - set(written):
        old.unlink()
    files.write(listing, json.dumps({"figures": [about for about, _ in drawn], "times": times}))


def listed(store: Path, listing: Path) -> list[tuple[Path, dict[str, Any]]]:
    """The study's PNG files, each with its caption and tiles."""
    output, found = Output(store.parent), files.read_json(listing)["figures"]
    return [(output.figure(f"{store.stem}.{about['name']}", "png"), about) for about in found]
