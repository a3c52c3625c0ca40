"""The jump laws that a problem can name."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import pydantic
from pydantic import BeforeValidator, PlainValidator, ValidationInfo

from dfadi_core.errors import InputError, unknown
from dfadi_core.spec import schema
from dfadi_core.spec.field import Field, Parameters, describe
from dfadi_core.spec.schema import Coefficient, Model, Number, Numbers, Positive

# One value for all the axes that jump, or one for each.
Positives = Annotated[tuple[Positive, ...], BeforeValidator(schema.as_list)]
Probabilities = Annotated[
    tuple[Annotated[Number, pydantic.Field(ge=0, le=1)], ...], BeforeValidator(schema.as_list)
]
Indices = Annotated[
    tuple[Annotated[Number, pydantic.Field(lt=2)], ...], BeforeValidator(schema.as_list)
]


class Jumps(Model):
    """Jumps at rate ``intensity`` along ``axes`` (all of them if left out)."""

    intensity: Coefficient
    """The number of jumps per unit time. It may use the axes and `t`. Example: 0.5"""
    axes: Annotated[tuple[str, ...], BeforeValidator(schema.as_list)] | None = None
    """The names of the axes that jump.
    Default: all axes.
    Example: [x]
    """


class Merton(Jumps):
    """Normal jump sizes."""

    type: Literal["merton"]
    """Selects normal jump sizes. Example: merton"""
    mean: Numbers = (0.0,)
    """The mean size of a jump.
    Default: `0`.
    Example: -0.1
    """
    std: Positives
    """The standard deviation of the size. Example: 0.2"""


class Kou(Jumps):
    """Exponential sizes: up with probability ``p`` at rate ``eta1``, else down at ``eta2``."""

    type: Literal["kou"]
    """Selects exponential jump sizes, up or down. Example: kou"""
    p: Probabilities
    """The probability that a jump goes up. Example: 0.3"""
    eta1: Positives
    """One over the mean size of a jump up. Example: 25"""
    eta2: Positives
    """One over the mean size of a jump down. Example: 10"""
    density_at_zero: Annotated[Number, pydantic.Field(ge=0)] | None = None
    """The density at size zero, where the law is sampled at the nodes. The paper takes 0. Giving it
    makes the default solver sample the law too, instead of averaging it.
    Default: the mean of the two limits, which is of second order.
    Example: 0
    """


class Cgmy(Jumps):
    """Levy density ``C exp(-M z)/z^(1+Y)`` for z > 0, and with ``G`` for ``M`` below zero."""

    type: Literal["cgmy"]
    """Selects the tempered stable law of Carr, Geman, Madan and Yor. Example: cgmy"""
    intensity: Coefficient = pydantic.Field(default_factory=lambda: Field(1.0))
    """A factor on the Levy density. It may use the axes and `t`.
    Default: `1`.
    Example: 1 + t
    """
    C: Positives
    """The overall activity of the jumps. Example: 1"""
    G: Positives
    """The rate at which the Levy density decays for jumps down. Example: 5"""
    M: Positives
    """The rate at which the Levy density decays for jumps up. Example: 10"""
    Y: Indices
    """The index of the small jumps, which must be below 2. Example: 0.5"""


class GivenDensity(Jumps):
    """A density of jump sizes, up to a constant, cut off beyond ``reach``.

    Written in ``z`` it holds for each axis alone; in ``z_x`` and ``z_y`` it is a joint density.
    """

    type: Literal["expression"]
    """Selects a density of jump sizes that you write yourself. Example: expression"""
    density: Coefficient
    """The density of the size `z`, up to a constant. In `z_x` and `z_y` it is a joint density,
    which needs a problem with two uniform axes.
    Example: exp(-abs(z)/0.1)
    """
    reach: Positive | None = None
    """The largest size of a jump. The density is cut off there.
    Default: twice the length of the axis.
    Example: 1
    """


Law = Merton | Kou | Cgmy | GivenDensity
_LAWS: dict[str, type[Law]] = {
    "merton": Merton,
    "kou": Kou,
    "cgmy": Cgmy,
    "expression": GivenDensity,
}


def _read(value: Any, info: ValidationInfo) -> Law:
    if isinstance(value, Law):
        return value
    if not isinstance(value, Mapping):
        hint = f"; write ${value}" if isinstance(value, str) and value.isidentifier() else ""
        raise ValueError(f"expected a mapping with a `type`, got {describe(value)}{hint}")
    if str(value.get("type")) not in _LAWS:
        raise InputError("type", unknown("jump type", value.get("type"), _LAWS))
    return _LAWS[value["type"]].read(value, schema.parameters_of(info))


AnyLaw = Annotated[Law, PlainValidator(_read)]


def size_variables(law: Law, jumping: list[str]) -> list[str]:
    """``["z"]`` for a density of each axis alone, or one name an axis for a joint density."""
    if not isinstance(law, GivenDensity):
        return ["z"]
    joint = [f"z_{name}" for name in jumping]
    if function := law.density.function:
        signature = function.signature
        several = len(signature.required) > 1 or (signature.variadic and len(joint) > 1)
        return joint if several or set(signature.names.values()) & set(joint) else ["z"]
    used = law.density.uses([*joint, "z"])
    return joint if len(used) > 1 or (used and used[0] != "z") else ["z"]


def check_law(law: Law, axes: list[str], variables: list[str], parameters: Parameters) -> None:
    """Hold a law against the problem's axes."""
    jumping = list(axes if law.axes is None else law.axes)
    for name in jumping:
        if name not in axes:
            raise InputError("jumps.axes", unknown("axis", name, axes))
    if not jumping or len(set(jumping)) < len(jumping):
        raise InputError("jumps.axes", "name each axis that jumps, once")
    for key, value in law:
        if isinstance(value, tuple) and len(value) not in (1, len(jumping)):
            raise InputError(f"jumps.{key}", f"expected 1 or {len(jumping)} values")
    schema.check_names(law.intensity, "jumps.intensity", variables, parameters, "problem")
    if isinstance(law, GivenDensity):
        if law.density.is_sampled:
            cause = "is needed at any size of jump: give an expression or a callable, not an array"
            raise InputError("jumps.density", cause)
        sizes = size_variables(law, jumping)
        schema.check_names(law.density, "jumps.density", sizes, parameters, "problem")
