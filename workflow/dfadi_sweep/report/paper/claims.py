"""The paper's claims, each as a test on the results of one study."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from dfadi_sweep.report.paper.audit import Data, Finding, Test

CLAIMS: list[Test] = []


def _claim(study: str, statement: str) -> Callable[[Callable[[Data], Finding]], None]:
    return lambda test: CLAIMS.append((study, statement, test))


def _list(values: Iterable[float], form: str = ".3g") -> str:
    return ", ".join("unbounded" if math.isinf(value) else format(value, form) for value in values)


def _named(names: Iterable[str], values: Iterable[float], form: str = ".3g") -> str:
    return ", ".join(f"{name} {value:{form}}" for name, value in zip(names, values, strict=True))


def _on(data: Data, key: str = "n", **labels: Any) -> str:
    return (
        f"at N = {_list(data(key, **labels))}" if key == "n" else f"with {_list(data(key))} {key}"
    )


def _near(values: Any, stated: Any, tolerance: float) -> bool:
    return bool((abs(np.asarray(values) / stated - 1) <= tolerance).all())


@_claim("ou-convergence", "The Pade(0,2) factor is second order in time, and conserves mass in 1D.")
def _(data: Data) -> Finding:
    rate = data("rate", panel="b", factor="pade02")[0]
    defect = data("mass_defect", factor="pade02").max()
    evidence = f"The rate in time is {rate:.2f}, and the largest mass defect {defect:.1e}."
    return abs(rate - 2) < 0.1 and defect < 1e-10, evidence


@_claim(
    "ou-thresholds",
    "Maps with r(inf) = 0 have a one-sided window, and the Pade threshold does "
    "not shrink with the mesh.",
)
def _(data: Data) -> Finding:
    steps = np.array([data(name, regime="advective") for name in ("tau_0", "gamma_0", "gamma_r")])
    holds = np.isfinite(steps).all() and steps.min() > 0 and _near(steps[2], steps[2, 0], 0.05)
    return holds, (
        f"The thresholds {_on(data, regime='advective')} are {_list(steps[2])} for Pade, and "
        f"{_list(steps[1])} for backward Euler."
    )


@_claim(
    "ou-thresholds",
    "The Cayley window is empty except on the finest weak mesh, where it is 7e-4 wide.",
)
def _(data: Data) -> Finding:
    widths = data("gamma_plus") - data("gamma_minus")
    holds = (widths[:-1] < 0).all() and _near(widths[-1], 7e-4, 0.1)
    return (
        holds,
        f"Open on {(widths > 0).sum()} of {widths.size} meshes; the last is {widths[-1]:.2e} wide.",
    )


@_claim("threshold-certificates", "The thresholds stand in 40-digit arithmetic.")
def _(data: Data) -> Finding:
    ratios = np.array(
        [data(f"certified_{name}") / data(name) for name in ("tau_0", "gamma_0", "gamma_r")]
    )
    return _near(
        ratios, 1, 1e-4
    ), f"{np.isfinite(ratios).sum()} thresholds enclosed, for n = {_list(data('n'))}."


@_claim(
    "threshold-bounds",
    "The a priori bounds exceed the thresholds by 2.8 to 2.9 times (Pade) and "
    "some hundred times (resolvent).",
)
def _(data: Data) -> Finding:
    pade, resolvent = data("pade_ratio"), data("resolvent_ratio")
    return _near(pade, 2.85, 0.05) and resolvent.max() < 1e3, (
        f"The stated formulas give, {_on(data)}, the ratios {_list(pade, '.0e')} for Pade and "
        f"{_list(resolvent, '.0e')} for the resolvent. They divide by the smallest stationary "
        f"masses, which are {_list(data('smallest_mass'), '.0e')}."
    )


@_claim("graded-thresholds", "Grading the mesh changes the Pade threshold by only 0.6%.")
def _(data: Data) -> Finding:
    change = data("gamma_r").max() / data("gamma_r").min() - 1
    return change < 0.007, f"It changes by {change:.2%}."


@_claim(
    "cross-convergence", "Under joint refinement up to N = 120 the flagship converges at rate 2.11."
)
def _(data: Data) -> Finding:
    rate = data("rate", variant="pade02")[0]
    return abs(rate - 2.11) < 0.02, f"Rate {rate:.2f} between the two finest meshes."


@_claim("fault-mass-leak", "The scheme of the 2D experiments conserves mass exactly.")
def _(data: Data) -> Finding:
    plain, conservative = (data("mass_defect", stencil=name) for name in ("df-nodal", "df-face"))
    return plain.max() < 1e-10, (
        f"With the stencil of the tables the mass defect is {plain[-1]:.1e} at N = 120; the "
        f"conservative closure, which they do not use, gives {conservative[-1]:.1e}."
    )


@_claim(
    "fault-cross-instability", "The multiplicative scheme stays well behaved at strong correlation."
)
def _(data: Data) -> Finding:
    runs = [data(name, variant="flagship") for name in ("error_l2", "n", "steps", "status")]
    errors = "; ".join(
        f"{error:.1e} at N = {n} with {steps} steps{'' if status == 'ok' else f' ({status})'}"
        for error, n, steps, status in zip(*runs, strict=True)
    )
    return (runs[-1] == "ok").all(), f"The flagship's error is {errors}."


@_claim("fault-cross-instability", "HV and MCS fail because they treat the cross term explicitly.")
def _(data: Data) -> Finding:
    centred = data("error_l2", variant=["hv-centred", "mcs-centred"], n=480)
    direct = data("error_l2", variant="direct", n=480)[0]
    return centred.max() > direct, (
        "The one-sided stencil is the cause. At N = 480 the errors with an explicit, centred cross "
        f"term are {_named(['HV', 'MCS'], centred, '.1e')}. With an implicit, one-sided one DF-ADI "
        f"has {direct:.1e}."
    )


@_claim(
    "hv-halved-steps",
    "At N = 120, halving the step returns the HV error to 1.46e-2, where it stays.",
)
def _(data: Data) -> Finding:
    errors = data("error_l2")
    return _near(errors[1:], 1.46e-2, 0.02), f"The errors {_on(data, 'steps')} are {_list(errors)}."


@_claim("cross-undershoot", "Up to rho = 0.99 the second-order factors undershoot by at most 5e-5.")
def _(data: Data) -> Finding:
    lowest = data("min_density", variant=["exponential", "pade02", "crank-nicolson"]).min()
    others = [data("min_density", variant=name).min() for name in ("backward-euler", "hv", "mcs")]
    named = _named(["backward Euler", "HV", "MCS"], others, ".1e")
    return lowest > -5e-5, f"Their lowest value is {lowest:.1e}. Of the others: {named}."


@_claim(
    "cross-window",
    "The admissible step region is empty for Pade(0,2), and opens for backward "
    "Euler on fine meshes.",
)
def _(data: Data) -> Finding:
    pade, euler = (
        data("n")[2 * data(name) <= data("theta")].tolist() for name in ("gamma_r", "gamma_0")
    )
    return not pade and euler[-3:] == [101, 121, 161], (
        f"Open for Pade on {len(pade)} meshes, and for backward Euler at N = {_list(euler)}. "
        "The paper has N = 81 just empty, because its scan rounds theta down."
    )


@_claim(
    "picard-order",
    "At N = 48 the error runs from 3.03e-3 to 3.28e-2 with Picard, and from "
    "7.70e-5 to 7.65e-8 with the direct solve.",
)
def _(data: Data) -> Finding:
    errors = np.concatenate(
        [data("error_l2", n=48, mixed=name)[[0, -1]] for name in ("picard", "direct")]
    )
    return _near(errors, [3.03e-3, 3.28e-2, 7.70e-5, 7.65e-8], 0.01), (
        f"From 4 to 128 steps it runs from {errors[0]:.2e} to {errors[1]:.2e} with Picard, and "
        f"from {errors[2]:.2e} to {errors[3]:.2e} with the direct solve."
    )


@_claim(
    "picard-couplings", "Symmetrising the Picard coupling restores second order on a fixed mesh."
)
def _(data: Data) -> Finding:
    names = "A", "B", "symmetrised"
    rates = [data("rate", coupling=name)[0] for name in names]
    return rates[2] > 1.8, (
        f"The rates of the couplings are {_named(names, rates, '.2f')}. The last converges again, "
        "but as an explicit Euler step does."
    )


@_claim(
    "fault-picard-explicit", "The Picard iteration advances the mixed term by the trapezoidal rule."
)
def _(data: Data) -> Finding:
    rate, errors = data("rate")[0], _list(data("error_l2"), ".1e")
    return rate > 1.5, (
        f"At N = 240 the error only halves with the step: {errors} {_on(data, 'steps')}. "
        f"The rate is {rate:.2f}."
    )


@_claim(
    "implicit-mixed-order",
    "An implicit mixed term lifts Douglas to order 2 and HV to 3; Pade stages "
    "cost an order unless repaired.",
)
def _(data: Data) -> Finding:
    rates = [
        data("rate", variant=name)[0]
        for name in ("douglas-implicit", "hv-implicit", "hv-pade", "hv-repaired")
    ]
    names = "Douglas", "HV", "HV with Pade stages", "the same repaired"
    return _near(rates, [2, 3, 1, 3], 0.03), f"The rates are {_named(names, rates, '.2f')}."


@_claim(
    "kramers",
    "Every propagator recovers the escape rate, as the slow eigenvalue of its own discrete "
    "generator, to 0.7%.",
)
def _(data: Data) -> Finding:
    ratios = data("recovered_rate") / data("lambda_slow")
    return _near(ratios, 1, 0.007), (
        "As in the paper, the test is against that eigenvalue, and not against Kramers' formula. "
        f"The decay rates over the eigenvalue are: {_named(data('variant'), ratios, '.4f')}."
    )


@_claim(
    "kramers", "The trapezoidal undershoot of order 1e-2 persists through the metastable phase."
)
def _(data: Data) -> Finding:
    lowest, last = (data(name, factor="crank-nicolson") for name in ("min_density", "min_final"))
    names = "one-sided", "centred"
    return (last < lowest / 10).all(), (
        f"Only the running minimum persists. Over the run it is {_named(names, lowest, '.1e')}; "
        f"at the end the lowest value is {_named(names, last, '.1e')}."
    )


@_claim(
    "jumps-poisson-mixture",
    "With Merton jumps the error against the Poisson mixture falls at rate 2.",
)
def _(data: Data) -> Finding:
    rates = np.diff(np.log(data("error_l2"))) / np.diff(np.log(data("mesh_size")))
    return _near(rates, 2, 0.02), (
        f"From each of N = {_list(data('n')[:-1])} to the next mesh the rates are "
        f"{_list(rates, '.2f')}; the paper has 2.00, 2.00, 1.98."
    )


@_claim(
    "jumps-2d-order",
    "With jumps in 2D the rates stay 2, 2 and 1 for the exponential, Pade and backward Euler.",
)
def _(data: Data) -> Finding:
    rates = data("rate", steps=512)
    return _near(
        rates, [2, 2, 1], 0.02
    ), f"With the direct mixed solve: {_named(data('factor', steps=512), rates, '.2f')}."


@_claim("jumps-2d-positivity", "Jumps leave the Picard count alone, and lessen the undershoot.")
def _(data: Data) -> Finding:
    counts, minima = (
        [data(name, kernel=k) for k in ("none", "merton")]
        for name in ("picard_iterations", "min_density")
    )
    holds = abs(counts[0] - counts[1]).max() <= 0.5 and (minima[1] > minima[0]).all()
    return holds, (
        f"Without jumps, {_on(data, kernel='none')}, the iterations are {_list(counts[0])} and "
        f"the minima {_list(minima[0], '.1e')}. With jumps they are {_list(counts[1])} and "
        f"{_list(minima[1], '.1e')}."
    )


@_claim(
    "jumps-2d-thresholds",
    "The 2D jump generator has tau_0 = gamma_0 = 0 and a Pade threshold of the order of 15.",
)
def _(data: Data) -> Finding:
    zero, pade = not (data("tau_0").any() or data("gamma_0").any()), data("gamma_r")
    return (
        zero and ((pade > 5) & (pade < 45)).all(),
        f"Pade thresholds {_list(pade)} for N = {_list(data('n'))}; the paper "
        f"does not give its mesh.",
    )
