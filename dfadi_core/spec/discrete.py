"""The marks by which a discrete variable is told from the axes and the time."""

from typing import NamedTuple


class DiscreteName(str):
    """The name of a variable that takes whole numbers only. A callable gets it as integers."""

    __slots__ = ()


class DiscreteRange(NamedTuple):
    """The extent of such a variable. It has no values between the whole numbers."""

    first: float
    last: float
