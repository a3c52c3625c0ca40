"""``sobol(count, name=[low, high], seed=0)``: a scrambled Sobol sequence over a box."""

import re
from collections.abc import Mapping
from typing import Any

from dfadi_sweep.study.calls import Call, read_call
from dfadi_sweep.study.dimensions import named
from dfadi_sweep.study.generators.arguments import count, number, require_apart, rounded

_FORM = "sobol(256, kappa=[0.5, 3], rho=[-0.9, 0], seed=1)"


def rows(call: Call, constants: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The first draws of a sequence that depends on the names and the seed alone."""
    from scipy.stats import qmc

    intervals = dict(call.keywords)
    seed = number(intervals.pop("seed", "0"), constants)
    if len(call.arguments) != 1 or not intervals:
        raise ValueError(f"write the number of draws and an interval for each name: {_FORM}")
    if not (seed.is_integer() and 0 <= seed < 2**53):
        raise ValueError(f"the seed must be a whole number from 0 to 2^53, not {seed:g}")
    size = count(number(call.arguments[0], constants), "the number of draws")
    box = {name: _ends(name, text, constants) for name, text in named(intervals, "sobol").items()}
    # SciPy's keyword `rng` would scramble in another way than `seed`, and so change every case.
    sequence = qmc.Sobol(len(box), seed=int(seed)).random_base2((size - 1).bit_length())
    shares = dict(zip(sorted(box), sequence[:size].T.tolist(), strict=True))
    return [
        {name: rounded(low + (high - low) * shares[name][k]) for name, (low, high) in box.items()}
        for k in range(size)
    ]


def _ends(name: str, text: str, constants: Mapping[str, Any]) -> tuple[float, float]:
    inner = re.fullmatch(r"\[(.*)\]|\((.*)\)", text, re.DOTALL)
    ends = read_call(f"sobol({inner[1] or inner[2] or ''})").arguments if inner else []
    if len(ends) != 2:
        raise ValueError(f"{name}={text[:40]}: write {name}=[low, high], with decimal points")
    low, high = (number(end, constants) for end in ends)
    if low >= high:
        raise ValueError(f"{name}={text[:40]}: the low end must be below the high end")
    require_apart(low, high)
    return low, high
