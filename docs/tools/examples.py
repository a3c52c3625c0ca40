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
from pathlib import Path
from typing import Any

from docs.tools import IMAGES, STYLE, Fault, keys
from docs.tools.generated import SECTION

_BLOCK = re.compile(
    r"(?P<skipped>^<!-- not run: [^\n]+ -->\n)?"
    r"^(?P<fence>`{3,})(?P<language>\w*)\n(?P<code>.*?)^(?P=fence)\n"
    r"(?P<output>\n```output\n(?P<shown>.*?)^```\n)?",
    re.M | re.S,
)
_FILE = re.compile(r"# ([\w./-]+\.\w+|Snakefile)\n")
_NUMBER = r"(?<![\w.])[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_ROUND_OFF = 1e-11
_ESTIMATE_FACTOR = 5


def run(text: str, keep_pictures: bool = False) -> str:
    """Return the page, with each output that no longer agrees replaced by the true one."""
    generated = [section.span() for section in SECTION.finditer(text)]
    names: dict[str, Any] = {"__name__": "__main__"}

    def block(match: re.Match[str]) -> str:
        if match["skipped"] or any(a < match.start() < b for a, b in generated):
            return match[0]
        try:
            printed = _execute(match["language"], match["code"], names)
        except Exception as error:
            line = text.count("\n", 0, match.start()) + 1
            cause = error if isinstance(error, Fault) else traceback.format_exc(limit=-3)
            raise Fault(f"the example at line {line} failed: {cause}") from None
        # A command's output need not be shown, but what a program prints is meant to be.
        hidden = match["language"] == "sh" and not match["output"]
        if hidden or agrees(match["shown"] or "", printed):
            return match[0]
        lines = "".join(f"{line.rstrip()}\n" for line in printed.strip("\n").splitlines())
        return match[0].removesuffix(match["output"] or "") + f"\n```output\n{lines}```\n"

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        result = _BLOCK.sub(block, text)
        _collect_pictures(text, keep_pictures)
    return result


def _execute(language: str, code: str, names: dict[str, Any]) -> str:
    if file := _FILE.match(code):
        Path(file[1]).write_text(code)
    if language == "yaml":
        _validate(code, file and Path(file[1]))
    elif language == "python" and not file:
        return _python(code, names)
    elif language == "sh":
        return _shell(code)
    return ""


def _python(code: str, names: dict[str, Any]) -> str:
    """Warnings count as output, so that a page cannot hide one."""
    import matplotlib.style

    matplotlib.use("agg")
    matplotlib.style.use(STYLE)
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = _print_warning
        exec(compile(code, "<example>", "exec"), names)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
    return printed.getvalue()


def _print_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    print(textwrap.fill(f"{category.__name__}: {message}", 90, subsequent_indent="  "))


def _shell(code: str) -> str:
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "COLUMNS": "100"}
    done = subprocess.run(["bash", "-ec", code], env=environment, capture_output=True, text=True)
    if done.returncode:
        raise Fault(f"it exited with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def _validate(code: str, file: Path | None) -> None:
    """A study is validated case by case, and a fragment key by key."""
    from dfadi_sweep.study import cases, document, model

    content = keys.read_yaml(code)
    if file and "problem" in content:
        cases.expand(model.read_study(document.load(file)))
    else:
        keys.check_mapping(content)


def _collect_pictures(text: str, keep: bool) -> None:
    """A picture that the page shows is taken from its examples if they drew one of that name."""
    drawn = {path.name: path for path in Path().rglob("*.png")}
    for name in re.findall(r"\]\((?:\.\./|docs/)?images/([\w.-]+)\)", text):
        if keep and name in drawn:
            shutil.copyfile(drawn[name], IMAGES / name)
        elif not (IMAGES / name).exists():
            raise Fault(f"the picture {name} is missing")


def agrees(shown: str, printed: str) -> bool:
    """Compare words exactly, and numbers by `_close`. A shown `...` stands for any text."""
    pieces = re.split(rf"(\.\.\.|{_NUMBER})", shown)
    between, marks = pieces[::2], [*pieces[1::2], ""]
    pattern = "".join(
        r"\s*".join(map(re.escape, ["", *words.split(), ""]))
        + {"...": ".*?", "": ""}.get(mark, f"({_NUMBER})")
        for words, mark in zip(between, marks, strict=True)
    )
    found = re.fullmatch(pattern, printed, re.S)
    numbers = [mark for mark in marks if mark not in ("...", "")]
    return bool(found and all(map(_close, numbers, found.groups())))


def _close(shown: str, printed: str) -> bool:
    """A number may be off by one in its last digit, and a whole number not at all.

    A single digit with an exponent, as in 3e-06, states the size of an error and no more.
    """
    a, b = float(shown), float(printed)
    digits, _, exponent = shown.partition("e")
    if exponent and max(abs(a), abs(b)) < _ROUND_OFF:
        return True
    if "." not in digits:
        return 1 / _ESTIMATE_FACTOR <= b / a <= _ESTIMATE_FACTOR if exponent and a else a == b
    return abs(a - b) <= 1.001 * 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
