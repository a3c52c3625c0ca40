"""LaTeX tables compile without a package, fit the page, and lose nothing."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from dfadi_sweep.common import layout
from dfadi_sweep.tables import tabular
from dfadi_sweep.tables.cells import Block, Cell, Column, Pivot
from dfadi_sweep.tables.comparison import maps_table
from dfadi_sweep.tables.latex import to_latex

pytestmark = [
    pytest.mark.system,
    pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex"),
]


def overfull(folder, sources, size=10):
    body = "\n\n".join(sources)
    text = (
        rf"\documentclass[{size}pt]{{article}}\begin{{document}}" + f"\n{body}\n\\end{{document}}"
    )
    (folder / "all.tex").write_text(text, "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "all"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    return [line for line in done.stdout.splitlines() if line.startswith("Overfull")]


@pytest.mark.parametrize("size", [10, 12])
def test_tables_fit_the_page(tmp_path, size):
    random = np.random.default_rng(0)
    cells = pd.read_csv(layout.published(), dtype=str, keep_default_na=False)
    cells = cells.assign(computed=-1.2345e-100, verdict="not comparable")
    published = [
        to_latex(own.drop(columns="table"), ("case", "quantity"))
        for _, own in cells.groupby("table")
    ]
    assert all("computed & verdict" in source for source in published)
    wide = pd.DataFrame(-random.random((120, 30)) * 1e-5).add_prefix("expected_long_name_")
    printable = [
        chr(code) for code in (*range(33, 127), *range(161, 384), *range(913, 970), 0x4E2D)
    ]
    texts = [char * 40 for char in printable] + ["a few words " * 200]
    awkward = pd.DataFrame({"label": texts, "W" * 60: 1.0, "reason": texts[::-1]})
    sources = [
        *published,
        to_latex(maps_table()),
        to_latex(wide, list(wide)[:1]),
        to_latex(wide, list(wide)[:12]),
        to_latex(awkward, ["label"]),
        to_latex(wide.iloc[:31, :1]),
    ]
    assert overfull(tmp_path, sources, size) == []
    assert all(f"{value:.3e}" in sources[-4] for value in wide.iloc[:, 1:].to_numpy().flat)


@pytest.mark.parametrize("count", [4, 6, 8, 13])
def test_rows_by_columns_fit_the_page(tmp_path, count):
    columns = [Column((f"scheme {k // 2}", "L₂ error of γ₀"), "") for k in range(count)]
    numbers = [Cell("-1.234e-05", mark="†")] * count
    block = Block("λ = 0.5 & 5%", {}, [[Cell("120"), *numbers]] * 50, [[Cell("rate"), *numbers]])
    source = tabular.to_latex(Pivot("t", "", [Column(("N",), ""), *columns], 1, [block], ["† a_b"]))
    assert overfull(tmp_path, [source]) == [] and source.count("1.234e-05") == 51 * count


def test_an_overfull_table_is_noticed(tmp_path):
    assert overfull(tmp_path, [r"\begin{tabular}{l}" + "wide " * 40 + r"\end{tabular}"])
