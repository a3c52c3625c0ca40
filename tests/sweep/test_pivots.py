"""The key `tables`, on results whose truth is known."""

import io

import numpy as np
import pandas as pd
import pytest

import made_up
from dfadi_sweep import cli
from dfadi_sweep.commands.maintenance import products
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.jobs.steps import Step
from dfadi_sweep.report.charts.arrangement import arrange
from dfadi_sweep.report.charts.curves import Palette
from dfadi_sweep.report.charts.drawing import Sheet
from dfadi_sweep.stages import work
from dfadi_sweep.stages.shared import shared
from dfadi_sweep.study.outputs import Table
from dfadi_sweep.tables import tabular, typeset
from dfadi_sweep.tables.pivot import pivots
from dfadi_sweep.tables.results import StudyTable
from studies import cases_of, write

LEVELS = [{"n": 10 * k + 1, "m": k} for k in (1, 2, 4)]
SWEEP = {"b": [0, 1], "level": LEVELS, "scheme": {"<one>": {"a": 1}, "hv": {"a": 2}}}


def of_order_a(a, b, c, n, m):
    """With `b`, the finest case of the first order diverges, and the coarsest ones are doubtful."""
    results = {"error_l2": (1 + b) / m**a, "at_spot": 3 + 1 / m**3, "at_b": 1.0, "min_density": -m}
    if b and (a, m) == (1, 4):
        return results | {"status": "diverged", "error_l2": 1e9}
    return results | {"notes": ["a warning"] * (b == m == 1)}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    derived = {"zeta": "pi*at_spot", "alpha": "abs(at_spot - 3)"}
    tables = [{"name": "t", "rows": "n", "values": "error_l2"}]
    folder = tmp_path_factory.mktemp("pivots")
    return made_up.study(folder, of_order_a, SWEEP, derived=derived, tables=tables)


def laid_out(study, **keys):
    table = Table.read({"name": "t", "rows": "n", "columns": "scheme", "values": "error_l2"} | keys)
    study.file = study.file.model_copy(update={"tables": (table,)})
    return pivots(study)[0]


def frame(pivot):
    return pd.read_csv(io.StringIO(typeset.to_csv(pivot)))


def test_rates_stand_beside_errors_and_other_dimensions_make_blocks(made):
    pivot = laid_out(made[0], rates=True, values=["error_l2", "min_density"])
    table = frame(pivot)
    own = [f"{s} {q}" for s in ("<one>", "hv") for q in ("error_l2", "rate", "min_density")]
    assert list(table) == ["b", "n", *own]
    np.testing.assert_allclose(table["hv error_l2"], [1, 1 / 4, 1 / 16, 2, 1 / 2, 1 / 8])
    np.testing.assert_allclose(table["hv rate"], [np.nan, 2, 2] * 2)
    np.testing.assert_allclose(table["<one> rate"], [np.nan, 1, 1, np.nan, 1, np.nan])
    assert [block.heading for block in pivot.blocks] == ["b = 0", "b = 1"]
    assert [row[1].mark for row in pivot.blocks[1].rows] == ["†", "", "‡"]
    assert len(pivot.notes) == 3 and "diverged" in pivot.notes[-1]


def test_the_last_rate_follows_the_finest_case_on_either_side(made):
    keys = {"rates": "last", "finest": "min_density", "where": "b == 0"}
    down = frame(laid_out(made[0], **keys)).set_index("n")
    across = frame(laid_out(made[0], rows="scheme", columns="n", **keys)).set_index("scheme")
    assert list(across) == list(down.index) == ["11", "21", "41", "rate", "min_density finest"]
    np.testing.assert_allclose(down.T, across)
    np.testing.assert_allclose(across.loc["hv"], [1, 1 / 4, 1 / 16, 2, -4])


def test_any_expression_has_a_rate_between_the_cases_shown(made):
    table = frame(laid_out(made[0], values="alpha", rates=True, where="b == 0 and n != 21"))
    np.testing.assert_allclose(table["hv rate"], [np.nan, 3])


def test_the_last_rate_against_the_finest_case_is_that_of_the_pair_before(made):
    study = StudyTable(made[0].path)
    study.file = study.file.model_copy(update={"reference": "finest"})
    sizes = study.columns["mesh_size"]
    study.columns["error_l2"] = np.where(sizes > 0.03, sizes**2 - 0.025**2, np.nan)
    table = frame(laid_out(study, rates="last", where="b == 0"))
    np.testing.assert_allclose(table.hv.iloc[-1], 2, atol=1e-3)


def test_no_two_cases_share_a_cell_and_no_value_stands_for_others(made):
    pivot = laid_out(made[0], rows=["b", "mesh_size"], columns="a")
    assert len(pivot.blocks) == 3 and pivot.blocks[2].rows[0][1].text == "0.02500"
    assert laid_out(made[0], rows=["n", "error_l2"]).blocks[0].rows[1][1].text == "varies"
    assert "do not refine" in laid_out(made[0], rows="b", rates=True).notes[-1]


def test_values_that_only_round_alike_still_vary(made):
    pivot = laid_out(made[0], rows=["n", "1000 + a"], digits=2)
    assert pivot.blocks[0].rows[0][1].text == "varies" and frame(pivot)["1000 + a"].isna().all()


@pytest.mark.parametrize("sizes", [[81, 11, 41, 21], [81, 41, 21, 11]])
def test_the_finest_case_is_found_in_any_order_though_cases_fail(tmp_path, sizes):
    def results(a, b, c, n, m):
        return (
            {"status": "failed"}
            if n == (11, 81)[int(a)]
            else {"error_l2": (n - 1) ** -2.0, "at_spot": n}
        )

    study, _ = made_up.study(tmp_path, results, {"n": sizes, "a": [0, 1]})
    rate, finest = laid_out(study, columns="a", rates="last", finest="at_spot").blocks[0].summary
    assert [cell.text for cell in rate[1:]] == ["2.00", "—"]
    assert [cell.text for cell in finest[1:]] == ["81", "failed"]


def test_tables_that_would_mislead_or_overwrite_each_other_are_refused(tmp_path):
    table = {"name": "t", "rows": "sigma", "values": "error_l2"}
    for tables, said in (
        ([table | {"finest": "error_l2"}], r"\[0\]\.finest: .*no case is the finest"),
        ([table, table | {"name": "T"}], r"\[1\]\.name: an earlier table is called"),
    ):
        with pytest.raises(Refusal, match=said):
            cases_of(write(tmp_path, tables=tables))


def test_panels_and_legends_take_the_titles_of_the_study(made):
    study = StudyTable(made[0].path)
    study.file = study.file.model_copy(update={"titles": {"b": "bias"}})
    plan = arrange(study, ["level"], 12, hue="scheme")
    assert [title for title, _ in plan.facets] == ["bias=0", "bias=1"]
    plan, sheet = arrange(study, ["level"], 12, hue="b"), Sheet(study.file)
    Palette(sheet, plan.colour, plan.rows)
    assert list(sheet.entries) == ["bias=0", "bias=1"] and plan.facets[1][0] == "scheme=HV"


def test_labels_stay_text_in_each_format(made):
    pivot = laid_out(made[0], finest="min_density", digits=[3, 2], titles={"n": "N_λ"})
    assert "| 21 | 5.00e-01 | 2.50e-01 |" in typeset.to_markdown(pivot)
    assert r"\<one\>" in typeset.to_markdown(pivot) and "&lt;one&gt;" in typeset.to_html(pivot)
    source = tabular.to_latex(pivot)
    assert r"N\_$\lambda$ & \textless{}one\textgreater{} & HV \\" in source and "$-$4 " in source


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"rows": "nn"}, r"rows: .*did you mean 'n'"),
        ({"columns": "error_l2"}, "columns: unknown swept name"),
        ({"columns": "n"}, "columns: 'n' makes the rows already"),
        ({"values": "eror_l2"}, r"values: .*did you mean 'error_l2'"),
        ({"where": "n > 99"}, "where: no case meets"),
        ({"rates": "yes"}, "rates: expected true, false or last"),
        ({"name": "rates"}, "name: .*written anyway"),
    ],
)
def test_a_bad_table_is_refused_before_any_case_runs(tmp_path, keys, said):
    path = write(tmp_path, tables=[{"name": "t", "rows": "n", "values": "error_l2"} | keys])
    with pytest.raises(Refusal, match=rf"study.yaml: tables\[0\]\.{said}"):
        cases_of(path)


def test_the_files_of_a_table_go_when_the_table_does(tmp_path):
    for name in ("first", "second"):
        tables = [{"name": name, "rows": "n", "values": "error_l2"}]
        study, job = made_up.study(tmp_path, of_order_a, {"n": [11, 21]}, tables=tables)
        paths = [job.output.table("small", suffix) for suffix in ("csv", "md", "tex")]
        with shared().step(Step(job, "tabulate", "small")):
            work.tabulate(study.path, paths)
        own = set(paths[0].parent.glob("small.[fs]*.*"))
        assert {path.name for path in own} == {f"small.{name}{path.suffix}" for path in paths}
    assert own < set(products(job.output, "small"))


def test_show_keeps_the_order_of_the_study_and_the_width_of_the_terminal(made, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "72")
    cli.show(str(made[0].path))
    assert capsys.readouterr().out.count("\nb ") == 1  # A pipe gets one line for a case.
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    cli.show(str(made[0].path))
    lines = [line for line in capsys.readouterr().out.splitlines() if "doubtful:" not in line]
    headers = [line.split() for line in lines if line.startswith("b ")]
    assert len(headers) > 1 and max(map(len, lines)) <= 72
    wanted = ["at_spot", "at_b", "zeta", "alpha", "min_density"]
    assert [name for header in headers for name in header if name in wanted] == wanted
    assert "12.56637" in "".join(lines)
