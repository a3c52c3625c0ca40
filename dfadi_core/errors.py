"""What the solver raises and warns."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A problem or a setting that cannot be used. ``key`` locates it and ``cause`` explains."""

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
    """An iteration that did not reach its tolerance."""


class SolverWarning(UserWarning):
    """A result that may be inaccurate. The message names the remedy."""


def unknown(kind: str, word: object, known: Iterable[str]) -> str:
    """``unknown name 'thetta' (did you mean 'theta'?)``, or the choices if none is near."""
    choices = sorted(known)
    near = difflib.get_close_matches(str(word), choices, n=1)
    near = [choice for choice in choices if choice.lower() == str(word).lower()] or near
    hint = f"did you mean {near[0]!r}?" if near else f"known: {', '.join(choices) or 'none'}"
    return f"unknown {kind} {str(word)[:60]!r} ({hint})"
