"""A study's report: one page with everything in it."""

from collections import Counter

from dfadi_sweep.common import files
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.jobs.steps import Step
from dfadi_sweep.report import parts, summaries
from dfadi_sweep.report.doubts import doubts
from dfadi_sweep.report.explorer.bundle import explorer
from dfadi_sweep.report.paper.page import paper_page
from dfadi_sweep.report.variables import swept
from dfadi_sweep.tables.rates import rate_table
from dfadi_sweep.tables.results import StudyTable

_ROOM = 9_300_000  # characters, for the figures and the explorer


def _study_page(job: Job, name: str) -> str:
    study, images = StudyTable(job.output.store(name)), parts.images(job, name)
    room = _ROOM - sum(len(i["data"]) for i in images)
    return parts.render(
        "study.html.j2",
        study,
        name=name,
        file=study.file,
        sizes={dim: study.dataset.sizes[dim] for dim in swept(study)},
        statuses=Counter(study.standing.tolist()),
        unchecked=summaries.unchecked(study),
        images=images,
        results=summaries.results(study),
        refining=list(study.resolving),
        on_rates=summaries.rates(study),
        rates=parts.table(rate_table(study), study.labels),
        doubts=doubts(study),
        explorer=explorer(study, room),
        housekeeping=summaries.housekeeping(study),
        cases=parts.table(study.brief.drop(columns="reason", errors="ignore"), study.labels),
        source=parts.source(job, name),
    )


def write_report(job: Job, name: str | None = None) -> None:
    """The page on one study, which is by default the job's own; or else that on the paper."""
    name = name or job.report_name
    files.write(job.output.report(name), _study_page(job, name) if name else paper_page(job))
    Step(job, "report" if name else "paper", name or "").record([job.output.report(name)])
