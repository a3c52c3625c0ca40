"""Every public name has a docstring with an example, and the example runs."""

import doctest
import inspect

import pytest

import dfadi_core
import dfadi_sweep
from dfadi_core import analysis
from dfadi_core.spec.settings import Settings
from studies import compute, write

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (dfadi_core, analysis, dfadi_sweep)
    for name in module.__all__
}
PUBLIC |= {
    f"dfadi_sweep.Results.{name}": member
    for name, member in vars(dfadi_sweep.Results).items()
    if not name.startswith("_")
}
PUBLIC["RationalMap.from_polynomials"] = analysis.RationalMap.from_polynomials


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It holds results/small.zarr, which the pipeline's examples open."""
    path = tmp_path_factory.mktemp("examples")
    compute(write(path), path / "results")
    return path


@pytest.mark.parametrize("name", PUBLIC)
def test_example(name, request, monkeypatch):
    if name.startswith("dfadi_sweep"):
        monkeypatch.chdir(request.getfixturevalue("folder"))
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert attempted and not failed


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isroutine(PUBLIC[name])])
def test_parameters_and_result_are_described(name):
    described = PUBLIC[name].__doc__.split("Parameters\n")[-1].partition("Examples\n")[0]
    parameters = set(inspect.signature(PUBLIC[name]).parameters) - {"self"}
    assert "Returns" in described and all(parameter in described for parameter in parameters)


def test_solve_lists_every_solver_key():
    keys = set(Settings.model_fields) - {"steps"}
    assert {key for key in keys if f"``{key}``" not in dfadi_core.solve.__doc__} == set()
