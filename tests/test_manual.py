"""The checks of `make docs` fire. That target runs them on the manual itself."""

import re

import pydantic
import pytest

from dfadi_core.spec.settings import Settings
from dfadi_sweep.common import layout
from dfadi_sweep.study.schema import study_schema
from docs.tools import DOCS, ROOT, Fault, examples, keys, links


@pytest.mark.parametrize(
    ("shown", "printed", "agree"),
    [
        ("price 4.487", "price  4.488\n", True),
        ("price 4.487", "price 4.489", False),
        ("price 4.487", "price -4.487", False),
        ("price 4.487", "value 4.487", False),
        ("price 4.487", "price 4.487 and more", False),
        ("2.2e-04", "2.3e-04", True),
        ("2.2e-04", "2.2e-03", False),
        ("error 3e-06", "error 1e-05", True),
        ("error 3e-06", "error 3e-05", False),
        ("defect 2e-16", "defect 4e-13", True),
        ("3 computed", "4 computed", False),
        ("took ... s\n3 computed", "took 41.5 s\n3 computed", True),
        ("", "a warning", False),
    ],
)
def test_outputs_are_compared_to_their_last_digit(shown, printed, agree):
    assert examples.agrees(shown, printed) == agree


def test_a_wrong_or_missing_output_is_replaced():
    code = "```python\nimport warnings\nwarnings.warn('no')\nprint(1 + 1)\n```\n"
    true = f"{code}\n```output\nUserWarning: no\n2\n```\n"
    assert examples.run(code) == examples.run(f"{code}\n```output\n2\n```\n") == true


@pytest.mark.parametrize(
    "page",
    [
        "```python\n1/0\n```\n",
        "```sh\nfalse\ntrue\n```\n",
        "```yaml\ntolerence: 1e-3\n```\n",
        "```yaml\nsolver: {scheme: hw}\n```\n",
        "```yaml\n# a.yaml\nproblem: {drift: 1}\n```\n",
        "![A picture](images/absent.png)\n",
    ],
)
def test_a_broken_example_is_a_fault(page):
    with pytest.raises(Fault):
        examples.run(page)


class Described(pydantic.BaseModel):
    bare: int = 1
    wrong: int = 1
    """A count. Example: many"""
    right: int = 1
    """A count. Example: 2"""


def test_a_key_needs_a_description_a_valid_example_and_a_page():
    assert "- Default: `1`.\n- Example: `right: 2`" in keys.entry(Described, "right")
    for key in ("bare", "wrong"):
        with pytest.raises(Fault, match=key):
            keys.entry(Described, key)
    complaints = "".join(keys.left_out([["Settings", "steps"]]))
    assert "`tolerance`" in complaints and "`steps`" not in complaints


def test_editors_get_the_description_of_every_solver_key():
    described = study_schema()["properties"]["solver"]["anyOf"][0]["properties"]
    assert all("Example: " in described[key]["description"] for key in Settings.model_fields)


def test_a_broken_link_outside_the_site_is_found():
    text = "[a](docs/index.md#tutorials) [b](docs/index.md#nothing) [c](docs/nowhere.md)"
    assert links.broken(text, ROOT) == ["docs/index.md#nothing", "docs/nowhere.md"]


def test_the_gallery_has_every_example():
    shown = re.findall(r"file config/examples/(\S+)", (DOCS / "gallery.md").read_text())
    assert sorted(shown) == sorted(path.name for path in layout.EXAMPLES.glob("*.yaml"))
