"""Runs the examples of one page in an empty folder, and puts what they print under them."""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from markdown_it import MarkdownIt

from dfadi_sweep.study import cases, document, model
from docs.tools import IMAGES, STYLE, Fault, generated, keys
from docs.tools.outputs import agrees

_ONLY_SHOWN = ("text", "csv", "py", "snakefile")
_FILE = re.compile(r"# (\w[\w-]*\.\w+|Snakefile)\n")
_PICTURE = re.compile(r"\]\((?:\.\./|docs/)?images/([\w.-]+)\)")
_SECONDS_FOR_A_COMMAND = 600


@dataclass
class Example:
    """A block of code. It ends at the line `end`, and its output, if any, at `output_end`."""

    language: str
    code: str
    start: int
    end: int
    output_end: int
    output: str | None = None


def run(text: str, store_pictures: bool = False) -> str:
    """Return the page, with each output that no longer agrees replaced by the true one."""
    namespace: dict[str, Any] = {"__name__": "__main__"}
    stale = []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for example in list(_examples(text)):
            try:
                printed = _execute(example, namespace)
            except (Exception, SystemExit) as error:
                cause = error if isinstance(error, Fault) else traceback.format_exc(limit=-3)
                raise Fault(f"the example at line {example.start + 1} failed: {cause}") from None
            # A command's output need not be shown, but what a program prints is meant to be.
            is_hidden = example.language == "sh" and example.output is None
            if not (is_hidden or agrees(example.output or "", printed)):
                stale.append((example, printed))
        _collect_pictures(text, store_pictures)
    lines = text.split("\n")
    for example, printed in reversed(stale):
        shown = [line.rstrip() for line in printed.strip("\n").splitlines()]
        lines[example.end : example.output_end] = ["", "```output", *shown, "```"] if shown else []
    return "\n".join(lines)


def _examples(text: str) -> Iterator[Example]:
    """Yield the blocks that are to be run, each with the output that directly follows it."""
    tokens = MarkdownIt().parse(generated.blanked(text))
    for k, token in enumerate(tokens):
        if token.type != "fence" or token.map is None:
            continue
        before = tokens[k - 1] if k else None
        language, (start, end) = token.info.strip(), token.map
        if language == "output":
            if not before or before.type != "fence":
                raise Fault(f"the output at line {start + 1} must directly follow its example")
        elif not (before and before.content.startswith("<!-- not run: ")):
            example = Example(language, token.content, start, end, end)
            for after in tokens[k + 1 : k + 2]:
                if after.info.strip() == "output" and after.map:
                    example.output, example.output_end = after.content, after.map[1]
            yield example


def _execute(example: Example, namespace: dict[str, Any]) -> str:
    """Return what the example prints. A Python file is only saved, for others to use."""
    code, file = example.code, None
    if named := _FILE.match(code):
        file = Path(named[1])
        file.write_text(code, "utf-8")
    if example.language == "python":
        return "" if file else _python(code, namespace)
    if example.language == "sh":
        return _shell(code)
    if example.language == "yaml":
        _validate(code, file)
    elif example.language not in _ONLY_SHOWN:
        raise Fault(f"its language must be python, sh, yaml, {', '.join(_ONLY_SHOWN)}")
    return ""


def _python(code: str, namespace: dict[str, Any]) -> str:
    """Warnings count as output, so that a page cannot hide one."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), warnings.catch_warnings(), plt.style.context(STYLE):
        warnings.simplefilter("always")
        warnings.showwarning = _print_warning
        exec(compile(code, "<example>", "exec"), namespace)
    plt.close("all")
    return printed.getvalue()


def _print_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    print(textwrap.fill(f"{category.__name__}: {message}", 90, subsequent_indent="  "))


def _shell(code: str) -> str:
    """The standard error is left out, since the progress that it shows differs from run to run."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", code],
        env=os.environ | {"PATH": path, "COLUMNS": "120"},
        capture_output=True,
        text=True,
        timeout=_SECONDS_FOR_A_COMMAND,
    )
    if done.returncode:
        raise Fault(f"it exited with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def _validate(code: str, file: Path | None) -> None:
    """A study that is saved as a file is validated case by case, and anything else key by key."""
    content = keys.read_yaml(code)
    if file and "problem" in content:
        cases.expand(model.read_study(document.load(file)))
    else:
        keys.check_mapping(content)


def _collect_pictures(text: str, store: bool) -> None:
    """A picture that the page shows is taken from its examples, if they drew one of that name."""
    drawn = {path.name: path for path in Path().rglob("*.png")}
    for name in _PICTURE.findall(text):
        if store and name in drawn:
            shutil.copyfile(drawn[name], IMAGES / name)
        elif not (IMAGES / name).exists():
            raise Fault(f"the picture {name} is missing")
