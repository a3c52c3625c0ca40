"""The colours of curves. A scheme has the same one in every figure."""

import itertools
from collections.abc import Sequence

_CYCLE = "0072b2 d55e00 009e73 cc79a7 e69f00 56b4e9 333333 8c564b 7b3fb5 999933"
# The product's schemes and factors, and the variants of them that the paper's studies name.
_SCHEMES = {
    "exponential": "0072b2",
    **dict.fromkeys(("pade02", "df-adi", "flagship", "picard", "df-nodal"), "d55e00"),
    "crank-nicolson": "009e73",
    "backward-euler": "cc79a7",
    "hv": "e69f00",
    "mcs": "56b4e9",
    "default": "333333",
    "douglas": "8c564b",
    "direct": "7b3fb5",
    "centred": "999933",
    "douglas-implicit": "8f8f8f",
    "df-adi-explicit": "a50f15",
    "hv-centred": "6b5200",
    "hv-implicit": "117733",
    "hv-pade": "e7298a",
    "hv-repaired": "44d0b0",
    "mcs-centred": "008b9e",
    "mcs-implicit": "332288",
    "mcs-third": "6677dd",
}


def of_labels(labels: Sequence[str]) -> list[str]:
    """Return a colour for each label: a scheme's own, and for the others those that remain."""
    owners = {_SCHEMES[label]: label for label in reversed(labels) if label in _SCHEMES}
    own = {label: colour for colour, label in owners.items()}
    every = dict.fromkeys([*_CYCLE.split(), *_SCHEMES.values(), "aaaaee"])
    free = itertools.cycle(colour for colour in every if colour not in owners)
    return [f"#{own.get(label) or next(free)}" for label in labels]
