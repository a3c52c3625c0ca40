"""Draws the pictures that no example on a page draws: the gallery's, and the whole paper's."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from PIL import Image, ImageOps
from scipy import stats

from dfadi_sweep import Results, open_results, run
from dfadi_sweep.study.document import load
from docs.tools import IMAGES, ROOT, STYLE

OUT = ROOT / "build/pictures"
GALLERY: dict[str, Callable[[Results], None]] = {}


def _example(draw: Callable[[Results], None]) -> Callable[[Results], None]:
    """Register the drawing of the example that has the function's name."""
    GALLERY[draw.__name__.replace("_", "-")] = draw
    return draw


def _lines(curves: dict[str, Any], x: str, y: str, axes: Any = None) -> None:
    """Draw each DataArray over its one dimension."""
    axes = axes or plt.gca()
    for label, curve in curves.items():
        axes.plot(curve[curve.dims[0]], curve, label=label)
    axes.set(xlabel=x, ylabel=y)
    axes.legend()


def _maps(densities: dict[str, Any], reach: float) -> None:
    _, panels = plt.subplots(1, len(densities), sharey=True, figsize=(6, 0.4 + 6 / len(densities)))
    for panel, (title, density) in zip(panels, densities.items(), strict=True):
        x, y = density.dims
        density.plot.pcolormesh(x=x, y=y, ax=panel, cmap="Blues", vmin=0, add_colorbar=False)
        panel.set(title=title, xlim=(-reach, reach), ylim=(-reach, reach), aspect=1)
        panel.label_outer()


def _by_spot(value: Any) -> Any:
    return value.assign_coords(x=100 * np.exp(value.x))


@_example
def square_root(results: Results) -> None:
    density = results.solution(sigma=1, n=801).density.sel(x=slice(0, 4))
    shape = 2 * results.study["parameters"]["kappa"]
    plt.plot(
        density.x,
        stats.gamma.pdf(density.x, shape, scale=1 / shape),
        "k:",
        label="gamma law",
        zorder=3,
    )
    _lines({f"t = {t}": density.sel(time=t) for t in (0.25, 1, 10)}, "x", "density")


@_example
def correlated_ou(results: Results) -> None:
    densities = results.solutions(level=2).density.isel(time=-1)
    _maps({f"rho = {rho}": densities.sel(rho=rho) for rho in densities.rho.values}, 3)


@_example
def oscillator(results: Results) -> None:
    density = results.solution(friction=0.5, n=241).density
    _maps({f"t = {t}": density.sel(time=t) for t in (0, 2)}, 3.5)


@_example
def double_well(results: Results) -> None:
    marginal = results.solution(n=801).marginal_x
    _lines({f"t = {t}": marginal.sel(time=t) for t in (0, 0.4, 1)}, "x", "density of x")


@_example
def active_particle(results: Results) -> None:
    densities = results.solutions().density.isel(time=-1).integrate("angle")
    _maps({f"speed = {c}": densities.sel(speed=c) for c in densities.speed.values}, 3)


@_example
def first_passage(results: Results) -> None:
    fluxes = {f"mu = {mu}": results.solution(mu=mu).flux.sel(wall="x_max") for mu in (0.5, 1, 2)}
    _lines(fluxes, "time", "density of the passage time")


@_example
def decision(results: Results) -> None:
    fluxes = {
        f"evidence = {mu}": results.solution(evidence=mu).flux.sel(wall="x_max")
        for mu in results.dataset.evidence.values
    }
    _lines(fluxes, "time", "density of upper choices")


@_example
def exit_time(results: Results) -> None:
    data = results.dataset
    plt.semilogy(data.barrier, data.at_well, "ko", label="solved", zorder=3)
    _lines({"Kramers's formula": data.kramers}, "barrier, in kT", "mean escape time")


@_example
def gene_switch(results: Results) -> None:
    _, (left, right) = plt.subplots(1, 2)
    densities = {rate: results.solution(rate=rate).density for rate in results.dataset.rate.values}
    _lines({f"rate = {k:g}": one.sum("gene") for k, one in densities.items()}, "x", "density", left)
    left.set(ylim=(0, 4.5))
    each = {str(gene): densities[2].sel(gene=gene) for gene in densities[2].gene.values}
    _lines(each, "x", "density at a rate of 2", right)


@_example
def capture(results: Results) -> None:
    _, (left, right) = plt.subplots(1, 2)
    data, density = results.dataset, results.solution(radius=0.2).density
    shown = density.where(density > 0)
    shown.plot.contourf(x="x", ax=left, levels=12, cmap="Blues", add_colorbar=False)
    for radius in (0.2, 1):
        left.add_patch(plt.Circle((0, 0), radius, fill=False))
    left.set(aspect=1, title="density at a radius of 0.2")
    right.semilogx(data.radius, data.chance, "ko", label="solved", zorder=3)
    _lines({"exact": data.exact}, "radius of the target", "chance of capture", right)


@_example
def neuron(results: Results) -> None:
    _, (left, right) = plt.subplots(1, 2)
    rates, noises = results.dataset.flux_v_max, results.dataset.sigma.values
    _lines({f"sigma = {s}": rates.sel(sigma=s) for s in noises}, "drive", "firing rate", left)
    densities = {f"sigma = {s}": results.solution(drive=0.8, sigma=s).density for s in noises}
    _lines(densities, "v", "density at a drive of 0.8", right)


@_example
def american_put(results: Results) -> None:
    value = results.solution(strike=40).value.sel(s=slice(28, 55))
    curves = {f"t = {t}": value.sel(time=t) for t in (0, 0.5, 0.9)}
    _lines(curves | {"payoff": value.sel(time=1)}, "spot", "value at a strike of 40")


@_example
def merton(results: Results) -> None:
    prices = results.dataset.at_spot
    _lines({name: prices.sel(model=name) for name in prices.model.values}, "strike", "price")


@_example
def heston(results: Results) -> None:
    value = _by_spot(results.solution(strike=100).value.sel(time=0)).sel(x=slice(50, 160))
    value.plot.contourf(x="x", levels=15, cmap="Blues", cbar_kwargs={"label": "value"})
    plt.gca().set(xlabel="spot", ylabel="variance", title="")


@_example
def heston_hull_white(results: Results) -> None:
    value = _by_spot(results.solution(eta=0.02).value.sel(time=0).load().interp(v=0.04))
    value = value.sel(x=slice(40, 180))
    flat = results.study["parameters"]["flat"]
    curves = {f"rate = {flat + y:.0%}": value.interp(y=y) for y in (-0.03, 0, 0.03)}
    _lines(curves, "spot", "value at a variance of 0.04")


def _paper() -> None:
    """Draw the published cells against ours, and the paper's scheme beside the default."""
    _, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2))
    cells = pd.read_csv(OUT / "comparison.csv").dropna(subset="rtol")
    sizes = cells[["published", "computed"]].abs().query("published > 1e-12")
    ends = [sizes.published.min(), sizes.published.max()]
    left.loglog(ends, ends, color="0.8")
    left.loglog(sizes.published, sizes.computed, ".")
    matched = f"{(cells.verdict == 'matched').sum()} of {len(cells)} comparable cells are matched"
    left.set(xlabel="published size (if above 1e-12)", ylabel="recomputed", title=matched)

    cases = open_results(OUT / "cross-convergence.zarr")
    study = {key: cases.study[key] for key in ("parameters", "problem", "reference")}
    study |= {"sweep": {"level": cases.study["sweep"]["level"]}, "solver": {"steps": "steps"}}
    flagship, default = cases.dataset.sel(variant="pade02"), run(study, OUT).dataset
    for label, data in ("the paper's scheme", flagship), ("default", default):
        right.loglog(data.n, data.error_l2, "o-", label=label)
    published = cells.query("table == 'cross-convergence' and quantity == 'error_l2'")
    published = published[published.case.str.contains("pade02")].published
    right.loglog(data.n, published, "k+", markersize=11, label="as published")
    right.set_xticks(data.n.values, data.n.values)
    right.set_xticks([], minor=True)
    right.set(xlabel="nodes on each axis", ylabel="error", title="Table 6: a correlation of 0.95")
    right.legend()


def _screenshot(page: Path, name: str) -> None:
    # Chromium's sandbox cannot start in a container, and the page is our own.
    options = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1000,760"]
    command = ["chromium", *options, f"--screenshot={IMAGES / name}", page.as_uri()]
    subprocess.run(command, check=True, capture_output=True)


def _table_6() -> None:
    """Typeset the table of the guide on extending the paper."""
    study = load(ROOT / "config/paper/cross-convergence.yaml").content | {"name": "wider"}
    study["sweep"] = {"rho": [0.5, 0.95]} | study["sweep"]
    study["sweep"]["variant"]["douglas"] = {"scheme": "douglas", "factor": None}
    run(study, OUT)
    table = r"\input{tables/wider.table-6.tex}\caption{Joint refinement at two correlations.}"
    body = rf"\pagestyle{{empty}}\begin{{table}}{table}\end{{table}}"
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (OUT / "table-6.tex").write_text(source)
    for command in "pdflatex -halt-on-error", "pdftoppm -r 160 -gray -singlefile table-6.pdf":
        subprocess.run([*command.split(), "table-6"], cwd=OUT, check=True, capture_output=True)
    page = Image.open(OUT / "table-6.pgm")
    printed = page.crop(ImageOps.invert(page).getbbox())
    ImageOps.expand(printed, 16, fill="white").save(IMAGES / "table-6.png")


def _save(name: str) -> None:
    plt.savefig(IMAGES / name)
    plt.close("all")
    # A palette keeps the repository small.
    Image.open(IMAGES / name).convert("RGB").quantize(dither=Image.Dither.NONE).save(IMAGES / name)


def main(names: list[str]) -> None:
    """Draw the pictures of these examples, of `paper` or of `table-6`, or else all of them."""
    plt.style.use(STYLE)
    if unknown := set(names) - set(known := [*GALLERY, "paper", "table-6"]):
        sys.exit(f"there is no picture {min(unknown)}; choose from {', '.join(known)}")
    for name in names or known:
        if name == "paper":
            reproduce = [sys.executable, "-m", "dfadi_sweep", "reproduce", "--out", str(OUT)]
            subprocess.run(reproduce, check=True)
            _paper()
            _save("paper.png")
            _screenshot(OUT / "report.html", "report.png")
        elif name == "table-6":
            _table_6()
        else:
            GALLERY[name](run(ROOT / f"config/examples/{name}.yaml", OUT))
            _save(f"gallery-{name}.png")


if __name__ == "__main__":
    main(sys.argv[1:])
