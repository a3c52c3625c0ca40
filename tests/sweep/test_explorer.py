"""The explorer, in a real browser."""

import contextlib
import shutil
import time

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import made_up
from dfadi_sweep.common import layout
from dfadi_sweep.jobs.job import Job
from studies import compute, present

CHROMIUM = shutil.which("chromium")
pytestmark = [
    pytest.mark.system,
    pytest.mark.xdist_group("browser"),
    pytest.mark.skipif(not CHROMIUM, reason="needs Chromium"),
]
LABELS = [
    "<img src onerror=f()>",
    '<a href="#x">a</a>',
    "</script><b>&amp;",
]


@pytest.fixture(scope="module")
def browser():
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@contextlib.contextmanager
def opened(browser, job, width=1100):
    """Offline. It must ask for no other file, raise no error, and fit the width."""
    if not job.output.report(job.report_name).exists():
        present(job)
    address, faults = job.output.report(job.report_name).as_uri(), []
    size, phone = {"width": width, "height": 740}, width < 500
    page = browser.new_page(offline=True, viewport=size, has_touch=phone, is_mobile=phone)
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda r: r.url.startswith((address, "data:", "blob:")) or faults.append(r))
    page.goto(address)
    page.wait_for_selector("#explorer-state", state="detached")
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.close()
    assert not faults


def traces(page, plot):
    return page.evaluate(f"document.getElementById('{plot}').data")


def column(page, k):
    return page.locator(f"#cases tbody td:nth-child({k})").all_inner_texts()


def reload(page):
    page.reload()
    page.wait_for_selector("#explorer-state", state="detached")


def saved(page, button):
    """The name and the path of the file that a button saves."""
    with page.expect_download() as download:
        page.click(button)
    return download.value.suggested_filename, download.value.path()


def drag_up(page, x, y):
    """The finger rests before it lifts. Otherwise the page coasts, and a tap only stops it."""
    touch, start = page.context.new_cdp_session(page), time.time()
    path = [[{"x": x, "y": y - 25 * step}] for step in range(6)]
    kinds = ["touchStart", *["touchMove"] * 5, "touchEnd"]
    for step, (kind, points) in enumerate(zip(kinds, [*path, []], strict=True)):
        event = {"type": kind, "touchPoints": points, "timestamp": start + 0.1 * step}
        if not points:
            event["timestamp"] += 0.3
        page.wait_for_timeout(max(1000 * (event["timestamp"] - time.time()), 0))
        touch.send("Input.dispatchTouchEvent", event)


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    """At b=1 the cases a=0.1, 0.2 and 0.4 are doubtful, diverged and failed."""

    def results(a, b, **_):
        if (a, b) == (0.4, 1):
            raise ValueError("=no pivot, at all")
        trouble = {(0.1, 1): {"notes": ["add nodes"]}, (0.2, 1): {"status": "diverged"}}
        return {"at_spot": a / 3 + b, "at_spot_error": 1e-3, "at_b": -b} | trouble.get((a, b), {})

    sweep = {"a": [0.05, 0.1, 0.2, 0.4, 0.8], "b": [0, 1], "c": [0, 1]}
    return made_up.study(tmp_path_factory.mktemp("troubled"), results, sweep)[1]


def test_doubtful_diverged_and_failed_cases(browser, troubled):
    with opened(browser, troubled) as page:
        assert page.locator(".counts b").all_inner_texts() == ["14", "2", "2", "2"]
        page.select_option("#result", "at_spot")
        page.locator("a[data-row]", has_text="a=0.4, b=1, c=0").click()
        assert "failed" in page.inner_text("#chosen") and "no pivot" in page.inner_text("#chosen")
        assert page.is_hidden("#solution") and page.is_hidden("#solution-csv")
        curve = traces(page, "curve")[0]
        assert [y is None for y in curve["y"]] == [False, False, True, True, False]
        assert curve["marker"]["symbol"][:2] == ["circle", "circle-open"]
        assert "Not drawn: 1 diverged, 1 failed." in page.inner_text("#curve-notes")

        name, path = saved(page, "#curve-csv")
        rows = pd.read_csv(path)
        assert name == "small_at_spot_against_a_b=1_c=0.csv"
        assert list(rows.status) == ["ok", "doubtful", "diverged", "failed", "ok"]
        np.testing.assert_allclose(rows.at_spot[[0, 4]], [1 + 0.05 / 3, 1 + 0.8 / 3], rtol=1e-15)
        assert rows.at_spot_error[0] == 1e-3 and np.isnan(rows.at_spot[3])
        assert len(pd.read_csv(saved(page, "#rows-csv")[1])) == 20  # more than a page shows
        page.click("a[data-status=failed]")
        rows = pd.read_csv(saved(page, "#rows-csv")[1])
        assert list(rows.a) == [0.4, 0.4] and rows.message.str.contains("=no pivot, at all").all()

        page.click("#nearest")
        page.evaluate(
            "const save = Plotly.downloadImage;"
            "Plotly.downloadImage = (figure, how) => save(window.figure = figure, how); 0"
        )
        name, path = saved(page, "#solution-picture")
        case = page.inner_text("#chosen").rpartition("c=0")[0] + "c=0"
        assert case in page.evaluate("figure.layout.title.text")
        with Image.open(path) as picture:
            assert case.replace(", ", "_") in name and picture.width == 1600


def test_filters_the_keyboard_and_the_address(browser, troubled):
    def view():
        controls = "[...document.querySelectorAll('select, input')].map(c => [c.value, c.checked])"
        zoom = "document.getElementById('curve').layout.xaxis.range"
        return page.evaluate(controls), page.inner_text("#explorer-body"), page.evaluate(zoom)

    with opened(browser, troubled) as page:
        filters = {"0,05": 1, "==0.05": 1, "≥0.1": 4, "≤ 0,2": 3, "≠0.1": 4, "=>0.8": 1}
        for typed, count in (filters | {"0,1..0,4": 3, ">\N{MINUS SIGN}1": 5}).items():
            page.get_by_label("filter a", exact=True).fill(typed)
            assert f" of {4 * count}" in page.inner_text("#shown"), typed
            assert "ignored" not in page.inner_text("#shown")
        page.get_by_label("filter status").fill("≠ok")
        page.locator("#cases th button", has_text="at_spot").first.dblclick()
        page.locator("#cases tbody tr").nth(2).press("Enter")
        page.keyboard.press("Tab")
        assert page.evaluate("document.activeElement.sectionRowIndex") == 3
        assert page.locator("#cases tbody tr").nth(2).get_attribute("class") == "chosen"

        page.select_option("#across", "b")
        page.uncheck("#log-x")
        assert "Only two times were stored" in page.inner_text("#solution-notes")
        page.locator("#time").fill("0")
        assert [trace["opacity"] for trace in traces(page, "solution")] == [1, 0.4]
        page.evaluate("Plotly.relayout('curve', {'xaxis.range': [0.1, 0.3]}).then(() => 0)")
        page.click("nav a[href='#results']")
        page.wait_for_url("**/*#results&*")
        chosen = view()
        reload(page)
        assert view() == chosen
        page.goto(page.url.partition("#")[0] + "#explorer&case.a=0.8&case.b=7&old=1")
        page.locator("#address-notes", has_text="lacks: case.b=7, old=1.").wait_for()
        assert page.inner_text("#chosen").startswith("a=0.8") and len(column(page, 1)) == 15


def test_a_phone_scrolls_over_a_plot_and_to_the_plots_of_a_row(browser, troubled):
    with opened(browser, troubled, width=360) as page:
        page.locator("#cases tbody tr").nth(13).locator("td").first.tap()
        page.locator("#chosen", has_text="a=0.4, b=0, c=1").wait_for()
        for plot in ("#solution", "#curve"):
            box = page.locator(plot).bounding_box()
            assert 0 <= box["y"] <= 740 - box["height"]
        zoom = "document.getElementById('curve').layout.yaxis.range"
        top, before = page.evaluate("scrollY"), page.evaluate(zoom)
        drag_up(page, 200, box["y"] + 200)
        page.wait_for_function("top => scrollY > top + 50", arg=top)
        assert page.evaluate(zoom) == before
        page.locator("#curve .point").first.tap(force=True)
        page.locator("#chosen", has_text="a=0.05, b=0, c=1").wait_for()


def test_curves_solutions_and_the_table(browser, tmp_path):
    def results(a, b, c, n, **_):
        notes = ["<i>add nodes</i>"] if n == 41 else []
        return {"at_spot": a + 10 * b + 1 / n, "at_spot_error": 1 / n, "at_b": -b, "notes": notes}

    sweep = {"a": [0.5, 1, 2, 4], "choice": {text: {"b": k} for k, text in enumerate(LABELS)}}
    a, (_, job) = np.array(sweep["a"]), made_up.study(tmp_path, results, sweep | {"n": [41, 101]})
    with opened(browser, job) as page:
        page.select_option("#result", "at_spot")
        page.get_by_label("choice", exact=True).select_option(index=2)
        curve = traces(page, "curve")[0]
        np.testing.assert_allclose([curve["x"], curve["y"]], [a, a + 20 + 1 / 101])
        np.testing.assert_allclose(curve["error_y"]["array"], 1 / 101, rtol=2e-3)
        assert page.is_checked("#log-x")

        page.locator("#curve .point").nth(2).click(force=True)
        page.locator("#chosen", has_text=f"a=2, choice={LABELS[2]}, n=101 ok").wait_for()
        for frame, mean in zip(traces(page, "solution"), (0, 2), strict=True):
            np.testing.assert_allclose(
                frame["y"], made_up.bell(np.array(frame["x"]), mean, 0.5), atol=5e-4
            )

        page.select_option("#across", "choice")
        page.locator("#curve .legendtext").nth(2).wait_for()
        assert page.locator("#curve .legendtext").all_text_contents() == [
            f"choice={t}" for t in LABELS
        ]
        page.select_option("#axis", "choice")
        assert page.locator("#curve .xtick").all_text_contents() == LABELS
        np.testing.assert_allclose(
            traces(page, "curve")[0]["y"], 2 + 1 / 101 + np.array([0, 10, 20])
        )

        page.get_by_label("filter at_spot").fill("10..14.02")
        page.get_by_label("filter n", exact=True).fill(">50")
        for expected in (["0.5", "1", "2", "4"], ["4", "2", "1", "0.5"]):
            page.locator("#cases th button", has_text="at_spot").click()
            assert column(page, 1) == expected and column(page, 2) == [LABELS[1]] * 4
        page.get_by_label("filter a", exact=True).fill("big")
        assert "filtered from 24. No condition, and so ignored: a." in page.inner_text("#shown")
        page.click("a[data-status=doubtful]")
        page.locator("#cases tbody tr").last.click()
        assert (
            page.inner_text("#chosen")
            == f"a=0.5, choice={LABELS[0]}, n=41 doubtful: <i>add nodes</i>"
        )
        assert not page.locator("img, i, svg a").count()


def test_three_axes_over_time_on_a_phone(browser, tmp_path):
    path = layout.EXAMPLES / "active-particle.yaml"
    compute(path, tmp_path)
    with opened(browser, Job(str(tmp_path), str(path)), width=360) as page:
        page.locator("#time").fill("0")
        page.select_option("#view", "x, angle")
        (plane,) = traces(page, "solution")
        start = made_up.bell(np.array(plane["x"]), 0, 0.2**0.5) / (2 * np.pi)
        np.testing.assert_allclose(plane["z"], [start] * len(plane["y"]), atol=2e-4)
        reload(page)
        assert traces(page, "solution")[0]["z"] == plane["z"]
        points = pd.read_csv(saved(page, "#solution-csv")[1]).query("time == 0")
        assert list(points) == ["time", "x", "angle", "marginal density"]
        exact = made_up.bell(points.x, 0, 0.2**0.5) / (2 * np.pi)
        np.testing.assert_allclose(points["marginal density"], exact, atol=2e-4)
        page.locator("#time").fill("1")
        (plane,) = traces(page, "solution")
        mean = np.trapezoid(np.multiply(plane["z"][0], plane["x"]), plane["x"]) * 2 * np.pi
        assert mean == pytest.approx(
            0.5 / 1.5 * -np.expm1(-4.5), rel=0.01
        )  # of those heading right
        page.evaluate("document.querySelectorAll('details').forEach(item => item.open = true)")


def test_moving_walls_and_steady_states(browser, tmp_path):
    jobs = [
        Job(str(tmp_path), str(layout.EXAMPLES / f"{name}.yaml"))
        for name in ("decision", "exit-time")
    ]
    for job in jobs:
        compute(job.study_paths[0], tmp_path)
    with opened(browser, jobs[0]) as page:
        frames = {frame["name"]: frame["x"] for frame in traces(page, "solution")}
        np.testing.assert_allclose(
            [frames["t=0.3"][0], frames["t=0.5"][-1]], [-0.7, 0.5], atol=1e-3
        )
    with opened(browser, jobs[1]) as page:
        page.get_by_label("barrier", exact=True).select_option("30")
        (frame,) = traces(page, "solution")
        assert np.interp(-1, frame["x"], frame["y"]) == pytest.approx(1.2024386e13, rel=1e-3)
        assert page.is_checked("#log-y") and page.is_hidden("#time")
