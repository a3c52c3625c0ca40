"""The whole paper, from nothing, and the other ways to ask for it."""

import os
import re
import subprocess
import sys
import tomllib

import pandas as pd
import pytest
import yaml

from dfadi_sweep import open_results
from dfadi_sweep.common import layout
from studies import ROOT, dfadi

pytestmark = pytest.mark.xdist_group("paper")


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    assert re.fullmatch(
        r"\d{3} computed, 0 reused, 0 failed", dfadi("reproduce", "--out", folder).last
    )
    return folder


def test_every_cell_with_a_tolerance_is_met(out):
    published, cells = pd.read_csv(layout.published()), pd.read_csv(out / "comparison.csv")
    assert list(cells) == [*published, "computed", "verdict"]
    pd.testing.assert_frame_equal(cells[list(published)], published)
    assert cells.computed.notna().all() and cells[cells.rtol.isna()].note.notna().all()
    tight = cells.dropna(subset="rtol")
    assert len(tight) == 266 and (tight.verdict == "matched").all()
    assert (abs(tight.computed - tight.published) <= tight.rtol * abs(tight.published)).all()


def test_tables_figures_and_report(out):
    for table in ("maps", "ou-convergence.rates", "ou-thresholds", "kramers.published"):
        assert all((out / f"tables/{table}.{kind}").stat().st_size for kind in ("csv", "md", "tex"))
    for figure in (
        "ou-thresholds.windows",
        "cross-undershoot.undershoot",
        "kramers.decay",
        "peclet.undershoot",
    ):
        assert all((out / f"figures/{figure}.{kind}").stat().st_size for kind in ("png", "pdf"))
    page = (out / "report.html").read_text()
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert set(re.findall(r'href="#(.*?)"', page)) <= set(re.findall(r'id="(.*?)"', page))
    verdicts = re.findall(r'class="verdict [^"]*">(.*?)<', page)
    assert "not checked" not in verdicts and verdicts.count("holds") >= 16
    assert f"Of {len(verdicts)} claims, {verdicts.count('does not hold')} do not hold" in page
    assert "neither read nor run" in page and page.count('<table class="pivot">') >= 13
    assert "`" not in re.sub(r"<pre>.*?</pre>", "", page, flags=re.S)
    assert re.search(r"Krylov exponential\.</td><td[^>]*>not comparable", page)
    assert re.findall(r"<h2[^>]*>Table (\d+)\. ", page) == [str(k) for k in range(1, 15)]
    assert re.search(r"conserves mass exactly\.</td><td[^>]*>does not hold", page)


def test_the_papers_tables_have_its_layout(out):
    numbers = {int(re.search(r"table-(\d+)", p.name)[1]) for p in out.glob("tables/*.table-*.tex")}
    assert numbers == set(range(2, 15))
    text = (out / "tables/cross-convergence.table-6.md").read_text("utf-8")
    assert "| 64 | 0.1905 | 4.417e-02 | 4.417e-02 | 4.417e-02 | 4.117e-02 | 5.775e-02 |" in text
    assert "| observed rate |  | 2.11 | 2.11 | 2.11 | 2.23 | — | — |" in text


def test_only_the_default_passes_every_test_of_its_study(out):
    errors = open_results(out / "default-solver.zarr").dataset.error_l2
    bounds = {"strong": 4e-4, "fine": 1e-4, "long": 1.2e-2, "advective": 1e-2, "box": 1e-2}
    passed = (list(bounds.values()) >= errors.sel(test=list(bounds)).T).all("test")
    assert passed.variant[passed].values.tolist() == ["default"]


def test_a_second_run_computes_nothing(out):
    assert dfadi("reproduce", "--out", out).last.startswith("0 computed, ")


def test_an_installed_wheel_carries_the_workflow(out, tmp_path):
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--no-compile", "--target", tmp_path / "site", ROOT], check=True)
    before = (out / "comparison.csv").read_bytes()
    (out / "comparison.csv").unlink()
    paths = {"PYTHONPATH": str(tmp_path / "site")}
    where = [sys.executable, "-c", "from dfadi_sweep.common.layout import home; print(home())"]
    home = subprocess.check_output(where, cwd=tmp_path, env=os.environ | paths, text=True)
    assert home.startswith(str(tmp_path))
    assert dfadi("reproduce", "--out", out, cwd=tmp_path, env=paths).last.startswith("0 computed")
    assert (out / "comparison.csv").read_bytes() == before


def test_environment_and_pins_are_in_step_with_the_project():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    environment = yaml.safe_load((ROOT / "environment.yml").read_text())
    python, _, *conda, pip = environment["dependencies"]
    listed = sorted(re.sub("-core|-base", "", name) for name in (*conda, *pip["pip"]))
    assert (python, listed) == (f"python{project['requires-python']}", project["dependencies"])
    assert environment["channels"] == ["conda-forge", "nodefaults"]
    pinned = set(re.findall(r"^(\S+)==", (ROOT / "constraints.txt").read_text().lower(), re.M))
    wanted = [
        *project["dependencies"],
        *(d for extra in project["optional-dependencies"].values() for d in extra),
    ]
    assert {re.match(r"[\w-]+", name)[0].lower() for name in wanted} - pinned == {"dfadi"}
    assert [name for name in wanted if ">=" not in name] == ["dfadi[cluster,docs]"]
    assert [name for name in wanted if ">=" not in name and not name.startswith("dfadi")] == []
