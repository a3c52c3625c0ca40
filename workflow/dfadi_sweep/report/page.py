"""The report: one page with everything in it."""

import base64
import json
from collections import Counter
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from dfadi_sweep.common import files
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.jobs.steps import Step
from dfadi_sweep.report import figures
from dfadi_sweep.report.audit import audit
from dfadi_sweep.report.claims import CLAIMS
from dfadi_sweep.tables import formats
from dfadi_sweep.tables.comparison import NOT_COMPUTED, comparison, maps_table, verdicts_of
from dfadi_sweep.tables.rates import rate_table
from dfadi_sweep.tables.results import StudyTable, open_studies

_MOST_ROWS = 200
_MOST_SOURCE = 20_000
_MOST_MESSAGES = 12


def _table(table: pd.DataFrame, labels: Any = ()) -> dict[str, Any] | None:
    if table.empty:
        return None
    header, *rows = formats.cells(table.head(_MOST_ROWS), exact=labels)
    numeric = [
        column.dtype.kind in "if" or name in ("published", "computed")
        for name, column in table.items()
    ]
    return {"header": header, "rows": rows, "numeric": numeric, "more": len(table) - len(rows)}


def _section(job: Job, study: StudyTable) -> dict[str, Any]:
    """What the page shows of a study."""
    images = [
        {"caption": caption, "data": base64.b64encode(path.read_bytes()).decode()}
        for path, caption in figures.captioned(job, study.name)
    ]
    frame = study.frame
    messages = Counter(line for text in frame["warnings"] for line in text.splitlines())
    return {
        "name": study.name,
        "title": study.file.title or study.name,
        "description": study.file.description,
        "published": study.file.published,
        "source": job.documents[study.name].text[:_MOST_SOURCE],
        "statuses": Counter(frame["status"]),
        "failures": _table(
            frame[frame["status"] == "failed"][[*study.dims, "reason"]], study.labels
        ),
        "warnings": messages.most_common(_MOST_MESSAGES),
        "results": _table(study.brief.drop(columns="reason", errors="ignore"), study.labels),
        "rates": _table(rate_table(study), study.labels),
        "images": images,
    }


def _paper(job: Job, studies: dict[str, StudyTable]) -> dict[str, Any]:
    cells = comparison(studies.values(), job.whole_tables)
    published = cells["published"].astype(float)
    deviation = (cells["computed"] - published).abs() / published.abs().where(published != 0)
    computed = zip(cells.pop("computed"), cells["published"], strict=True)
    cells.insert(
        4, "computed", [format(x, ".3e" if "e" in like else "#.4g") for x, like in computed]
    )
    cells.insert(5, "deviation", deviation.map("{:.1e}".format).where(cells["rtol"] != "", ""))
    cells["note"] = cells.pop("note")
    tables = {
        name: {"cells": _table(group.drop(columns="table")), "counts": Counter(group["verdict"])}
        for name, group in cells.groupby("table", sort=False)
        if (group["verdict"] != NOT_COMPUTED).any()
    }
    counts = Counter(cells["verdict"])
    return {
        "tables": tables,
        "verdicts": verdicts_of(cells),
        "counts": counts,
        "maps": _table(maps_table()),
        "claims": audit(CLAIMS, studies),
    }


def write_report(job: Job, name: str | None = None) -> None:
    """The page on one study, which is by default the job's own; or else that on the paper."""
    name = name or job.report_name
    studies = open_studies(job)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    about = next(iter(studies.values())).dataset.attrs
    page = environment.get_template("study.html.j2" if name else "paper.html.j2").render(
        sections=[_section(job, study) for study in studies.values()],
        versions=json.loads(about["versions"]),
        fingerprint=about["solver_fingerprint"],
        **({} if name else _paper(job, studies)),
    )
    files.write(job.output.report(name), page)
    Step(job, "report" if name else "paper", name or "").record([job.output.report(name)])
