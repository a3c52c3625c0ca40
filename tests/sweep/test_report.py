"""A study's report shows what was asked for, and says what it leaves out."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection, PathCollection, QuadMesh

import made_up
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.report import parts, variables
from dfadi_sweep.report.charts import colours, declared, results
from dfadi_sweep.report.charts.convergence import convergence
from dfadi_sweep.report.explorer import cases, previews
from dfadi_sweep.report.paper import timing
from dfadi_sweep.tables import formats, quantities
from dfadi_sweep.tables.results import StudyTable
from studies import cases_of, compute, present, write


def plain(a, b, c, n, m):
    error = (10 / (n - 1)) ** 2 + 1 / m**2
    return {"at_spot": a + b * c + error, "at_spot_error": error, "error_l2": error}


def drawn(axes, kind):
    return [item for item in axes.collections if isinstance(item, kind)]


def panels(picture):
    return picture.figure.axes[: len(picture.tiles)]


def test_four_dimensions_show_every_curve_and_the_finest_results(tmp_path):
    kernels = {name: {"c": k} for k, name in enumerate(["none", "merton", "kou"])}
    sweep = {"n": [41, 11, 21], "m": [2, 4, 8, 16], "b": [0, 0.5, 0.9], "kernel": kernels}
    study, _ = made_up.study(tmp_path, plain, sweep, keep="diagnostics")
    for picture, links in zip(convergence(study), (36 * 2, 27 * 3), strict=True):
        assert len({axes.get_title() for axes in panels(picture)}) == 9
        assert (
            sum(len(drawn(a, LineCollection)[0].get_segments()) for a in panels(picture)) == links
        )
        rates = [float(text.get_text()) for axes in panels(picture) for text in axes.texts]
        assert all(abs(rate - 2) < 0.25 for rate in rates)
        key = picture.figure.legends[0].get_window_extent()
        assert not any(key.overlaps(axes.get_tightbbox()) for axes in panels(picture))
    (picture,) = results.results(study)
    (axes,) = panels(picture)
    lines, bars = (item.get_segments() for item in drawn(axes, LineCollection))
    error = 1 / 16 + 1 / 256
    np.testing.assert_allclose(lines[2], [[b, 1 + 2 * b + error] for b in sweep["b"]])
    np.testing.assert_allclose([np.ptp(bar[:, 1]) for bar in bars], [2 * error] * 9)
    assert "n=41, m=16" in picture.caption


def test_many_values_get_a_colour_scale_a_heat_map_and_a_log_axis(tmp_path):
    history = {"name": "h", "kind": "history", "y": "expected_mean"}
    study, _ = made_up.study(tmp_path, plain, {"a": "geomspace(0.01, 1, 40)"}, plots=[history])
    picture = declared.draw(study, study.file.plots[0])
    axes, bar = picture.figure.axes
    ends = [line[-1, 1] for line in drawn(axes, LineCollection)[0].get_segments()]
    np.testing.assert_allclose(ends, np.geomspace(0.01, 1, 40))
    assert bar.get_xscale() == panels(next(results.results(study)))[0].get_xscale() == "log"

    sweep = {"b": "linspace(1, 0, 12)", "c": "linspace(0, 1, 11)"}
    study, _ = made_up.study(tmp_path, plain, sweep, keep="diagnostics", exclude="b + c > 1.99")
    (picture,) = results.results(study)
    values = drawn(panels(picture)[0], QuadMesh)[0].get_array().filled(np.nan)
    expected = 1.125 + np.outer(np.linspace(0, 1, 11), np.linspace(0, 1, 12))
    expected[-1, -1] = np.nan
    np.testing.assert_allclose(values, expected)
    assert "Not drawn: 1 case excluded" in picture.caption


def cost(a, b, c, n, m):
    """The middle mesh is the cheapest, so a curve that is sorted by its cost takes a wrong turn."""
    return {"error_l2": (1 + b) / n**2, "krylov_dimension": abs(n - 25) + 7 * b}


SCHEMES = {name: {"b": k} for k, name in enumerate(["mine", "mcs", "hv", "yours"])}
BY_ROWS = [{"n": n, "b": b} for b in range(4) for n in (41, 11, 21)]


@pytest.mark.parametrize(
    ("sweep", "keys"),
    [
        ({"n": [41, 11, 21], "scheme": SCHEMES}, {"along": "n", "hue": "scheme"}),
        ({"n": [41, 11, 21], "scheme": SCHEMES}, {}),
        ({"n": [41, 11, 21], "scheme": SCHEMES}, {"hue": "b"}),
        ({"level": BY_ROWS}, {"along": "n", "hue": "b"}),
    ],
)
def test_a_work_precision_diagram_has_a_curve_for_each_scheme(tmp_path, sweep, keys):
    plot = {"name": "cost", "x": "krylov_dimension", "y": "error_l2", "log": "xy"} | keys
    study, _ = made_up.study(tmp_path, cost, sweep, plots=[plot], keep="diagnostics")
    picture = declared.draw(study, study.file.plots[0])
    (axes,) = panels(picture)
    expected = [[[abs(n - 25) + 7 * b, (1 + b) / n**2] for n in (11, 21, 41)] for b in range(4)]
    np.testing.assert_allclose(drawn(axes, LineCollection)[0].get_segments(), expected)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Krylov dimension", "L₂ error")
    key = [text.get_text() for text in picture.figure.legends[0].get_texts()]
    by_number = keys.get("hue") == "b"
    assert key == (["b=0", "b=1", "b=2", "b=3"] if by_number else ["mine", "MCS", "HV", "yours"])


def test_a_scheme_keeps_its_colour_and_no_two_labels_share_one():
    many = colours.of_labels(["mine", "hv", "pade02", "df-adi", *"abcdefghijklmno", "exponential"])
    assert colours.of_labels(["exponential", "pade02", "hv"]) == [many[-1], many[2], many[1]]
    assert len(set(many)) == 20


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"x": "n", "along": "level"}, r"plots\[0\].along: 'level' is not swept.*sigma, n"),
        ({"x": "n", "hue": "theta"}, r"plots\[0\].hue: 'theta' is not swept"),
        ({"kind": "history", "y": "flux"}, r"plots\[0\].y: .*flux"),
    ],
)
def test_a_plot_of_what_the_study_lacks_is_refused(tmp_path, keys, message):
    with pytest.raises(Refusal, match=message):
        cases_of(write(tmp_path, plots=[{"name": "p", "y": "error_l2"} | keys]))


def test_a_history_shows_the_flux_through_each_wall(tmp_path):
    axes = {"y": {"min": -1, "max": 1, "nodes": 61, "boundary": "absorbing"}}
    problem = {"axes": axes, "drift": "a", "noise": 1, "initial": {"point": 0}, "horizon": 2}
    plot = {"name": "p", "kind": "history", "y": ["flux", "(flux_y_min + flux_y_max)/mass"]}
    keys = {"solver": {"steps": 200, "history": True}, "reference": None, "plots": [plot]}
    study = StudyTable(compute(write(tmp_path, problem=problem, sweep={"a": [0.5]}, **keys))[1])
    shown = panels(declared.draw(study, study.file.plots[0]))
    upper, lower, hazard = (drawn(own, LineCollection)[0].get_segments()[0] for own in shown)
    assert "upper" in shown[0].get_ylabel() and "lower" in shown[1].get_ylabel()
    t, k = upper[20:, 0], np.arange(1, 40, 2)[:, None]
    series = (np.pi / 4 * k * (-1) ** (k // 2) * np.exp(-((k * np.pi) ** 2) * t / 8)).sum(axis=0)
    np.testing.assert_allclose(upper[20:, 1], series * np.exp(0.5 - t / 8), rtol=5e-3)
    np.testing.assert_allclose(lower[20:, 1], series * np.exp(-0.5 - t / 8), rtol=5e-3)
    assert hazard[-1, 1] == pytest.approx((np.pi**2 + 1) / 8, rel=2e-3)


def test_the_page_shows_the_tables_of_its_study(tmp_path):
    table = {"name": "t", "title": "Spot & b", "rows": "a", "columns": "b", "values": "at_spot"}
    sweep = {"a": [1, 2], "b": [0, 1]}
    _, job = made_up.study(tmp_path, plain, sweep, tables=[table], keep="diagnostics")
    present(job)
    text = job.output.report("small").read_text()
    shown = re.search(r'Spot &amp; b.*?<table class="pivot">(.*?)</table>', text, re.S)[1]
    assert re.findall(r"<td[^>]*>(.*?)</td>", shown) == [
        "1",
        "1.125",
        "1.125",
        "2",
        "2.125",
        "2.125",
    ]


def test_prose_has_no_raw_backticks_and_keeps_its_numbers_whole():
    expected = 'Set <code>a&lt;b</code> to <span class="whole">-1.5e-07</span>.'
    assert parts.prose("Set `a<b` to -1.5e-07.") == expected


def test_the_ratio_of_two_times_is_the_quotient_of_their_columns():
    rounds = {"exponential": [9.0, 2.0, 3.004], "pade02": [1.0, 0.25, 1.5]}
    times = [
        {"n": 48, "method": name, "round": k, "ms": ms}
        for name, own in rounds.items()
        for k, ms in enumerate(own)
    ]
    assert timing.table(times).iloc[0].tolist() == [48, 3, 1, 3, "2.0 to 9.0", 9.9]


def test_a_dimension_that_is_thinned_is_named(tmp_path):
    sweep = {"a": [1, 2], "b": "linspace(0, 1, 6)", "c": "linspace(0, 1, 5)"}
    plot = {"name": "p", "x": "a", "y": ["at_spot"] * 3}
    study, _ = made_up.study(tmp_path, plain, sweep, keep="diagnostics", plots=[plot])
    picture = declared.draw(study, study.file.plots[0])
    assert len(picture.tiles) == 12 and "4 of the 5 values of c" in picture.caption


@pytest.mark.parametrize(
    "values, scale",
    [
        ([1, 2, 5, 10, 20], "log"),
        ([0, 1e-3, 1e-2, 0.1, 1], "symlog"),
        (10 ** np.random.default_rng(0).uniform(-3, 0, 50), "log"),
        (np.linspace(0.01, 1, 20), "linear"),
        ([80, 90, 100], "linear"),
        ([-1, 1, 10, 100], "linear"),
    ],
)
def test_geometric_sweeps_are_recognised(values, scale):
    assert variables.scale_of(np.array(values, dtype=float)) == scale


def test_errors_pass_through_derived_values(tmp_path):
    derived = {"triple": "3*at_spot + a", "square": "triple^2", "mixed": "at_spot + error_l2"}
    study, _ = made_up.study(tmp_path, plain, {"a": [1, 2]}, derived=derived)
    assert quantities.asked(study) == ["at_spot", *derived]
    np.testing.assert_allclose(quantities.error_of(study, "triple"), 3 / 8)
    triple = study.columns["triple"]
    np.testing.assert_allclose(
        quantities.error_of(study, "square"), (triple + 3 / 8) ** 2 - triple**2
    )
    assert quantities.error_of(study, "mixed") is None and quantities.error_of(study, "a") is None


@pytest.mark.parametrize(
    "value, error, text",
    [
        (10.361472, 0.0024, "10.3615 ± 0.0024"),
        (1.2024386e13, 2.9e6, "1.20243860e+13 ± 2.9e+06"),
        (0.002, 0.025, "0.00200 ± 0.025"),
        (1 / 3, np.nan, "0.333333"),
    ],
)
def test_a_value_has_the_digits_that_its_error_allows(value, error, text):
    assert formats.with_error(value, error) == text


def test_tables_give_a_value_the_digits_of_its_error():
    table = pd.DataFrame({"at": [0.3613907, 2.0], "at_error": [5.4e-7, np.nan]})
    assert formats.cells(table)[1:] == [["0.36139070", "5.400e-07"], ["2", ""]]


def test_a_point_whose_finest_case_is_excluded_shows_the_next(tmp_path):
    sweep = {"a": [1, 2, 3, 4, 5], "n": [11, 21, 41]}
    study, _ = made_up.study(tmp_path, plain, sweep, exclude="a == 2 and n == 41")
    (picture,) = results.results(study)
    (line,) = drawn(panels(picture)[0], LineCollection)[0].get_segments()
    np.testing.assert_allclose(line[:, 1] - line[:, 0] - 1 / 16, [1 / 16, 1 / 4, *[1 / 16] * 3])
    assert "n=41 for all but 1." in picture.caption


def test_the_page_names_what_is_doubtful_and_keeps_its_order(tmp_path):
    def troubled(a, n, **others):
        if a == 4 and n == 21:
            raise MemoryError
        found = plain(a=a, n=n, **others) | {"notes": [f"off by {a}%: add nodes"] * (n == 11)}
        return found | ({"status": "diverged", "at_spot": 1e300} if (a, n) == (3, 21) else {})

    study, job = made_up.study(tmp_path, troubled, {"a": [1, 2, 3, 4], "n": [11, 21]})
    present(job)
    page = html.unescape(
        re.sub(r"<script.*", "", job.output.report("small").read_text(), flags=re.S)
    )
    sections = re.findall(r'<h2 id="(\w+)"', page)
    assert sections == ["results", "convergence", "doubts", "explorer", "housekeeping"]
    assert "wall_time" not in page[: page.index('<h2 id="convergence"')]
    assert "off by 1.0% to 4.0%: add nodes" in page and "4 cases, all with n=11" in page
    for heading, name in (
        ("Failed", "a=4, n=21"),
        ("Diverged", "a=3, n=21"),
        ("Doubtful", "a=2, n=11"),
    ):
        assert name in page.split(f"{heading} cases")[1].split("Show them")[0]
    (picture,) = results.results(study)
    (axes,) = panels(picture)
    assert drawn(axes, PathCollection)[0].get_offsets()[:, 0].tolist() == [3]
    assert axes.get_ylim()[1] < 10 and "n=21 for all but 1" in picture.caption


def test_the_explorer_keeps_to_its_room_and_says_what_that_costs(tmp_path):
    def noisy(a, **_):
        return {f"at_{k}": np.sin(1e3 * a * k) for k in range(1, 9)}

    study, _ = made_up.study(tmp_path, noisy, {"a": "linspace(-3, 3, 150)"})
    for module, room, cost in ((cases, 3000, "CSV table have at_"), (previews, 3000, "of the 150")):
        text, notes = module.pack(study, room)
        assert len(text) <= room and cost in notes[-1]
        assert cost not in " ".join(module.pack(study, 10**6)[1])
