"""Sphinx's settings. The pages are plain Markdown, and the site needs no network."""

import re
import tomllib
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger

_HERE = Path(__file__).parent
_MOVED = re.compile(r"# .*\n\nThis page has moved\.")
_FUNCTION = re.compile(r"<mi>(exp|ln|log|max|min|(?:sin|cos|tan)h?)</mi>")

project = "DF-ADI"
release = tomllib.loads((_HERE.parent / "pyproject.toml").read_text())["project"]["version"]
extensions = ["myst_parser"]
exclude_patterns = ["tools"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False
html_theme = "furo"
html_title = f"DF-ADI {release}"
html_static_path = ["tools/site.css"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = html_use_index = html_scaled_image_link = False


def _add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the side bar from the lists of index.md, and keep moved pages out of it."""
    if page == "index":
        for part in source[0].split("\n## ")[1:]:
            if listed := re.findall(r"^- \[[^]]*\]\(([\w/-]+)\.md\)", part, re.M):
                options = [":hidden:", f":caption: {part.splitlines()[0]}"]
                source[0] += "\n".join(["\n```{toctree}", *options, *listed, "```\n"])
    elif _MOVED.match(source[0]):
        source[0] = f"---\norphan: true\nnosearch: true\n---\n{source[0]}"


def _write_mathml(writer: Any, node: nodes.Element) -> None:
    """Browsers typeset MathML themselves, so a formula needs no script."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    markup = convert(node.astext(), display=display)
    if unknown := re.search(r"\\[a-zA-Z]+", markup):
        getLogger(__name__).warning(f"cannot typeset {unknown[0]}", location=node)
    # TeX leaves a thin space around the name of a function, and browsers do not.
    markup = _FUNCTION.sub(r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', markup)
    writer.body.append(f'<div class="formula">{markup}</div>' if display == "block" else markup)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_navigation)
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
    for language in "output", "csv", "snakefile":
        app.add_lexer(language, TextLexer)
