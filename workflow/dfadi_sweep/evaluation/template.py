"""The key ``search``, and what a case keeps of its study so that it can vary its parameters."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
import pydantic
from pydantic import BeforeValidator

from dfadi_core import InputError
from dfadi_core.surface import Model, Numbers, Parameters, Positive, plain_name
from dfadi_sweep.evaluation.code import StandIn

_Text = Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, int | float) else v)]


class Search(Model):
    over: Annotated[dict[str, Numbers], pydantic.Field(min_length=1, max_length=8)]
    """The parameters to find, each with the two ends of its range. A root takes one parameter, and
    a minimum takes up to eight.
    Example: {sigma: [0.05, 1]}
    """
    root: _Text | None = None
    """An expression of results and parameters that is to be zero, or a condition that is to change
    between false and true.
    Example: at_spot - 10.45
    """
    minimum: _Text | None = None
    """An expression of results and parameters that is to be least.
    Example: (mean_x - 1)^2 + (variance_x - 2)^2
    """
    tolerance: Annotated[Positive, pydantic.Field(ge=1e-12, le=0.1)] = 1e-5
    """How closely each parameter is located, as a share of its range. A positive range that spans
    a factor of ten or more is searched on a logarithmic scale.
    Example: 1e-3
    """

    @pydantic.model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.root is None) == (self.minimum is None):
            raise ValueError("give either `root` or `minimum`")
        if self.root is not None and len(self.over) > 1:
            raise InputError("over", "a root is sought over one parameter; several need `minimum`")
        for name, ends in self.over.items():
            if len(ends) != 2 or not ends[0] < ends[1]:
                raise InputError(f"over.{name}", "expected a range, as [lowest, highest]")
        return self

    @property
    def expression(self) -> str:
        return self.root or self.minimum or ""

    @property
    def names(self) -> list[str]:
        return list(map(plain_name, self.over))

    def at(self, shares: Iterable[float]) -> dict[str, float]:
        """Return the parameters at these shares of their ranges."""
        values = {}
        for name, (low, high), share in zip(self.names, self.over.values(), shares, strict=True):
            logarithmic = 0 < 10 * low <= high
            value = low * (high / low) ** share if logarithmic else low + share * (high - low)
            values[name] = float(np.clip(value, low, high))
        return values

    def result_names(self) -> set[str]:
        endings = ["", "_error", *["_lower", "_upper"] * (self.root is not None)]
        return {"search_solves", "search_value", *(n + end for n in self.names for end in endings)}


@dataclass(frozen=True)
class Template:
    """A case as its study wrote it, with the parameters that it uses apart from the sought ones."""

    search: Search
    sections: dict[str, Any]
    parameters: dict[str, Any]

    @classmethod
    def of(cls, search: Search, sections: dict[str, Any], parameters: Parameters) -> Self:
        known = {name: value for name, value in parameters.items() if name not in search.names}
        used, named = used_by([sections, search.expression], known)
        if idle := [name for name in search.names if name not in named]:
            raise InputError(f"search.over.{idle[0]}", "nothing in the study uses this parameter")
        return cls(search, sections, used)

    def parameters_at(self, shares: Iterable[float]) -> dict[str, Any]:
        return self.parameters | self.search.at(shares)


def used_by(content: Any, parameters: Parameters) -> tuple[dict[str, Any], set[str]]:
    """Return the parameters that ``content`` uses, however indirectly, and all names on the way.

    A case keeps only these, so that no other one changes it.
    """
    used: dict[str, Any] = {}
    wanted, named = words(content), set()
    while wanted:
        named.add(name := wanted.pop())
        if name in parameters:
            used[name] = parameters[name]
            wanted |= words(used[name]) - named
    return used, named


def words(content: Any) -> set[str]:
    """Return the names in the expressions of ``content``, and the arguments of its functions."""
    if isinstance(content, Mapping | list):
        items = content.values() if isinstance(content, Mapping) else content
        return set().union(*map(words, items))
    if isinstance(content, StandIn):
        return {plain_name(one.name) for one in content.arguments}
    found = re.findall(r"[^\W\d]\w*", content) if isinstance(content, str) else ()
    return set(map(plain_name, found))
