"""What the solver raises and warns."""

import difflib
import os
import sysconfig
import traceback
from collections.abc import Iterable


class InputError(ValueError):
    """A problem or a setting that cannot be used.

    Parameters
    ----------
    key : str
        Where the fault lies, as in ``problem.drift[1]``. Kept as an attribute.
    cause : str
        What is wrong. Kept as an attribute.

    Examples
    --------
    >>> from dfadi_core import InputError, solve
    >>> try:
    ...     solve({"axes": {"x": {"min": 0, "max": 1}}, "drift": 0, "covariance": 1})
    ... except InputError as error:
    ...     print(error.key)
    problem.initial
    """

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(key, cause)
        self.key, self.cause = key, cause

    def __str__(self) -> str:
        return f"{self.key}: {self.cause}" if self.key else self.cause

    def under(self, parent: str) -> "InputError":
        """The same error, for a key that lies inside ``parent``."""
        joint = "." if parent and self.key and not self.key.startswith("[") else ""
        return InputError(parent + joint + self.key, self.cause)


class ConvergenceError(ArithmeticError):
    """An iteration that did not reach its tolerance, or a bound that could not be proven.

    Examples
    --------
    >>> import numpy as np
    >>> from dfadi_core import ConvergenceError, analysis
    >>> try:
    ...     analysis.certify(np.array([[-1.0, 1.0], [1.0, -1.0]]), "exponential")
    ... except ConvergenceError as error:
    ...     print(error)
    there is no crossing to certify: the threshold is 0.0
    """


class SolverWarning(UserWarning):
    """A result that may be inaccurate. The message names the remedy.

    Examples
    --------
    To stop at a doubtful result, here from too few nodes and steps:

    >>> import warnings
    >>> from dfadi_core import SolverWarning, solve
    >>> problem = {"axes": {"x": {"min": -5, "max": 5, "nodes": 11}}, "drift": "-x",
    ...            "covariance": 0.1, "initial": {"point": 3}, "horizon": 1}
    >>> with warnings.catch_warnings(action="error", category=SolverWarning):
    ...     solve(problem, steps=2)
    Traceback (most recent call last):
    dfadi_core.errors.SolverWarning: ...
    """


def unknown(kind: str, word: object, known: Iterable[str]) -> str:
    """``unknown name 'thetta' (did you mean 'theta'?)``, or the choices if none is near."""
    choices = sorted(known)
    near = difflib.get_close_matches(str(word), choices, n=1)
    near = [choice for choice in choices if choice.lower() == str(word).lower()] or near
    hint = f"did you mean {near[0]!r}?" if near else f"known: {', '.join(choices) or 'none'}"
    return f"unknown {kind} {str(word)[:60]!r} ({hint})"


def is_installed(module: str | None, file: str | None) -> bool:
    """Whether a module is this project's, a library's or Python's, and so not a user's own."""
    if (module or "").partition(".")[0] in ("dfadi_core", "dfadi_sweep"):
        return True
    if file is None:
        return module != "__main__"
    is_python = file.startswith((sysconfig.get_path("stdlib") + os.sep, "<frozen", "<string>"))
    return is_python or file.endswith(".pyx") or f"-packages{os.sep}" in file


def place_of(error: BaseException) -> str:
    """`` (mine.py, line 12)`` for the last line of a user's code that an error passed, if any."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if not is_installed(frame.f_globals.get("__name__"), file := frame.f_code.co_filename):
            return f" ({os.path.basename(file)}, line {line})"
    return ""
