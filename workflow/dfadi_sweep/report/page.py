"""A study's report: one page with everything in it."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from dfadi_sweep.report import parts, summaries
from dfadi_sweep.report.doubts import doubts
from dfadi_sweep.report.explorer.bundle import explorer
from dfadi_sweep.report.variables import swept
from dfadi_sweep.tables.rates import rate_table
from dfadi_sweep.tables.results import table_of

_ROOM = 9_300_000  # characters, for the figures and the explorer


def study_page(store: Path, listing: Path, texts: Mapping[str, str]) -> str:
    study, images, name = table_of(store), parts.images(store, listing), store.stem
    tables = parts.laid_out(study)
    room = _ROOM - sum(len(i["data"]) for i in images) - sum(len(t["html"]) for t in tables)
    return parts.render(
        "study.html.j2",
        study,
        name=name,
        file=study.file,
        sizes={dim: study.dataset.sizes[dim] for dim in swept(study)},
        statuses=Counter(study.standing.tolist()),
        unchecked=summaries.unchecked(study),
        images=images,
        tables=tables,
        results=summaries.results(study),
        refining=list(study.resolving),
        on_rates=summaries.rates(study),
        rates=parts.table(rate_table(study), study.labels),
        doubts=doubts(study),
        explorer=explorer(study, room),
        housekeeping=summaries.housekeeping(study),
        cases=parts.table(study.brief.drop(columns="reason", errors="ignore"), study.labels),
        source=parts.source(texts[name]),
    )
