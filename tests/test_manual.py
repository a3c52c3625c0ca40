"""Each check of `make docs` finds the fault that it is for."""

import re

import pydantic
import pytest

from dfadi_core.spec.settings import Settings
from dfadi_sweep.common import layout
from dfadi_sweep.study.schema import study_schema
from docs.tools import DOCS, ROOT, Fault, examples, generated, keys, links, outputs, pictures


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
        ("a ... 0.50 ...", "a 0.1 0.50 b", True),
        ("min 0.0000", "min -0.0001", False),
        ("sigma 0.5", "sigma 0.6", False),
        ("1e+06", "4e+06", False),
        ("not able", "notable", False),
        ("", "a warning", False),
    ],
)
def test_outputs_are_compared_to_their_last_digit(shown, printed, agree):
    assert outputs.agrees(shown, printed) == agree


def test_a_wrong_or_missing_output_is_replaced():
    code = "```python\nimport warnings\nwarnings.warn('no')\nprint(1 + 1)\n```\n"
    true = f"{code}\n```output\nUserWarning: no\n2\n```\n"
    assert examples.run(code) == examples.run(f"{code}\n```output\n2\n```\n") == true
    assert examples.run("```python\npass\n```\n\n```output\n2\n```\n") == "```python\npass\n```\n"


@pytest.mark.parametrize(
    ("page", "cause"),
    [
        ("```python\n1/0\n```", "ZeroDivisionError"),
        ("- In a list:\n\n  ```python \n  1/0\n  ```\n", "ZeroDivisionError"),
        ("```python\nraise SystemExit(0)\n```\n", "SystemExit"),
        ("```sh\nfalse | cat\ntrue\n```\n", "exited with 1"),
        ("```bash\ntrue\n```\n", "its language"),
        ("```sh\ntrue\n```\n\nIt prints:\n\n```output\n1\n```\n", "directly follow"),
        ("```yaml\ntolerence: 1e-3\n```\n", "no mapping has"),
        ("```yaml\naxes: {x: {mim: 1}}\n```\n", "unknown key 'mim'"),
        ("```yaml\nsolver: {scheme: hw}\n```\n", "hw"),
        ("```yaml\n# a.yaml\nproblem: {drift: 1}\n```\n", "axes"),
        ("![A picture](images/absent.png)\n", "is missing"),
    ],
)
def test_a_broken_example_is_a_fault(page, cause):
    with pytest.raises(Fault, match=cause):
        examples.run(page)


def test_an_example_can_be_only_shown():
    page = "<!-- not run: it fails -->\n```python\n1/0\n```\n"
    assert examples.run(page) == page


def test_a_generated_section_is_made_afresh():
    opening = "Before.\n<!-- generated: keys Settings steps -->\n"
    page = generated.fill(f"{opening}stale\n<!-- end -->\nAfter.\n", [])
    assert page.startswith(f"{opening}### `steps`") and page.endswith("<!-- end -->\nAfter.\n")
    for broken, cause in (opening + page, "lacks its"), (page.replace("steps", "stepz"), "no key"):
        with pytest.raises(Fault, match=cause):
            generated.fill(broken, [])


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
    complaints = "".join(keys.left_out([keys.Selection.read(["Settings", "steps"])]))
    assert "`tolerance`" in complaints and "`steps`" not in complaints


def test_editors_get_the_description_of_every_solver_key():
    described = study_schema()["properties"]["solver"]["anyOf"][0]["properties"]
    assert all("Example: " in described[key]["description"] for key in Settings.model_fields)


def test_a_broken_link_outside_the_site_is_found():
    text = "[a](docs/index.md#tutorials) [b](docs/index.md#nothing) [c](docs/nowhere.md)"
    assert links.broken(f"{text} [d](#limits) [e](#absent)", ROOT / "README.md") == [
        "docs/index.md#nothing",
        "docs/nowhere.md",
        "#absent",
    ]


def test_the_gallery_has_every_example():
    shown = re.findall(r"file config/examples/(\S+)\.yaml", (DOCS / "gallery.md").read_text())
    assert sorted(shown) == sorted(pictures.GALLERY)
    assert sorted(shown) == sorted(path.stem for path in layout.EXAMPLES.glob("*.yaml"))
