"""The explorer, in a real browser."""

import contextlib
import shutil

import numpy as np
import pytest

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
    present(job)
    address, faults = job.output.report(job.report_name).as_uri(), []
    page = browser.new_page(offline=True, viewport={"width": width, "height": 900})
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


def test_marginals_over_time_on_a_phone(browser, tmp_path):
    path = layout.EXAMPLES / "active-particle.yaml"
    compute(path, tmp_path)
    with opened(browser, Job(str(tmp_path), str(path)), width=360) as page:
        page.locator("#time").fill("0")
        page.select_option("#view", "x, angle")
        (plane,) = traces(page, "solution")
        start = made_up.bell(np.array(plane["x"]), 0, 0.2**0.5) / (2 * np.pi)
        np.testing.assert_allclose(plane["z"], [start] * len(plane["y"]), atol=2e-4)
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
