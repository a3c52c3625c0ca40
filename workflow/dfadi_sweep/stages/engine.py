"""What is asked of Snakemake beyond its documented interface, each with a fallback."""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from snakemake.io import local

Answer = TypeVar("Answer")


def _ask(question: Callable[[], Answer], otherwise: Answer) -> Answer:
    try:
        return question()
    except (AttributeError, TypeError):
        return otherwise


class Engine:
    """The running Snakemake. Make this while the Snakefile is read, to learn where that lies."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self._newer: Any = None  # As an input, this new file makes any job run.
        self.folder = _ask(lambda: Path(str(workflow.current_basedir)), None)
        self.is_main = _ask(lambda: len(workflow.included_stack) == 1, False)
        # This is the flag with which Snakemake starts itself again, for a job of a workflow.
        self.runs_one_job = "--target-jobs" in sys.argv

    @property
    def cores(self) -> int | None:
        """The cores that Snakemake may use on this machine, if they are known."""

        def given() -> int:
            settings = self._workflow.resource_settings
            return int((settings.cores if self._workflow.local_exec else settings.local_cores) or 1)

        return _ask(given, None)

    def is_forced(self, rules: list[Any], paths: list[str]) -> bool:
        """Whether the user forces one of these rules or files."""

        def forced() -> bool:
            names = {rule.name for rule in self._workflow.dag.forcerules}
            by_file = not self._workflow.dag.forcefiles.isdisjoint(paths)
            return by_file or any(proxy.rule.name in names for proxy in rules)

        return _ask(forced, bool({"--forceall", "-F"}.intersection(sys.argv)))

    def force(self, path: str) -> list[str]:
        """Make the job that writes this file run. Returns any input that it needs for that."""
        try:
            self._workflow.dag.forcefiles.add(path)
        except AttributeError:
            self._newer = self._newer or tempfile.NamedTemporaryFile()  # noqa: SIM115
            return [local(self._newer.name)]
        return []
