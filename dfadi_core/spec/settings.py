"""How to solve: the keys under ``solver:``, and what each defaults to."""

import math
from typing import Annotated, Any

import pydantic

from dfadi_core.spec.field import Field
from dfadi_core.spec.methods import OR_RATIONAL_MAP, or_function_of
from dfadi_core.spec.schema import Coefficient, Count, Model, Numbers, Positive, one_of

MAX_STEPS = 10**7
TOLERANCE = 1e-4  # where the nodes or the steps are left out
BUDGET = 5e9  # node-steps, of all the solves for a tolerance
MAX_DENSE = 2048  # rows of a matrix that analysis may form
FACTORS = ("pade02", "crank-nicolson", "backward-euler", "exponential")
# These have a one-sided cross term. All others, a user's among them, have a centred one.
ONE_SIDED_STENCILS = ("df-face", "df-product", "df-nodal", "upwind1")
FACE_STENCILS = ("df-face", "upwind1", "central2")  # which take the drift at the faces
STENCILS = (
    *ONE_SIDED_STENCILS,
    *("central2", "central-nodal", "central4", "central8", "scharfetter-gummel"),
)
THETA = {"douglas": 1 / 2, "craig-sneyd": 1 / 2, "mcs": 1 / 3, "hv": 1 / 2 + math.sqrt(3) / 6}
L_STABLE = 1 - math.sqrt(1 / 2)

# By the number of runs that are extrapolated in time, their steps in proportion.
RUNS = {1: (1,), 2: (2, 1), 3: (4, 3, 2), 4: (6, 4, 3, 2)}
# Its remainder is explicit, like a cross term, and needs the same theta.
WIDE: dict[str, Any] = {"stencil": "central8", "theta": 1 / 2}

Tolerance = Annotated[Positive, pydantic.Field(ge=1e-15, lt=1)]


class Settings(Model):
    """What is left out is chosen by ``settle``."""

    steps: Annotated[Count, pydantic.Field(ge=1, le=MAX_STEPS)] | None = None
    """The number of equal time steps. A steady state ignores it.
    Default: the solver chooses the steps to meet `tolerance`.
    Example: 100
    """
    tolerance: Tolerance | None = None
    """The error to aim for, when the solver chooses nodes or steps. It bounds `error_estimate`,
    which covers each series over time, and the relative error of each expectation and probe.
    Default: `1e-4`, if nodes or steps are left out.
    Example: 1e-6
    """
    budget: Annotated[Positive, pydantic.Field(ge=1e6, le=1e13)] | None = None
    """The most work that the solver may spend to meet `tolerance`, as nodes times steps over all
    its solves. Such a node-step takes 10 to 40 ns.
    Default: `5e9`.
    Example: 1e11
    """
    scheme: Annotated[
        Any, one_of("default", "df-adi", *THETA), or_function_of("system", "u", "t", "dt")
    ] = "default"
    """The method of time stepping. `default` suits itself to the problem. The others are run as
    they are published: `df-adi` is the paper's scheme, `mcs` is the modified Craig-Sneyd scheme,
    and `hv` is that of Hundsdorfer and Verwer. It may be a function `step(system, u, t, dt)` that
    returns the next `u`, or in a study the name of one in `code`.
    Example: hv
    """
    factor: Annotated[Any, one_of(*FACTORS), OR_RATIONAL_MAP] = None
    """The function that stands for the exponential of each direction in `df-adi`. Without `scheme`,
    giving it selects that splitting. The other schemes ignore it. It may be any rational map,
    as `{numerator: [...], denominator: [...]}` in rising powers, or in Python as a `RationalMap`.
    Default: `pade02`.
    Example: crank-nicolson
    """
    stencil: Annotated[Any, one_of(*STENCILS), or_function_of("faces")] = None
    """The differences in space. It may be a function that gives the weights of the flux through
    each face, or in a study the name of one in `code`.
    Default: `central4`; `df-face` with a named `scheme` or an implicit `mixed`.
    Example: central8
    """
    mixed: Annotated[str, one_of("picard", "direct", "explicit")] | None = None
    """How the cross term of correlated noise is stepped. `picard` and `direct` are implicit, and
    need two axes and a one-sided stencil.
    Default: `explicit`; `picard` for `df-adi` on a one-sided stencil.
    Example: direct
    """
    limiter: bool | None = None
    """Whether negative densities are filled from the cells around them after each step, which keeps
    the mass.
    Default: `true`; `false` with a named `scheme` or one's own.
    Example: false
    """
    damping: Annotated[Count, pydantic.Field(ge=0, le=1000)] | None = None
    """The number of substeps of the damped first step. With 0 the first step is like the others.
    Default: `2`, or `8` from a point; `0` with a named `scheme` or one's own.
    Example: 4
    """
    smoothing: bool | None = None
    """Whether steps and kinks of the data that fall between nodes are averaged. With a named
    `scheme` it acts on `terminal` only.
    Default: `true`; `false` with a named `scheme`.
    Example: false
    """
    walls: Annotated[str, one_of("density", "value")] | None = None
    """Which of the two is of second order at a wall where the noise vanishes: the `density` or the
    `value`. No closure achieves that for both.
    Default: chosen by the coefficients; `density` with a named `scheme`.
    Example: value
    """
    theta: Annotated[Positive, pydantic.Field(le=2)] | None = None
    """The implicit weight of a correction scheme. `df-adi` ignores it.
    Default: suited to the problem; 1/2 for `douglas` and `craig-sneyd`, 1/3 for `mcs`, and 1/2 +
    sqrt(3)/6 for `hv`. With three axes and a cross term it is 2/3 for `douglas` and 6/13 for `mcs`.
    Example: 0.5
    """
    stage: Annotated[str, one_of("resolvent", "pade02", "repaired")] = "resolvent"
    """How a correction scheme solves along each direction. `pade02` and `repaired` are the paper's
    variants.
    Example: pade02
    """
    stage_minima: bool = False
    """Adds `min_predictor` and `min_operand`, which are the lowest values inside the steps of a
    correction scheme.
    Example: true
    """
    coupling: Annotated[str, one_of("A", "B", "symmetrised")] = "B"
    """The paper's variant of the Picard iteration, for `mixed: picard`. Example: symmetrised"""
    jump_factor: Annotated[str, one_of(*FACTORS, "resolvent")] = "exponential"
    """The function that advances the jumps over a step. `exponential` is summed as a Poisson
    series, and `resolvent` is another name for `backward-euler`.
    Example: pade02
    """
    picard_tolerance: Tolerance = 1e-9
    """The tolerance at which the iteration of `mixed: picard` stops. Example: 1e-12"""
    krylov_tolerance: Tolerance = 1e-12
    """The tolerance of Arnoldi's method, which applies `factor: exponential`. Example: 1e-8"""
    extrapolation: Annotated[Count, pydantic.Field(ge=1, le=len(RUNS))] | None = None
    """The number of runs that are combined by Richardson's method. Each run beyond the first adds
    one to the order in time.
    Default: `1`, unless more meet `tolerance` with less work.
    Example: 4
    """
    widening: bool | None = None
    """Whether the solver may change to `stencil: central8` to meet `tolerance` with less work.
    Default: `true`, unless `scheme`, `stencil` or `theta` is given.
    Example: false
    """
    check: bool | None = None
    """Whether the error is estimated, and a doubtful result draws a warning. It changes no other
    number.
    Default: `true`; `false` with a named `scheme` or one's own.
    Example: false
    """
    times: Numbers = ()
    """Further times at which the solution is kept, besides the start and the horizon. The steps are
    shortened to land on them.
    Example: [1, 4]
    """
    history: bool = False
    """Adds `mass` and `minimum` at every step. Example: true"""
    current: bool = False
    """Adds the probability current `drift p - div(C p)/2` at the nodes, as `current_x` and so on.
    It comes from the scheme's own fluxes, and the error estimate does not cover it. The problem
    must be forward and have no jumps.
    Example: true
    """
    expectations: dict[str, Coefficient] = pydantic.Field(default_factory=dict)
    """Named expressions of the axes, `t` and `density`. Each is integrated against the density at
    every step, and is returned as `expected_NAME`.
    Example: {right: heaviside(x), square: x^2}
    """

    @property
    def notes(self) -> list[str]:
        """The warnings on the arguments of a user's own scheme and stencil."""
        own = {"scheme": getattr(self.scheme, "step", self.scheme), "stencil": self.stencil}
        return [f"solver.{k}: {note}" for k, f in own.items() for note in getattr(f, "notes", ())]

    @property
    def default(self) -> bool:
        """Whether the solver is free to suit its method to the problem."""
        return self.scheme == "default"

    @property
    def named(self) -> bool:
        """Whether a published scheme is run on the discretisation with which it was published."""
        return isinstance(self.scheme, str) and not self.default

    @property
    def weights(self) -> dict[str, Field]:
        """The expectations that are linear in the density, since they do not use it themselves."""
        fields = self.expectations.items()
        return {name: f for name, f in fields if f.is_sampled or not f.uses(["density"])}

    @property
    def usual(self) -> bool:
        """Whether it takes the default's own steps, with no factor or implicit cross term."""
        return self.default and self.factor is None and self.mixed == "explicit"

    @property
    def wide(self) -> bool:
        return self.stencil == "central8"

    @property
    def runs(self) -> int:
        """How many are extrapolated in time."""
        return self.extrapolation or 1

    @property
    def unit(self) -> int:
        """Each span takes a multiple of this many steps, which suits all of those runs."""
        return RUNS[self.runs][0]

    @property
    def stepper(self) -> str:
        """The name of the scheme that takes the steps, which is `own` for a user's function."""
        if self.default:
            return "df-adi" if self.factor else "mcs"
        return self.scheme if self.named else "own"
