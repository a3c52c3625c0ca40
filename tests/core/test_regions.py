"""Regions that absorb or hold a value, against closed forms. No test may warn unless it says so."""

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.suite import draw_feature
from dfadi_core import InputError, SolverWarning, analysis, discretise, prepare, solve

ZEROS = special.jn_zeros(0, 40)
RIM = {"where": "x^2 + y^2 > 1"}


def plane(nodes, rho=0.0, names="xy", **keys):
    covariance = np.eye(len(names))
    covariance[0, 1] = covariance[1, 0] = rho
    axes = {name: {"min": -1.05, "max": 1.1, "nodes": nodes} for name in names}
    return {"axes": axes, "drift": [0] * len(names), "covariance": covariance.tolist(), **keys}


def steady(problem, **keys):
    return solve({"terminal": 0, "horizon": "inf"} | problem, **keys)


def order(errors):
    """Over two doublings, since the constant depends on where the surface falls."""
    return np.log2(errors[0] / errors[-1]) / 2


def test_the_chance_to_reach_one_circle_before_another():
    regions = {"inner": {"where": "x^2 + y^2 < 1/16"}, "outer": RIM | {"value": 1}}
    probes = {"near": [0.2, 0.16], "inside": [0.9, 0.9]}
    result = steady(plane(None, regions=regions), tolerance=2e-3, probes=probes)
    exact = np.log(4 * np.hypot(result.x, result.y).clip(0.25, 1)) / np.log(4)
    assert abs(result.value - exact).max() < min(2e-3, 3 * result.error_estimate)
    assert result.at_near == pytest.approx(np.log(4 * np.hypot(0.2, 0.16)) / np.log(4), 2e-3)
    assert result.at_inside == 1


@pytest.mark.parametrize(("key", "time"), [("terminal", "(1 - t)*0.38"), ("initial", "-t*0.2")])
def test_given_values_are_of_second_order_with_drift_and_a_cross_term(key, time):
    region = {"where": "x^2 + y^2 > 1 or (x - 0.2)^2 + y^2 < 0.05"}
    region["value"] = f"exp(0.5*x - 0.7*y + {time})"
    keys = {key: "exp(0.5*x - 0.7*y)", "drift": [0.3, -0.2], "horizon": 1}
    errors, growth = [], 0.38 if key == "terminal" else -0.2
    for n in (20, 80):
        result = solve(plane(n + 1, 0.8, regions={"a": region}, **keys), n, check=False)
        last = result.value[0] if key == "terminal" else result.density[-1]
        errors.append(abs(last - np.exp(0.5 * result.x - 0.7 * result.y + growth)).max())
    assert order(errors) > 1.75 and errors[-1] < 3e-4
    assert result.get("mass_defect", 0) < 1e-12


@pytest.mark.parametrize(("names", "nodes"), [("xy", 41), ("xyz", 17)])
def test_a_node_that_almost_touches_a_region_does_no_harm(names, nodes):
    def absorbed(share):
        square, radius = "+".join(f"{x}^2" for x in names), 0.25 - share * 2 / (nodes - 1)
        problem = plane(nodes, names=names, initial=f"{square} > {radius}^2", horizon=0.5)
        problem["axes"] = {x: {"min": -1, "max": 1, "nodes": nodes} for x in names}
        problem["regions"] = {"target": {"where": f"{square} < {radius}^2"}}
        return solve(problem, 20, check=False).absorbed[-1].item()

    # The two radii differ by less than half a percent.
    assert absorbed(1e-3) == pytest.approx(absorbed(1e-2), rel=1e-2)


def test_a_disc_may_touch_the_walls_at_nodes():
    axes = {x: {"min": -1, "max": 1, "nodes": 41} for x in "xy"}
    disc = plane(41, regions={"rim": RIM}, axes=axes)
    exit_time = steady(disc | {"drift": ["-3*x", "-3*y"], "source": 1})
    exact = (special.expi(3) - np.log(3) - np.euler_gamma) / 6
    assert exit_time.value.max() == pytest.approx(exact, rel=5e-3)

    disc |= {"initial": "max(1 - x^2 - y^2, 0)*2/pi", "horizon": 0.5}
    survival = (32 / ZEROS**4 * np.exp(-(ZEROS**2) / 4)).sum()
    assert solve(disc, 40).absorbed[-1].item() == pytest.approx(1 - survival, abs=1e-3)
    assert abs(discretise(disc).matrix()).max() < 1e5


def test_a_wall_that_a_region_only_borders_still_reflects():
    regions = {"outside": {"where": "x > 1.1 or x < -0.5 or y^2 > 0.9"}}
    with pytest.warns(SolverWarning, match="reflecting wall x = 1.1"):
        steady(plane(21, regions=regions, source=1))


@pytest.mark.parametrize(
    ("inner", "outer", "exact"),
    [
        ("x^2 - y^2", "x^2 - y^2", lambda x, y, t: x**2 - y**2),
        ("exp(x - t/2)", "exp(x - t/2)", lambda x, y, t: np.exp(x - t / 2) + 0 * y),
        (1, 0, lambda x, y, t: -np.log2(np.hypot(x, y).clip(0.5, 1))),
    ],
)
def test_the_papers_scheme_keeps_the_values_of_regions(inner, outer, exact):
    regions = {"inner": {"where": "x^2 + y^2 < 1/4", "value": inner}, "rim": RIM | {"value": outer}}
    problem = plane(41, regions=regions, terminal=lambda x, y: exact(x, y, 1), horizon=1)
    result = solve(problem, 20, scheme="df-adi")
    assert abs(result.value[0] - exact(result.x, result.y, 0)).max() < 2e-3


def test_a_density_leaves_an_ellipse_at_second_order_and_its_account_closes():
    regions = {"rim": {"where": "x^2 - 1.6*x*y + y^2 > 0.36"}}
    survival = (2 / (ZEROS * special.j1(ZEROS)) * np.exp(-0.15 * ZEROS**2)).sum()
    errors = []
    for n in (20, 80):
        problem = plane(n + 1, 0.8, regions=regions, initial={"point": [0, 0]}, horizon=0.3)
        result = solve(problem, n, check=False)
        absorbed = result.absorbed.sel(wall="rim")
        errors.append(abs(1 - absorbed[-1] - survival))
        assert result.density.min() >= 0 and result.flux.min() >= 0
        assert result.density[-1].integrate(["x", "y"]) + absorbed[-1] == pytest.approx(1, 1e-12)
    assert order(errors) > 1.75 and errors[-1] < 3e-4


def test_a_region_on_one_axis_is_booked_beside_a_wall():
    axis = {"min": -1, "max": 2, "nodes": 601, "boundary": "absorbing"}
    problem = {"axes": {"x": axis}, "drift": 0.4, "covariance": 1, "initial": {"point": 0}}
    problem |= {"regions": {"goal": {"where": "0.777 < x < 1.3"}}, "horizon": 30}
    absorbed = solve(problem, 300, check=False).absorbed[-1]
    chance = np.expm1(-0.8) / np.expm1(-0.8 * 1.777)
    assert absorbed.wall.values.tolist() == ["x_min", "x_max", "goal"]
    assert absorbed.values == pytest.approx([1 - chance, 0, chance], abs=2e-5)


def test_the_mean_time_to_leave_an_ellipsoid():
    regions = {"out": {"where": "(x^2 - x*y + y^2)/0.75 + z^2 > 1"}}
    result = steady(plane(25, 0.5, "xyz", regions=regions, source=1), check=False)
    x, y, z = result.x, result.y, result.z
    exact = np.maximum(1 - (x**2 - x * y + y**2) / 0.75 - z**2, 0) / 3
    assert abs(result.value - exact).max() < 1e-3


def test_the_fluxes_and_the_mass_of_a_given_density_leave_out_the_region_itself():
    regions = {"inner": {"where": "x^2 + y^2 < 0.25", "value": 1}, "outer": RIM}
    result = solve(plane(81, regions=regions, killing=0.5, horizon="inf"), current=True)
    i0, i1, k0, k1 = special.i0, special.i1, special.k0, special.k1

    def outward(r):
        return np.pi * r * (k1(r) * i0(1) + i1(r) * k0(1)) / (k0(0.5) * i0(1) - i0(0.5) * k0(1))

    assert result.flux.values == pytest.approx([-outward(0.5), outward(1)], 3e-4)
    assert result.final_mass == pytest.approx(2 * (outward(0.5) - outward(1)), 5e-4)
    r = np.hypot(result.x, result.y)
    current = (outward(r) * result.x / (2 * np.pi * r * r)).where((r > 0.5) & (r < 1), 0)
    assert abs(result.current_x - current).max() < 0.04 * current.max()


@pytest.mark.parametrize(
    "keys",
    [
        {"obstacle": "max(100 - s, 0)"},
        {"events": [{"at": 0.5, "value": "max(value, 100 - s)"}], "start": 0.2},
        {"jumps": {"type": "merton", "intensity": 1, "mean": 5, "std": 10}},
    ],
    ids=["obstacle", "events", "jumps"],
)
def test_a_region_acts_as_a_wall_in_its_place_does(keys):
    put = {"drift": "0.05*s", "noise": "0.3*s", "discount": 0.05, "terminal": "max(100 - s, 0)"}
    wall = {"axes": {"s": {"min": 0, "max": 131.3, "boundary": ["reflecting", {"value": "2 + t"}]}}}
    region = {"axes": {"s": {"min": 0, "max": 200}}}
    region["regions"] = {"out": {"where": "s > 131.3", "value": "2 + t"}}
    first, second = (
        solve(put | keys | domain | {"horizon": 1}, probes={"p": 110}).at_p
        for domain in (wall, region)
    )
    assert float(second) == pytest.approx(float(first), 2e-4)


def test_a_slanted_band_on_periodic_axes():
    problem = plane(None, 0.5, regions={"band": {"where": "(x - y) % 1 < 0.1"}}, source=1)
    problem["axes"] = {k: {"min": 0, "max": 1, "nodes": 49, "boundary": "periodic"} for k in "xy"}
    result = steady(problem)
    z = (result.x - result.y) % 1
    assert abs(result.value - np.maximum((z - 0.1) * (1 - z), 0)).max() < 2e-4


def test_a_drift_may_be_infinite_in_a_region_that_a_callable_gives():
    regions = {"core": {"where": lambda x, y: np.hypot(x, y) < 0.25}, "rim": RIM | {"value": 1}}
    problem = plane(None, regions=regions, drift=["-x/(x^2 + y^2)", "-y/(x^2 + y^2)"])
    problem["axes"] = {k: {"min": -1, "max": 1, "nodes": 61} for k in "xy"}
    result = steady(problem)
    square = (result.x**2 + result.y**2).clip(1 / 16, 1)
    assert abs(result.value - (16 * square - 1) / 15).max() < 1e-3


def test_a_drift_out_of_a_region_that_outweighs_the_noise_is_stable():
    axis = {"min": 0, "max": 1, "nodes": 101, "boundary": ["reflecting", "absorbing"]}
    problem = {"axes": {"x": axis}, "drift": 1, "covariance": 1e-4, "source": 1}
    result = steady(problem | {"regions": {"behind": {"where": "x < 0.19999"}}}, check=False)
    assert result.value.sel(x=slice(0.25, 1)).values == pytest.approx(1 - result.x[25:], abs=2e-3)


def test_a_corner_beside_a_node_is_stable_under_a_strong_correlation():
    regions = {"box": {"where": "abs(x - 0.30001) < 0.2 and abs(y - 0.10001) < 0.35"}}
    problem = plane(None, 0.95, regions=regions, initial={"point": [-0.2, 0.5]}, horizon=2)
    sizes = {"x": 121, "y": 25}
    problem["axes"] = {
        k: {"min": -1, "max": 1, "nodes": n, "physical": True} for k, n in sizes.items()
    }
    few, many = (solve(problem, steps, check=False) for steps in (20, 80))
    assert float(few.absorbed[-1, 0]) == pytest.approx(float(many.absorbed[-1, 0]), 2e-3)


def test_a_region_smaller_than_a_cell_is_resolved_or_flagged():
    target = {"where": "(x - 0.01)^2 + y^2 < 0.003^2", "value": 1}
    regions = {"target": target, "rim": {"where": "(x - 0.01)^2 + y^2 > 1"}}
    result = steady(plane(None, regions=regions), tolerance=3e-3)
    exact = np.log(np.hypot(result.x - 0.01, result.y).clip(0.003, 1)) / np.log(0.003)
    assert abs(result.value - exact).max() < 6e-3
    with pytest.warns(SolverWarning, match="'target' is thinner than the mesh near x = 0.0"):
        assert steady(plane(31, regions=regions), check=False).value.max() == 1


def test_a_thin_wall_lets_nothing_through():
    regions = {"wall": {"where": "abs(sqrt(x^2 + y^2) - 0.71) < 1e-5"}}
    problem = plane(41, regions=regions, initial={"point": [0, 0]}, horizon=1)
    with pytest.warns(SolverWarning, match="'wall' is thinner than the mesh"):
        result = solve(problem, 20, check=False)
    assert result.density[-1].where(np.hypot(result.x, result.y) > 0.8).max() < 1e-12


@pytest.mark.parametrize(
    "where",
    ["abs(x) < 0.1 and abs(y - 0.01) > 1e-3", "x > 0 and (x - 0.7)^2 + y^2 > 1e-6"],
    ids=["passage", "pocket"],
)
def test_an_opening_smaller_than_a_cell_is_flagged(where):
    with pytest.warns(SolverWarning, match="an opening in the regions is thinner than the mesh"):
        steady(plane(31, regions={"a": {"where": where}}, source=1), check=False)


def test_a_surface_through_nodes_is_no_opening():
    problem = plane(None, regions={"slab": {"where": "abs(x) < 0.1"}}, source=1)
    problem["axes"] = {k: {"min": -1, "max": 1, "nodes": 41} for k in "xy"}
    value = steady(problem, check=False).value
    assert value[[0, -1]].values == pytest.approx(0.81, 1e-3)


def test_a_node_close_to_the_surface_is_as_accurate_as_the_others():
    trial = draw_feature("regions", 26)
    axes = trial.without_resolution().problem["axes"]
    axes = {"x": axes["x"] | {"nodes": 49}, "y": axes["y"] | {"nodes": 81}}
    assert trial.kind == "backward, an ellipse"
    assert trial.error(solve(trial.problem | {"axes": axes}, 400, check=False)) < 4e-4


def test_a_prepared_model_may_vary_the_size_of_a_region():
    problem = plane(None, regions={"rim": {"where": "x^2 + y^2 > r^2"}}, source=1, terminal=0)
    problem["horizon"] = "inf"
    model = prepare(problem, vary={"r": [0.7, 1]}, tolerance=2e-3, probes={"centre": [0, 0]})
    assert float(model(r=0.83).at_centre) == pytest.approx(0.83**2 / 2, 2e-3)
    assert model.derivatives(r=0.83).at_centre.item() == pytest.approx(0.83, 1e-2)


def test_a_thin_barrier_on_one_axis_is_resolved():
    problem = {"axes": {"x": {"min": -1, "max": 1, "boundary": "open"}}, "drift": 0, "noise": 1}
    problem |= {"regions": {"a": {"where": "abs(x - 0.3137) < 1e-6"}}, "initial": {"point": 0}}
    absorbed = solve(problem | {"horizon": 1}, tolerance=3e-3).absorbed[-1, 0]
    assert float(absorbed) == pytest.approx(2 * stats.norm.cdf(-0.313699), 1e-3)


def test_the_discrete_system_keeps_mass_and_has_the_modes_of_a_disc():
    problem = plane(41, regions={"rim": RIM}, initial={"point": [0, 0]}, horizon=1)
    slowest = [analysis.modes(problem | plane(n), 1).eigenvalue.item() for n in (21, 81)]
    assert order(abs(np.array(slowest) + ZEROS[0] ** 2 / 2)) > 1.75
    system = discretise(problem | {"covariance": [[1, 0.6], [0.6, 1]]})
    u = np.random.default_rng(0).random(system.shape)
    matrix = system.matrix()
    assert abs(system.volumes.ravel() @ matrix).max() < 1e-12
    assert not matrix[:, ~system.inside.ravel()].count_nonzero()
    assert matrix @ u.ravel() == pytest.approx(system.apply(u).ravel(), abs=1e-8)


def test_a_scheme_of_ones_own_gets_the_values_of_a_region_as_its_forcing():
    def trapezoidal(system, u, t, dt):
        known = u + dt / 2 * system.apply(u, t) + dt * system.forcing(t + dt / 2)
        return system.solve(known, dt / 2, t + dt)

    regions = {"rim": RIM | {"value": "exp(x + (1 - t)/2)"}}
    result = solve(plane(41, regions=regions, terminal="exp(x)", horizon=1), 20, scheme=trapezoidal)
    assert abs(result.value[0] - np.exp(result.x + 0.5)).max() < 2e-3


MOVING = {"x": {"min": -1, "max": "1 + t"}, "y": {"min": -1, "max": 1}}


@pytest.mark.parametrize(
    ("regions", "keys", "message"),
    [
        ({"a": {"where": "x > 5"}}, {}, "regions.a.where: the region is empty"),
        ({"a": {"where": "x^2 - 2*x*y + y^2 < -0.1"}}, {}, "a.where: the region is empty"),
        ({"a": RIM, "b": {"where": "x > 1.05"}}, {}, "b.where: .* those before it cover"),
        ({"a": {"where": "x < 5"}}, {"initial": 1}, "a.where: the region covers the whole"),
        ({"a": {"where": "x <= 0"}, "b": {"where": "x > 0"}}, {"initial": 1}, "together they"),
        ({"a": {"where": "x^2 + y^2 - 1"}}, {}, "a.where: expected a condition"),
        ({"a": {"where": "x > t"}}, {}, "a.where: a region is fixed in time"),
        ({"a": {"where": "x > z"}}, {}, "a.where: unknown name 'z'"),
        ({"a": {"where": np.zeros((11, 11))}}, {}, "a.where: is needed between the nodes"),
        ({"a": {"value": 1}}, {}, "a.where: this key is required"),
        ({"x_min": RIM}, {}, "x_min: is the name of a wall"),
        ({"a b": RIM}, {}, "use a name of letters"),
        ({"a": RIM | {"value": "log(x)"}}, {}, "a.value: is not finite at x = -"),
        ({"a": {"where": "x < 0.1"}}, {}, "initial.point: lies inside the region 'a'"),
        ({"a": RIM}, {"reentry": {"point": [1, 1]}}, "reentry.point: lies inside the region"),
        ({"a": {"where": "x > 0"}}, {"initial": "x > 0.6"}, "initial: has no mass on the nodes"),
        ({"a": RIM}, {"axes": MOVING}, "regions.a: cannot be combined with the moving ends of x"),
    ],
)
def test_bad_input_is_refused(regions, keys, message):
    with pytest.raises(InputError, match=message):
        solve(plane(11, regions=regions, initial={"point": [0, 0]}, horizon=1) | keys, 4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"stencil": "central8"}, "solver.stencil"), ({"scheme": "df-adi"}, "solver.mixed")],
)
def test_a_method_that_cannot_take_regions_is_refused(keys, message):
    with pytest.raises(InputError, match=f"{message}.*`regions`"):
        solve(plane(11, 0.5, regions={"a": RIM}, terminal=1, horizon=1), 4, **keys)
