"""Where workers come from. Only batch jobs need looking after."""

from collections.abc import Iterable

from dfadi_sweep.compute.placement import Machines

Demand = list[tuple[int, float]]  # counts of what could run at once, and the bytes that each claims


class Supply:
    """Workers that are simply there."""

    threads = 0  # that are expected, whether or not they have come

    def job_of(self, worker_name: str) -> str:
        """The batch job that a worker belongs to, or nothing."""
        return ""

    def tend(self, demand: Demand, machines: Machines, finished: int) -> Iterable[str]:
        """Start and release workers, and return notes on it. ``finished`` rises with progress."""
        return ()

    def explain_absence(self) -> str:
        """What to do, or what is known, when there is no worker."""
        return "start some"

    def rule_out_walltime(self) -> None:
        """Called before a case is blamed for lost workers. It raises if their time was up."""
