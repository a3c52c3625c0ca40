"""The last release, taken from git, to time beside the working tree."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.timing import OUTPUT

COMMIT = "1b13133"
_SERVE = """
import pickle, sys, dfadi_core
while sys.stdin.buffer.peek():
    arguments, keys = pickle.load(sys.stdin.buffer)
    pickle.dump(dfadi_core.solve(*arguments, **keys), sys.stdout.buffer)
    sys.stdout.flush()
"""


def environment() -> dict[str, str]:
    """In which ``python -P`` imports the release. Its compiled kernels are kept between runs."""
    folder = (OUTPUT / f"release-{COMMIT}").resolve()
    if not (folder / "workflow").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(
            ["git", "archive", COMMIT], cwd=Path(__file__).parent.parent
        )
        subprocess.run(["tar", "-x", "-C", str(folder)], input=archive, check=True)
    return os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{folder / 'workflow'}"}


@contextmanager
def solver() -> Iterator[Callable[..., Any]]:
    """Its ``solve``, in a process of its own. It has no estimate, so ``check`` is dropped."""
    command = [sys.executable, "-P", "-W", "ignore", "-c", _SERVE]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment()) as process:

        def solve(*arguments: Any, check: bool, **keys: Any) -> Any:
            assert process.stdin and process.stdout
            pickle.dump((arguments, keys), process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)

        yield solve
