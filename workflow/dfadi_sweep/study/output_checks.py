"""Holding derived values, plots and tables against the results that a study will have."""

import re
from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any

from dfadi_core import InputError
from dfadi_core.surface import Field
from dfadi_sweep.study.model import StudyFile
from dfadi_sweep.study.names import displaced, wall_fluxes
from dfadi_sweep.study.reserved import BOOKKEEPING, DOUBTFUL
from dfadi_sweep.study.resolution import resolving

HISTORY = "t", "mass", "minimum", "lowest_so_far"  # what a history plot may use, with expectations


def check_names(file: StudyFile, results: set[str]) -> None:
    """Swept names become coordinates beside the results, and formulas may use both."""
    grid = file.grid
    results = results | {DOUBTFUL}
    results -= displaced(file, results)
    taken = results | BOOKKEEPING
    for name, owner in grid.owners.items():
        if name in taken or name in file.derived:
            raise InputError(f"sweep.{owner}", f"{name!r} is the name of a result: choose another")
    known = [*results, *grid.owners]
    formulas = []
    for name, text in file.derived.items():
        if name in taken:
            raise InputError(f"derived.{name}", "is the name of a result: choose another")
        formulas.append((f"derived.{name}", text, list(known)))
        known.append(name)
    for k, plot in enumerate(file.plots):
        history = plot.kind == "history"
        if history and file.keep != "solutions":
            raise InputError(f"plots[{k}].kind", "history needs `keep: solutions`")
        if plot.kind == "windows" and "gamma_r" not in results:
            raise InputError(f"plots[{k}].kind", "windows needs measure.thresholds")
        for key, swept in (("along", plot.along), ("hue", plot.hue)):
            if swept and swept not in grid.owners:
                choices = ", ".join(grid.owners) or "none"
                raise InputError(
                    f"plots[{k}].{key}", f"{swept!r} is not swept; the swept names are: {choices}"
                )
        fluxes = wall_fluxes(sorted(results))
        names = [*known, *HISTORY, *fluxes] if history else known
        of_y = [*names, "flux"] if history and fluxes and "flux" not in grid.defaults else names
        texts = [
            ("x", plot.x, names),
            ("guide", plot.guide, names),
            *(("y", y, of_y) for y in plot.y),
        ]
        formulas += [(f"plots[{k}].{key}", text, own) for key, text, own in texts if text]
    for k, table in enumerate(file.tables):
        if table.name.lower() in (earlier.name.lower() for earlier in file.tables[:k]):
            raise InputError(f"tables[{k}].name", f"an earlier table is called {table.name!r}")
        try:
            table.check_against(grid, resolving(file))
        except InputError as error:
            raise InputError(f"tables[{k}].{error.key}", error.cause) from None
        for key in ("rows", "values", "finest"):
            shown = (text for text in getattr(table, key) if text not in grid.owners)
            formulas += [(f"tables[{k}].{key}", text, known) for text in shown]
    for key, text, names in formulas:
        constants = {name: value for name, value in grid.defaults.items() if name not in names}
        try:
            Field.read(text, constants).check_names(names, constants)
        except ValueError as error:
            raise InputError(key, str(error)) from None


def empty_outputs(file: StudyFile, has_reference: bool) -> Iterator[str]:
    """Derived values, plots and tables that are valid, and will be empty."""
    texts = {f"derived.{key}": text for key, text in file.derived.items()}
    texts |= {f"plots[{k}]": " ".join([p.x or "", *p.y]) for k, p in enumerate(file.plots)}
    texts |= {f"tables[{k}]": " ".join([*t.values, *t.finest]) for k, t in enumerate(file.tables)}
    for key, text in texts.items():
        if not has_reference and re.search(r"\berror_l2\b", text):
            yield f"{key}: error_l2 is NaN without a `reference`"
    series = rf"\b({'|'.join(HISTORY)}|expected_\w+|flux\w*)\b"
    for k, plot in enumerate(file.plots):
        if plot.kind == "history" and not re.search(series, " ".join(plot.y)):
            yield f"plots[{k}].y: a history needs something that changes in time"


def stray_titles(file: StudyFile, results: set[str]) -> Iterator[str]:
    """Titles for something that the study does not have, which are most likely misspelt."""
    given = {"titles": file.titles}
    given |= {f"tables[{k}].titles": table.titles for k, table in enumerate(file.tables)}
    if not any(given.values()):
        return
    grid = file.grid
    known = {*results, DOUBTFUL, *BOOKKEEPING, *HISTORY, "flux", *wall_fluxes(sorted(results))}
    known |= {*grid.owners, *grid.defaults, *file.derived}
    swept = [[dimension.labels, dimension.settings] for dimension in grid.dimensions]
    known |= set(_texts([file.of_results, file.problem, swept]))
    # A number may be a label, and those inside a swept block are named after the block.
    other = re.compile("|".join([r"[-\d.]+(e[-+\d]+)?", *(rf"{name}_\w+" for name in grid.owners)]))
    for key, titles in given.items():
        for text in titles:
            if text not in known and not other.fullmatch(text):
                hint = "".join(f"; did you mean {x!r}?" for x in get_close_matches(text, known, 1))
                yield f"{key}: {text!r} is no name, label or expression of this study{hint}"


def _texts(content: Any) -> Iterator[str]:
    """Every key and every text inside some content."""
    if isinstance(content, str):
        yield content
    elif isinstance(content, dict | list | tuple):
        for item in content.items() if isinstance(content, dict) else content:
            yield from _texts(item)
