"""``exclude``: the points of a sweep that are not to be computed."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from dfadi_core import InputError
from dfadi_core.surface import evaluator, names, plain_name, resolve, unknown
from dfadi_sweep.study.calls import QUOTED, straight, unquoted
from dfadi_sweep.study.dimensions import Sweep
from dfadi_sweep.study.generators.cells import is_misleading

# Expressions are of numbers alone, so tests of text and of lists are taken out of them first.
_NAME = r"(?<![\w.])[^\W\d]\w*"
_TEST = re.compile(
    rf"(?P<name>{_NAME})(?:\s*(?P<equal>[=!]=)\s*(?P<one>{QUOTED}|[^\W\d][\w-]*)"
    rf"|\s+(?P<member>in|not\s+in)\s*[\[({{](?P<several>(?:{QUOTED}|[^][(){{}}])*)[\])}}])"
    rf"|(?P<first>{QUOTED})\s*(?P<mirrored>[=!]=)\s*(?P<last>{_NAME})"
)
_TRUTH = {"true": 1.0, "True": 1.0, "false": 0.0, "False": 0.0}


def excluded(conditions: Sequence[str], sweep: Sweep) -> np.ndarray:
    """For each point in C order, whether any of the conditions holds."""
    result = np.zeros(sweep.shape, dtype=bool).ravel()
    if not conditions:
        return result
    points = _Points(sweep)
    try:
        held = [points.holds(condition) for condition in conditions]
    except ValueError as error:
        raise InputError("exclude", str(error)) from None
    for truth in held:
        result |= truth == 1
    for condition, truth in zip(conditions, held, strict=True):
        for position in np.flatnonzero(np.isnan(truth) & ~result)[:1]:
            raise InputError(
                "exclude",
                f"{condition[:80]!r} is undefined for {sweep.label(position) or 'the case'}: a "
                'value is absent, or is not a number (compare text as in scheme == "hv")',
            )
    if result.all():
        raise InputError("exclude", "every case is excluded, so there is nothing to run")
    return result


def chosen(condition: str | None, sweep: Sweep) -> np.ndarray:
    """For each point in C order, whether it meets the condition. Some point must."""
    result = _Points(sweep).holds(condition or "1") == 1
    if not result.any():
        raise ValueError("no case meets this condition")
    return np.asarray(result)


class _Points:
    def __init__(self, sweep: Sweep) -> None:
        self._parameters = list(sweep.points())
        positions = np.indices(sweep.shape).reshape(len(sweep.shape), len(self._parameters))
        self._labels = {
            dimension.name: [dimension.labels[k] for k in position]
            for dimension, position in zip(sweep.dimensions, positions, strict=True)
        }
        self._known = {*sweep.defaults, *sweep.owners}
        self._tests: dict[str, np.ndarray] = {}

    def holds(self, condition: str) -> np.ndarray:
        """1, 0 or NaN for each point."""
        source = _TEST.sub(self._take_out, straight(condition))
        if re.search(r"[&|]|!(?!=)|(?<![<>=!])=(?!=)|[\"']", source):
            raise ValueError(
                f"cannot read {condition[:80]!r}: write ==, and, or, not, "
                'and compare text as in scheme == "hv"'
            )
        tree = resolve(source, _TRUTH | {name: name for name in self._known})
        columns = {name: self._numbers(name) for name in sorted(names(tree))}
        with np.errstate(all="ignore"):
            return np.broadcast_to(_truth(tree, columns), len(self._parameters))

    def _require(self, name: str) -> None:
        if name not in self._known:
            cause = unknown("name", name, self._known)
            raise ValueError(f"{cause}: only parameters and swept names can be used here")

    def _numbers(self, name: str) -> np.ndarray:
        """A parameter's value or, for a dimension of mappings or lists, its label."""
        if name in self._tests:
            return self._tests[name]
        self._require(name)
        result = np.full(len(self._parameters), np.nan)
        for k, point in enumerate(self._parameters):
            value = point.get(name)
            if name in self._labels and (name not in point or isinstance(value, list | dict)):
                value = self._labels[name][k]
            try:
                if isinstance(value, str) and not is_misleading(value):
                    value = resolve(value, point)
            except ValueError:
                continue
            if isinstance(value, int | float):
                result[k] = value
        return result

    def _texts(self, name: str) -> list[set[str]]:
        """For each point, the texts that a name answers to: its value, and its label."""
        labels = self._labels.get(name, [None] * len(self._parameters))
        pairs = zip((point.get(name) for point in self._parameters), labels, strict=True)
        return [
            {""} if pair == (None, None) else {item for item in pair if isinstance(item, str)}
            for pair in pairs
        ]

    def _take_out(self, test: re.Match[str]) -> str:
        """Evaluate a test of text, and return the name that stands for its outcome."""
        name = plain_name(test["name"] or test["last"])
        items = [test["one"] or test["first"]]
        if test["member"]:
            items = [item.strip() for item in re.findall(rf"(?:{QUOTED}|[^,])+", test["several"])]
        quoted = any(item != unquoted(item) for item in items)
        if name not in self._known and not quoted and not test["member"]:
            return test[0]
        self._require(name)
        texts = self._texts(name)
        choices = set().union(*texts)
        terms = []
        for item in filter(None, items):
            word = unquoted(item)
            if word == item and (word not in choices or word in self._known):
                terms.append(f"{name} == {item}")
            elif word in choices:
                terms.append(f"__test{len(self._tests)}")
                self._tests[terms[-1]] = np.array([word in own for own in texts], dtype=float)
            elif choices - {""}:
                raise ValueError(f"{name}: {unknown('value', word, choices)}")
            else:
                raise ValueError(f"{name} holds no text: compare it with a number, without quotes")
        if not test["member"] and not terms[0].startswith("__test"):
            return test[0]
        if re.search(r"[-+*/%^<>=]\s*$", test.string[: test.start()]):
            raise ValueError(f"in {test[0][:60]!r}, the name must stand alone")
        negated = (test["equal"] or test["mirrored"] or test["member"])[0] in "!n"
        return f"({'not ' * negated}({' or '.join(terms) or 0}))"


def _truth(tree: Any, columns: dict[str, np.ndarray]) -> np.ndarray:
    """In three-valued logic, so that ``a and b`` is false where ``a`` is, whatever ``b`` lacks."""
    match tree:
        case ("and" | "or" as operation, left, right):
            one, other = _truth(left, columns), _truth(right, columns)
            decisive = float(operation == "or")
            undecided = (one + other) / 2  # both are the other value, or one is NaN
            return np.where((one == decisive) | (other == decisive), decisive, undecided)
        case ("==", tuple() as operand, 0.0):  # how `not` is parsed
            return 1 - _truth(operand, columns)
    return np.abs(np.sign(evaluator(tree)(columns)))
