"""The figures of results over the sweep, which a study gets without asking."""

from collections.abc import Iterator

import numpy as np
from matplotlib.cm import ScalarMappable

from dfadi_sweep.report import variables
from dfadi_sweep.report.charts import curves, scales
from dfadi_sweep.report.charts.arrangement import Arrangement, arrange
from dfadi_sweep.report.charts.curves import Chart, Palette, Panel
from dfadi_sweep.report.charts.drawing import Picture, Sheet, literal
from dfadi_sweep.report.variables import FEW, Variable
from dfadi_sweep.tables import quantities
from dfadi_sweep.tables.results import StudyTable

_MOST_PANELS = 36  # of all results together
_MOST_RESULTS = 12
_MOST_PARAMETERS = 6  # of a table or of draws
_DIAGNOSTICS = ("error_estimate", "min_density", "mass_defect", "wall_time")


def _along(study: StudyTable, dims: list[str]) -> list[str]:
    """The dimension for the horizontal axis; two for a heat map."""
    sizes = study.dataset.sizes
    ordered = [dim for dim in dims if variables.abscissae(study, dim)[1]]
    first = max(dims, key=lambda d: (sizes[d] > FEW and sizes[d], d in ordered, sizes[d]))
    others = [dim for dim in dims if dim != first and sizes[dim] > FEW and dim in ordered]
    return [first, max(others, key=sizes.__getitem__)] if others and first in ordered else [first]


class _SweepPlot:
    """Results along some dimensions, each point at its finest case in those that are ``held``."""

    def __init__(self, study: StudyTable, along: list[str], held: list[str], most: int):
        self.study, self.along = study, along
        self.xs, self.joined = variables.abscissae(study, along[0])
        self.xs, spare = self.xs[:_MOST_PARAMETERS], self.xs[_MOST_PARAMETERS:]
        self.plan: Arrangement = arrange(study, along, max(most // len(self.xs), 1), held)
        self.colour, self.notes = self.plan.colour, list(self.plan.notes)
        if len(self.xs) == 2 and not self.colour:
            self.colour, *self.xs = sorted(self.xs, key=lambda x: np.unique(x.values).size)
        if spare:
            names = ", ".join(x.name for x in spare)
            self.notes.append(f"The explorer also plots against {names}.")
        self.panels = len(self.xs) * len(self.plan.facets)

    def draw(
        self, sheet: Sheet, name: str, y: np.ndarray, scale: str, own_values: bool = True
    ) -> None:
        """``own_values`` says that ``y`` is of the cases drawn, and no extreme over others."""
        study, rows = self.study, self.plan.rows
        error = quantities.error_of(study, name) if own_values else None
        facets = [
            (t, own) for t, own in self.plan.facets if (study.status[own] != "excluded").any()
        ]
        if len(self.along) == 2:
            self._map(sheet, name, y, scale, facets)
        for x in self.xs if len(self.along) == 1 else ():
            panels = [
                Panel(title, [curves.of_cases(study, line, x.values, y, error) for line in own])
                for title, own in facets
            ]
            for curve in () if own_values else (c for panel in panels for c in panel.curves):
                curve.y, curve.doubtful, curve.diverged = y[curve.rows], None, None
            palette = Palette(sheet, self.colour, rows)
            Chart(x, name, scale, joined=self.joined).draw(sheet, palette, panels)
        sheet.notes += self.notes + curves.absences(study, rows, name, y, scale) * own_values
        sheet.note_error(name, curves.sound(study, rows, y), error, scale)

    def _map(
        self,
        sheet: Sheet,
        name: str,
        z: np.ndarray,
        scale: str,
        facets: list[tuple[str, np.ndarray]],
    ) -> None:
        study = self.study
        x, y = (variables.abscissae(study, dim)[0][0] for dim in self.along)
        z = np.where(study.status == "ok", scales.plottable(z, scale), np.nan)
        norm = curves.norm(z[self.plan.rows], scale)
        for title, (rows,) in facets:
            rows = rows[np.argsort(x.values[rows[:, 0]])][:, np.argsort(y.values[rows[0]])]
            axes = sheet.panel(f"{sheet.title(name)} at {title}" if title else sheet.title(name))
            edges = _edges(x, rows[:, 0]), _edges(y, rows[0])
            axes.pcolormesh(*edges, z[rows].T, norm=norm, rasterized=True)
            for axis, own, ends in zip((axes.xaxis, axes.yaxis), (x, y), edges, strict=True):
                values = own.values if own.scale == "symlog" else ends
                scales.fit(axis, values, own.scale, room=(0, 0))
                axis.set_label_text(literal(sheet.title(own.name), 28, 2))
            axes.grid(False)
            sheet.colour_bar(axes, ScalarMappable(norm), scale)
            diverged = study.status[rows] == "diverged"
            for word, style, which in (
                ("doubtful", curves.DOUBTFUL, study.doubtful[rows] & ~diverged),
                ("diverged", curves.DIVERGED, diverged),
            ):
                if which.any():
                    size = {"ms": min(style["ms"], 70 / max(rows.shape)), "mew": 0.3}
                    axes.plot(x.values[rows[which]], y.values[rows[which]], **style | size)
                    sheet.entries[word] = style


def _edges(variable: Variable, rows: np.ndarray) -> np.ndarray:
    """Of cells around these values, in the variable's scale."""
    log = variable.scale == "log"
    centres = np.log(variable.values[rows]) if log else variable.values[rows]
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if log else edges


def _varies(study: StudyTable, name: str, rows: np.ndarray) -> bool:
    values = study.columns[name][rows[study.status[rows] == "ok"]]
    values = values[np.isfinite(values)]
    return bool(values.size and np.ptp(values) > 1e-9 * abs(values).max())


def _figures(
    study: StudyTable, stem: str, names: list[str], along: list[str], held: list[str]
) -> Iterator[Picture | None]:
    """One for all the results if each takes one panel, and otherwise one for each."""
    rows = np.unique(variables.finest(study, held))
    constant = [name for name in names if not _varies(study, name, rows)]
    names = [name for name in names if name not in constant] or constant[:1]
    against = min(len(variables.abscissae(study, along[0])[0]), _MOST_PARAMETERS)
    most = min(_MOST_RESULTS, _MOST_PANELS // against)
    names, spare = names[:most], names[most:]
    sweep = _SweepPlot(study, along, held, min(_MOST_PANELS // len(names), 12))
    groups = [[name] for name in names] if sweep.panels > 1 else [names]
    for group in groups:
        sheet = Sheet(study.file)
        sheet.notes.append(variables.on_finest(study, rows, held))
        for name in group:
            y = study.columns[name]
            sweep.draw(sheet, name, y, scales.for_results(curves.sound(study, rows, y)))
        if group is groups[-1]:
            if constant := [name for name in constant if name not in names]:
                sheet.notes.append(f"Constant, and so not drawn: {', '.join(constant)}.")
            if spare:
                sheet.notes.append(f"The explorer also has {', '.join(spare)}.")
        caption = f"{', '.join(group)} over {', '.join([x.name for x in sweep.xs] + along[1:])}."
        name = stem if len(groups) == 1 else f"{stem}-{group[0]}"
        yield sheet.finish(name, caption, sweep.plan.columns)


def results(study: StudyTable) -> Iterator[Picture | None]:
    """What the study asked for and does not plot itself, at its finest resolution."""
    plotted = {text for p in study.file.plots if p.kind == "line" for text in (*p.y, p.guide)}
    names = [name for name in quantities.asked(study) if name not in plotted]
    held, dims = variables.refining(study), variables.swept(study)
    if names and (free := [dim for dim in dims if dim not in held]):
        yield from _figures(study, "results", names, _along(study, free), held)
    elif names and dims:
        yield from _figures(study, "results", names, _along(study, dims), [])


def refined(study: StudyTable) -> Iterator[Picture | None]:
    """In place of rates, the first result as each dimension refines, if ``results`` hides that."""
    held, names = variables.refining(study), quantities.asked(study)[:1]
    for dim in held if names and len(variables.swept(study)) > len(held) else ():
        others = [other for other in held if other != dim]
        yield from _figures(study, f"refining-{dim}", names, [dim], others)


def diagnostics(study: StudyTable) -> Picture | None:
    """Along one dimension and coloured by another; the worst over any further ones."""
    dims, sheet = variables.swept(study), Sheet(study.file)
    if not dims:
        return None
    refining = variables.refining(study)
    along = _along(study, refining or dims)[:1]
    small = [d for d in (*refining, *dims) if d not in along and study.dataset.sizes[d] <= FEW]
    rest = [dim for dim in dims if dim not in (*along, *small[:1])]
    sweep = _SweepPlot(study, along, rest, 1)
    sweep.xs = sweep.xs[:1]
    for name in (name for name in _DIAGNOSTICS if name in quantities.housekeeping(study)):
        sign = -1 if name == "min_density" else 1
        values = np.where(study.status == "ok", sign * study.columns[name], np.nan)
        if (values > (0 if name in ("error_estimate", "wall_time") else 1e-9)).any():
            over = tuple(map(study.dims.index, rest))
            worst = np.fmax.reduce(values.reshape(study.shape), over, keepdims=True)
            y = sign * np.broadcast_to(worst, study.shape).ravel()
            sweep.draw(sheet, name, y, scales.for_results(y, 30), own_values=not rest)
    over_rest = f": the worst over the solved cases of every {' and '.join(rest)}" if rest else ""
    return sheet.finish("diagnostics", f"Diagnostics along {along[0]}{over_rest}.")
