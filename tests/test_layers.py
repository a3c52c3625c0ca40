"""Imports run one way, and the pipeline reaches the core only through its surface."""

import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

import dfadi_core
from dfadi_core import analysis, surface

ROOT = Path(__file__).parent.parent
FOLDERS = {"dfadi_core": ROOT, "dfadi_sweep": ROOT / "workflow"}
# From the bottom up. A module may import from its own layer and from those before it.
LAYERS = {
    "dfadi_core": "errors arrays recent advice interpolation spec survey kernels mesh algebra "
    "equation system schemes runs analysis solver prepared surface __init__",
    "dfadi_sweep": "common evaluation study store jobs compute tables report stages commands "
    "api cli __init__ __main__",
}
SURFACE = surface._HOMES
OPEN_TO_PIPELINE = {
    "dfadi_core",
    "dfadi_core.__file__",  # for the fingerprint
    "dfadi_core.analysis",
    "dfadi_core.surface",
    *(f"dfadi_core.{name}" for name in dfadi_core.__all__),
    *(f"dfadi_core.analysis.{name}" for name in analysis.__all__),
    *(f"dfadi_core.surface.{name}" for name in SURFACE),
}


def imported(module, source):
    """The full names that a module imports anywhere, and the attributes that it takes of them."""
    nodes, bound = list(ast.walk(ast.parse(source))), {}
    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in node.names:
                bound[alias.asname or alias.name] = alias.name
                yield alias.name
        elif isinstance(node, ast.ImportFrom):
            name = "." * node.level + (node.module or "")
            base = importlib.util.resolve_name(name, module.rpartition(".")[0])
            for alias in node.names:
                bound[alias.asname or alias.name] = f"{base}.{alias.name}"
                yield f"{base}.{alias.name}"
    for node in nodes:
        owner = bound.get(ast.unparse(node.value)) if isinstance(node, ast.Attribute) else None
        if owner in ("dfadi_core", "dfadi_core.analysis", "dfadi_core.surface"):
            yield f"{owner}.{node.attr}"


def height(name):
    package, layer, *_ = *name.split("."), "__init__"
    layers = LAYERS[package].split()
    return layers.index(layer if layer in layers else "__init__")


def violations(module, source):
    package = module.partition(".")[0]

    def allowed(name):
        target = name.partition(".")[0]
        if target == package:
            return height(name) <= height(module)
        return target not in LAYERS or (package == "dfadi_sweep" and name in OPEN_TO_PIPELINE)

    return [f"{module} imports {name}" for name in imported(module, source) if not allowed(name)]


def sources(package):
    for path in sorted((FOLDERS[package] / package).rglob("*.py")):
        yield ".".join(path.relative_to(FOLDERS[package]).with_suffix("").parts), path.read_text()


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_one_way(package):
    assert {module.split(".")[1] for module, _ in sources(package)} == set(LAYERS[package].split())
    assert [fault for item in sources(package) for fault in violations(*item)] == []


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("dfadi_core.mesh.grid", "def f():\n    from dfadi_core.runs.run import run"),
        ("dfadi_core.mesh.grid", "from ..algebra import banded"),
        ("dfadi_core.mesh.grid", "from dfadi_core import solve"),
        ("dfadi_core.runs.run", "import dfadi_sweep"),
        ("dfadi_sweep.study.cases", "from dfadi_sweep.store import format"),
        ("dfadi_sweep.cli", "import dfadi_core.mesh.grid"),
        ("dfadi_sweep.cli", "from dfadi_core.analysis import matrices"),
        ("dfadi_sweep.cli", "from dfadi_core import analysis\nanalysis.matrices.plain_equation"),
        ("dfadi_sweep.cli", "from dfadi_core.surface import Grid"),
    ],
)
def test_a_wrong_import_is_found(module, source):
    assert len(violations(module, source)) == 1


def test_the_surface_holds_just_what_the_pipeline_uses():
    used = {name for item in sources("dfadi_sweep") for name in imported(*item)}
    assert SURFACE
    for name in SURFACE:
        assert getattr(surface, name) is not None
        assert f"dfadi_core.surface.{name}" in used


def test_validating_a_study_does_not_import_numba():
    script = """
import sys
from dfadi_sweep import cli
assert "pydantic" not in sys.modules
from dfadi_sweep.common.layout import EXAMPLES
from dfadi_sweep.study import cases, document, model
for path in EXAMPLES.glob("*.yaml"):
    cases.expand(model.read_study(document.load(path)))
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
