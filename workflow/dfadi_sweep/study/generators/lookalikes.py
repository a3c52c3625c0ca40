"""Ranges as other tools write them. Taken as values or labels, they would run the wrong cases."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from dfadi_sweep.study.calls import GENERATORS, RANGES

FORMS = (
    "linspace(start, stop, num), geomspace(start, stop, num), logspace(start, stop, num), "
    'arange(start, stop, step), table("rows.csv") or sobol(count, name=[low, high])'
)
_ROLES = {
    "start": "min minimum start from begin first low lo lower",
    "stop": "max maximum stop to end last high hi upper until",
    "num": "num n count points npoints n_points num_points number steps nsteps n_steps num_steps "
    "size length samples nodes",
    "step": "step by delta increment stepsize step_size stride",
}
_ROLE = {word: role for role, words in _ROLES.items() for word in words.split()}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TEXT = re.compile(
    rf"{_NUMBER}\s*(?::|\.\.\.?|\N{{HORIZONTAL ELLIPSIS}}|to)\s*{_NUMBER}"
    rf"(?:\s*(?::|step|by)\s*{_NUMBER})?|\.\.\.?|\N{{HORIZONTAL ELLIPSIS}}|(?:range|seq)\s*\(.*"
)
_MODULE = re.compile(rf"\b(?:np|numpy)\.(?=(?:{'|'.join(RANGES)})\b)")


def refuse(given: Any, mentioned: Collection[str]) -> None:
    """``mentioned`` are the names that the study uses, and that a mapping in a list may set."""
    for item in given if isinstance(given, list) else [given]:
        form = None
        if isinstance(item, str) and _MODULE.search(item):
            form = _MODULE.sub("", item)
        elif isinstance(item, str) and _TEXT.fullmatch(item):
            form = FORMS
        elif isinstance(item, dict) and (item is given or not any(k in mentioned for k in item)):
            form = _form(item)
        if form:
            hint = "; if these are labelled choices, rename one" * isinstance(given, dict)
            raise ValueError(f"this looks like a range: write {form}{hint}")


def _form(given: Mapping[str, Any]) -> str | None:
    """The call that a mapping seems to stand for."""
    for key, value in given.items():
        if key.lower() in (*RANGES, "range") and isinstance(value, list):
            return FORMS
    if len(given) == 1 and next(iter(given)).lower() in (*GENERATORS, "range", "csv"):
        return FORMS
    parts = {
        _ROLE[key.lower()]: value
        for key, value in given.items()
        if key.lower() in _ROLE and isinstance(value, int | float | str)
    }
    if set(map(str.lower, given)) in ({"start", "stop"}, {"from", "to"}):
        parts["num"] = "num"
    if "stop" not in parts or not {"num", "step"} & set(parts):
        return None
    start, stop = parts.get("start", 0), parts["stop"]
    if "num" not in parts:
        return f"arange({start}, {stop}, {parts['step']}), which leaves out its stop"
    arguments = f"({start}, {stop}, {parts['num']})"
    return f"linspace{arguments}, or for equal ratios geomspace{arguments}"
