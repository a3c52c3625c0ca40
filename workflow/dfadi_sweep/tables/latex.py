"""Text in LaTeX, and long tables that fit the page of an article. Neither needs a package.

A study's own ``tables`` have grouped headings and do not wrap, and ``tabular`` sets those.

Text wraps. What is still too wide or too long becomes several ``tabular``s, each of which repeats
the labels. Widths are in points, for Computer Modern at eight points, and err on the wide side.
"""

import functools
import itertools
import math
import re
import string
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import pandas as pd

from dfadi_sweep.tables.formats import cells

WIDTH, _LINES = 343.0, 44  # of the text of a ten-point article
_GAP = 6.0  # between columns
_PROSE, _CRAMPED = 70.0, 40.0  # the width that text claims; and if that saves a second part
_LONGEST_WORD = 14  # characters without a place to break
_LONGEST_CELL = 300
_ENLARGED = 1.6  # from eight points to twelve, with room for an indent

_ESCAPES = {char: rf"\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma"
)
_GREEK += " sigma tau upsilon phi chi psi omega"
_ESCAPES |= {
    chr(code): rf"$\{name}$" for code, name in enumerate(_GREEK.split(), 0x3B1) if name != "-"
}
_ESCAPES |= {
    unicodedata.lookup(f"greek capital letter {name.replace('Lambda', 'Lamda')}"): rf"$\{name}$"
    for name in ("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega")
}
_ESCAPES |= {
    char: f"$_{sub}$" for char, sub in zip("₀₁₂₃₄₅₆₇₈₉₊₋ₙᵣₜₓ", "0123456789+-nrtx", strict=True)
}
_ESCAPES |= {"\N{EN DASH}": "--", "\N{EM DASH}": "---", "†": r"$^\dagger$", "‡": r"$^\ddagger$"}
_ESCAPES |= {"∞": r"$\infty$", "‖": r"$\|$"}
_TRANSLATION = str.maketrans(_ESCAPES)
_WITHOUT_GLYPH = "«»ÐÞðþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲųſ\xad"  # of Latin, in LaTeX's default encoding
_WIDTHS = (
    dict.fromkeys(string.ascii_lowercase, 4.8)
    | dict.fromkeys(string.digits + "ago/*$†‡₀₁₂₃₄₅₆₇₈₉ₙᵣₜₓ\N{EN DASH}", 4.3)
    | dict.fromkeys("cerstz_()", 3.8)
    | dict.fromkeys(" -fj", 2.9)
    | dict.fromkeys(".,:;'il[]", 2.4)
    | dict.fromkeys(string.ascii_uppercase + "+=<>w", 6.7)
    | dict.fromkeys("mMW", 8.8)
)


def _printable(text: str) -> str:
    """A character that pdflatex would stop at is named by its code."""
    text = text if len(text) <= _LONGEST_CELL else f"{text[: _LONGEST_CELL - 3]}..."
    if text.isascii() and text.isprintable():
        return text
    return "".join(
        char
        if char in _ESCAPES
        or (char < "\u0180" and char.isprintable() and char not in _WITHOUT_GLYPH)
        else f"(U+{ord(char):04X})"
        for char in unicodedata.normalize("NFC", text)
    )


def width(text: str) -> float:
    return sum(map(_WIDTHS.get, _printable(text), itertools.repeat(8.8)))


def source(text: str) -> str:
    """Return LaTeX that prints this text. A leading hyphen is a minus sign."""
    rest = _printable(" ".join(text.removeprefix("-").split())).translate(_TRANSLATION)
    return "$-$" * text.startswith("-") + rest


@functools.lru_cache(maxsize=4096)
def _pieces(text: str) -> list[str]:
    """Between any two a line may break."""
    return re.findall(rf"[^ _/=]{{1,{_LONGEST_WORD}}}[ _/=]?|[ _/=]", text)


@dataclass
class _Column:
    texts: list[str]  # the header first
    numeric: bool

    def __post_init__(self) -> None:
        header, *body = self.texts
        self._sizes = {text: width(text) for text in {header, *body}}
        self.natural = max(self._sizes.values())
        widest = max((self._sizes[text] for text in body), default=0.0)
        breakable = {header} if self.numeric else self._sizes
        least = max((width(piece) for text in breakable for piece in _pieces(text)), default=0.0)
        self.claim, self.cramped = (
            max(least, widest if self.numeric else min(widest, most)) for most in (_PROSE, _CRAMPED)
        )

    def set(self, room: float) -> list[tuple[str, int]]:
        """Each cell's source, and the lines that it takes."""
        sources = {text: self._cell(text, room) for text in self._sizes}
        return [sources[text] for text in self.texts]

    def _cell(self, text: str, room: float) -> tuple[str, int]:
        if self._sizes[text] <= room + 1e-6:
            return text.translate(_TRANSLATION), 1
        lines = [""]
        for piece in _pieces(text):
            if width(lines[-1] + piece) > room + 1e-6:
                lines.append("")
            lines[-1] += piece
        body = r"\\".join(line.translate(_TRANSLATION) for line in lines)
        side = r"\raggedleft" if self.numeric else r"\raggedright"
        return rf"\parbox[t]{{{math.ceil(room)}pt}}{{{side} {body}\strut}}", len(lines)


def _span(columns: list[_Column]) -> float:
    return sum(column.claim + _GAP + 1 for column in columns)


def _blocks(keys: list[_Column], others: list[_Column]) -> Iterator[list[_Column]]:
    """A value and its error stay together."""
    block = list(keys)
    for column, following in zip(others, [*others[1:], None], strict=True):
        paired = following and following.texts[0] == f"{column.texts[0]}_error"
        together = [column, following] if following and paired else [column]
        if len(block) > len(keys) and _span([*block, *together]) > WIDTH:
            yield block
            block = list(keys)
        block.append(column)
    yield block


def _tabulars(block: list[_Column]) -> Iterator[str]:
    """One for each page. The width to spare goes first to the columns that lack least."""
    spare, widths = WIDTH - _span(block), dict[int, float]()
    for k, column in sorted(enumerate(block), key=lambda item: item[1].natural - item[1].claim):
        extra = min(column.natural - column.claim, spare / (len(block) - len(widths)))
        widths[k], spare = column.claim + extra, spare - extra
    header, *rows = (
        (" & ".join(source for source, _ in row) + r" \\", max(lines for _, lines in row))
        for row in zip(*(column.set(widths[k]) for k, column in enumerate(block)), strict=True)
    )
    pages, used = [list[str]()], header[1]
    for source, lines in rows:
        if pages[-1] and used + lines > _LINES:
            pages.append([])
            used = header[1]
        pages[-1].append(source)
        used += lines
    sides = "".join("r" if column.numeric else "l" for column in block)
    for page in pages:
        head = rf"\begin{{tabular}}{{{sides}}}", r"\hline", header[0], r"\hline"
        yield "\n".join([*head, *page, r"\hline", r"\end{tabular}"])


def to_latex(table: pd.DataFrame, exact: Collection[str] = (), first: int = 1) -> str:
    """Columns in ``exact`` are labels: they keep their digits, and every part repeats them.

    ``first`` is the number of the first row.
    """
    texts = zip(*cells(table, _printable, exact), strict=True)
    columns = {
        name: _Column(list(own), column.dtype.kind in "if")
        for (name, column), own in zip(table.items(), texts, strict=True)
    }
    everything = list(columns.values())
    if sum(c.natural * _ENLARGED + 2 * _GAP for c in everything) < WIDTH and len(table) < 32:
        return "".join(f"{part}\n" for part in _tabulars(everything))
    keys, others = [], everything
    if _span(everything) - sum(c.claim - c.cramped for c in everything) <= WIDTH:
        for column in everything:
            column.claim = column.cramped
    else:
        keys = [column for name, column in columns.items() if name in exact]
        if not keys or _span(keys) > WIDTH / 2:
            keys = [_Column(["row", *map(str, range(first, first + len(table)))], numeric=True)]
        others = [column for column in everything if not any(column is key for key in keys)]
    parts = (part for block in _blocks(keys, others) for part in _tabulars(block))
    body = "\\par\\medskip\n".join(f"\\noindent{part}" for part in parts)
    font = rf"\fontsize{{8}}{{10}}\selectfont\setlength{{\tabcolsep}}{{{_GAP / 2:g}pt}}"
    return f"{{\\par{font}%\n{body}\\par}}\n"
