"""Douglas, Craig-Sneyd, MCS and HV.

With ``f = dt F p`` and Q the implicit stages, all four start with ``d = Q f``. Douglas stops at
``p + d``. The others run the stages again on ``f + dt (a F_directional + b F_xy) d``.
Switching between states is the first of the directions. Jumps take half a step on either side.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from dfadi_core.algebra import factors
from dfadi_core.algebra.banded import Banded, BandedResolvent, bind_sum
from dfadi_core.algebra.switching import Switching
from dfadi_core.algebra.tally import Tally
from dfadi_core.arrays import Array, Calls
from dfadi_core.equation.cross import Cross
from dfadi_core.kernels.pointwise import add
from dfadi_core.schemes.base import Drive, Scheme
from dfadi_core.schemes.stages import Stage, correct, correct_transposed
from dfadi_core.spec.maps import MAPS
from dfadi_core.spec.settings import Settings
from dfadi_core.system.system import System


def _bind_product(
    blocks: list[Banded],
    cross: Cross | None,
    source: Array,
    target: Array,
    a: float,
    b: float,
    keep: float = 1.0,
) -> Calls:
    """``target = keep target + (a F_directional + b F_xy) source``."""
    calls = bind_sum(blocks, source, target, a, keep) if a or keep != 1 else []
    return calls + cross.bind(source, target, b, 1.0) if cross else calls


class Douglas(Scheme):
    """The predictor ``p + dt F p``, then one implicit correction for each direction."""

    recentred = False  # whether the second round corrects around p + d, not around p
    _prepared: object = None  # the step and the time for which `_prepare` was last called
    _bound: object = None  # the step and the versions of the parts for which `_apply` was made
    _apply: Callable[..., Array]  # Given (source, target, a, b, keep), it runs `_bind_product`.
    _switching: Switching | None  # the resolvent of the switching between states
    _implicit: list[Stage]

    def __init__(self, system: System, settings: Settings, tally: Tally) -> None:
        super().__init__(system, settings, tally)
        explicit = settings.mixed == "explicit" or not system.problem.crossed
        self.keeps_steady_states = settings.stage == "resolvent" and explicit

    @property
    def theta(self) -> float:
        assert self.settings.theta is not None
        return self.settings.theta

    @property
    def order(self) -> int:
        settings, crossed = self.settings, self.equation.cross(0.0)
        if crossed and settings.mixed == "picard":
            return 1 if settings.coupling == "symmetrised" else 0
        jumps = self.equation.problem.jumps and settings.jump_factor == "backward-euler"
        # A step is 1 + z + (theta z_implicit + a z_directional + b z_xy) z + O(z^3).
        a, b = self.weights() or (0.0, 0.0)
        misses = [self.theta + a - 0.5]
        if crossed:
            misses.append(self.theta * (settings.mixed != "explicit") + b - 0.5)
        second = self.recentred or max(map(abs, misses)) < 1e-12
        return 2 if second and settings.stage != "pade02" and not jumps else 1

    def weights(self) -> tuple[float, float] | None:
        """a and b of the second round, if there is one."""
        return None

    def step(self, values: Array, time: float, dt: float, drive: Drive | None = None) -> None:
        if self._prepared != (frozen := (dt, self.system.time_dependent and (time,))):
            self._prepare(time, dt)
            self._prepared = frozen
        if self._jumps:
            before = values.copy() if drive and drive.contact else values
            self.jump(values, time, dt / 2)
            if drive and drive.contact:
                drive.contact.lead = values - before
        # The transposed step ends with the operator. That would amplify errors beside a region,
        # and leave one of first order between states that switch fast.
        stiff = self.system.problem.regions or self._switching
        if self.system.transposed and drive is None and not stiff:
            self._transposed(values, dt)
        else:
            self._direct(values, time, dt, drive)
        if self._jumps:
            self.jump(values, time, dt / 2)

    def _prepare(self, time: float, dt: float) -> None:
        """Set up the product and the stages of a step. Old ones are freed before new are made."""
        system, equation, step = self.system, self.equation, self.theta * dt
        versions = [equation.version(axis, time) for axis in system.axes]
        bound = dt, versions, equation.cross_version(time)
        self._implicit = []
        if stale := bound != self._bound:
            vars(self).pop("_apply", None)
        part = system.switching(time)
        self._switching = part and self.latest("switching", (part, step), part.resolvent, step)
        self._implicit = [self._stage(*each, time, step) for each in enumerate(versions)]
        if self.settings.mixed != "explicit" and (cross := system.cross(time)):
            # It is never the first stage, and so always in place.
            def solve(_: Array, values: Array) -> Array:
                self.solve_mixed(values, time, step, self.work["spare"])
                return values

            self._implicit.append(Stage(cross, solve, step, exact=self.settings.mixed == "direct"))
        if stale:
            product = functools.partial(_bind_product, system.blocks(time), system.cross(time))
            self._apply, self._bound = self.work.repeating(product), bound

    def _direct(self, values: Array, time: float, dt: float, drive: Drive | None) -> None:
        stages, weights, theta = self._implicit, self.weights(), self.theta
        slope = first = self._apply(values, self.work["first"], dt, dt, 0.0)
        push, ramp, contact = drive or (None, None, None)
        if push is not None:
            slope += push
        # A wall's growing inflow enters the stage of its own axis. Earlier it would cost an order.
        lifts: Sequence[Array] = ()
        if ramp is not None:
            lifts, start = list(theta * ramp[:-1]), slope - ramp.sum(axis=0) / 2
            slope -= 0.0 if self.recentred else sum(lifts)
            first = slope if weights is None else start
        watch = None
        if self.settings.stage_minima:
            self.tally.lower("min_predictor", (values + slope).min())
            watch = self._watch
        exposed, contact = values, contact if self.corrects_contact else None
        change, share = values, 0.0  # The switching acts on ``values + share * change``.
        if weights is not None:
            if self._switching:
                first = self._switching.stage(
                    first, self.work["second"], values, 1 / theta, values, 0
                )
            share = weights[0] - self.recentred
            change = correct(stages, first, self.work["second"], values, watch, lifts)
            if contact:  # as in a Runge-Kutta method, whose first stage is values + theta change
                lifted, impulse = contact.correct(values + theta * change, theta, theta, theta)
                change += lifted / theta
                slope += impulse
            self._apply(change, slope, dt * weights[0], dt * weights[1])
            exposed = values + weights[0] * change if self.kills else values
            if self.recentred:
                slope -= change
                add(change, values)
                lifts = ()
        if self._switching:
            self._switching.stage(slope, slope, values, 1 / theta, change, share / theta)
        # An exact last stage kills at the rate of its result. Others are weighed before and after.
        exact = self.keeps_steady_states and self.equation.discounted == self.system.axes[-1]
        weighed = self.kills and not exact
        entering = sum(map(self.system.grid.integral, (slope, *lifts))) if weighed else 0.0
        last = correct(stages, slope, slope, values, watch, lifts)
        if weighed:
            self.killed += entering - self.system.grid.integral(last)
        if self.kills:
            self.count_killing(exposed if weighed else exposed + theta * last, time, dt)
        add(last, values)
        if contact and weights:
            values += contact.correct(values, 1.0, 1 - weights[0] / theta, theta)[0]

    def _transposed(self, values: Array, dt: float) -> None:
        """The lines of ``_direct``, transposed and in reverse."""
        stages, weights = self._implicit, self.weights()
        slope, change = self.work["first"], self.work["second"]
        if weights is None:
            np.copyto(change, values)
        else:
            np.copyto(slope, values)
            correct_transposed(stages, slope, values)
            if self.recentred:
                np.subtract(values, slope, out=change)
            self._apply(slope, change, dt * weights[0], dt * weights[1], float(self.recentred))
        correct_transposed(stages, change, values)
        if weights is not None:
            add(slope, change)
        self._apply(change, values, dt, dt)

    def _watch(self, operand: Array) -> None:
        self.tally.lower("min_operand", operand.min())

    def _stage(self, axis: int, version: object, time: float, step: float) -> Stage:
        if self.settings.stage != "resolvent":
            return self.of_block("stage", axis, time, step, self._pade_stage)
        stage, resolvent = self.latest(axis, (version, step), self._exact_stage, axis, time, step)
        if isinstance(version, Banded):  # It is the same block as before, with other numbers.
            resolvent.factorise()
        return stage

    def _exact_stage(self, axis: int, time: float, step: float) -> tuple[Stage, BandedResolvent]:
        resolvent = (block := self.system.block(axis, time)).resolvent(step)
        return Stage(block, self.work.repeating(resolvent.bind), step, exact=True), resolvent

    def _pade_stage(self, block: Banded, step: float) -> Stage:
        factor = factors.rational(block, MAPS["pade02"], step)
        return Stage(block, factor, step, exact=False, repaired=self.settings.stage == "repaired")


class CraigSneyd(Douglas):
    """Corrects the explicit cross term only; second order for theta = 1/2."""

    def weights(self) -> tuple[float, float]:
        return 0.0, 0.5 if self.settings.mixed == "explicit" else 0.0


class ModifiedCraigSneyd(Douglas):
    """Second order for any theta."""

    def __init__(self, system: System, settings: Settings, tally: Tally) -> None:
        super().__init__(system, settings, tally)
        # Only then are its two rounds the stages of a Runge-Kutta method with positive weights.
        self.corrects_contact = self.keeps_steady_states and 1 / 4 < self.theta <= 1 / 2

    def weights(self) -> tuple[float, float]:
        return 0.5 - self.theta, 0.5 if self.settings.mixed == "explicit" else 0.5 - self.theta


class HundsdorferVerwer(Douglas):
    """Second order for any theta."""

    recentred = True

    def weights(self) -> tuple[float, float]:
        return 0.5, 0.5
