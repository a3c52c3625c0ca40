"""The page on the paper."""

from collections import Counter
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from dfadi_sweep.common import files
from dfadi_sweep.report import parts
from dfadi_sweep.report.doubts import doubts
from dfadi_sweep.report.paper import contents, timing
from dfadi_sweep.report.paper.audit import VERDICTS, audit
from dfadi_sweep.report.paper.claims import CLAIMS
from dfadi_sweep.tables import comparison
from dfadi_sweep.tables.rates import rate_table
from dfadi_sweep.tables.results import StudyTable, table_of


def _section(study: StudyTable, images: list[dict[str, Any]], text: str) -> dict[str, Any]:
    return {
        "name": study.name,
        "title": study.file.title or study.name,
        "description": study.file.description,
        "published": study.file.published,
        "source": parts.source(text),
        "doubts": doubts(study),
        "cases": parts.table(study.brief.drop(columns="reason", errors="ignore"), study.labels),
        "rates": parts.table(rate_table(study), study.labels),
        "images": images,
        "tables": parts.laid_out(study),
    }


def _readable(cells: pd.DataFrame) -> pd.DataFrame:
    published = cells["published"].astype(float)
    deviation = (cells["computed"] - published).abs() / published.abs().where(published != 0)
    computed = zip(cells["computed"], cells["published"], strict=True)
    return cells.assign(
        computed=[format(x, ".3e" if "e" in like else "#.4g") for x, like in computed],
        deviation=deviation.map("{:.1e}".format).where(cells["rtol"] != "", ""),
        tolerance=cells["rtol"],
    )[["case", "quantity", "published", "computed", "deviation", "tolerance", "verdict", "note"]]


def paper_page(
    listings: Mapping[Path, Path], texts: Mapping[str, str], whole: Container[str]
) -> str:
    """``listings`` holds, for each store, the list of its figures."""
    studies = {store.stem: table_of(store) for store in listings}
    cells = comparison.comparison(studies.values(), whole)
    numbers, tables = ("published", "computed", "deviation", "tolerance"), {}
    for name, title in contents.TABLES.items():
        own = cells[cells["table"] == name]
        if (own["verdict"] != comparison.NOT_COMPUTED).any():
            shown = parts.table(_readable(own), numbers=numbers)
            tables[name] = {"title": title, "cells": shown, "counts": Counter(own["verdict"])}
    obstacles = [
        (len(own), contents.OBSTACLES[str(note)], [t for t in tables if t in set(own["table"])])
        for note, own in cells[cells["verdict"] == comparison.NOT_COMPARABLE].groupby("note")
    ]
    sections, times = {}, []
    for store, listing in listings.items():
        name = store.stem
        sections[name] = _section(studies[name], parts.images(store, listing), texts[name])
        times += files.read_json(listing)["times"]
    claims = [*audit(CLAIMS, studies), timing.claim(times)]
    claims.sort(key=lambda claim: VERDICTS.index(claim.verdict))
    tally = Counter(claim.verdict for claim in claims)
    return parts.render(
        "paper.html.j2",
        next(iter(studies.values())),
        sections=sections,
        times={timing.STUDY: parts.table(timing.table(times))} if times else {},
        tables=tables,
        verdicts=comparison.verdicts_of(cells),
        counts=Counter(cells["verdict"]),
        obstacles=sorted(obstacles, reverse=True),
        maps_title=contents.MAPS,
        maps=parts.table(comparison.maps_table()),
        claims=claims,
        claim_counts={verdict: tally[verdict] for verdict in VERDICTS if tally[verdict]},
    )
