"""Arithmetic written as text: parsed into a tree of allowed operations, and never executed."""

import ast
import functools
import keyword
import math
import operator
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, cast

import numpy as np

from dfadi_core.spec.folding import fold
from dfadi_core.spec.operations import FUNCTIONS, OPERATIONS, OPERATORS

# A number, a name, or (operation, *operands). An operation is a word, or else a callable.
Tree: TypeAlias = float | str | tuple[Any, ...]
AT = "at"  # (AT, solution, *point) is the solution at another point, in an event.
_CALL = "call"  # (_CALL, name, *operands) is a call that only the parameters can explain.

MAX_LENGTH = 200_000  # room for the canonical text of the largest tree
MAX_DEPTH = 150
MAX_SIZE = 5000  # operations, once parameters that are themselves expressions are put in
_TOO_DEEP = f"an expression may nest {MAX_DEPTH} operations"
_LONGEST_RUN = 32  # A longer sum or product is split in halves, which keeps its tree shallow.

_SYMBOLS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.Pow: "**",
    ast.And: "and",
    ast.Or: "or",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}
_INVERSES = {"+": "-", "-": "+", "*": "/", "/": "*"}
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "≤": "<=", "≥": ">=", "≠": "!=", "÷": "/"}
    | dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}", "-")
    | dict.fromkeys("\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}\N{DOT OPERATOR}", "*")
)
_SUPERSCRIPT = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_KEYWORDS = set(keyword.kwlist) - {"and", "or", "not", "if", "else"}
_KEYWORD = re.compile(rf"\b({'|'.join(sorted(_KEYWORDS))})\b")
_MARK = "_\N{LATIN LETTER ALVEOLAR CLICK}"  # lets Python's parser take `lambda` for a name


def plain_name(name: str) -> str:
    """One spelling for names that look alike, such as the micro sign and the Greek mu."""
    return unicodedata.normalize("NFKC", name)


@functools.lru_cache(maxsize=4096)
def parse(text: str, own: frozenset[str] = frozenset()) -> Tree:
    """The tree of an expression, or a ValueError that says what is wrong with it.

    The user's ``own`` functions replace the fixed ones of these names.
    """
    if len(text) > MAX_LENGTH:
        raise ValueError(f"an expression may have {MAX_LENGTH:,} characters, not {len(text)}")
    source = plain_name(_SUPERSCRIPT.sub(r"^(\g<0>)", text)).translate(_TYPOGRAPHY)
    source = _KEYWORD.sub(rf"\1{_MARK}", " ".join(source.split()))
    try:
        node = ast.parse(re.sub(r"[#\\]", "?", source), mode="eval").body
    except (RecursionError, MemoryError):
        raise ValueError(f"cannot read {text[:80]!r}: it has too many operations") from None
    except (SyntaxError, ValueError):
        raise ValueError(f"cannot read {text[:80]!r}: {_hint(text)}") from None
    tree = _convert(node, text, own, 0)
    if _depth(tree) > MAX_DEPTH:
        raise ValueError(_TOO_DEEP)
    return tree


def _hint(text: str) -> str:
    if text.count("(") != text.count(")"):
        return "its brackets do not match (inside [...] or {...}, quote an expression with commas)"
    if re.search(r"\binterpolate\s*\(", text):
        return "interpolate(file) is the whole value of a study's parameter, which you then call"
    if re.search(r"\d,\d", text):
        return "write a decimal point, not a decimal comma"
    if re.search(r"\b[\d.]+ ?[^\W\deE]|[\d)] ?\(", text):
        return "write * for every product"
    return "expected arithmetic on numbers, names and functions"


def _convert(node: ast.expr, text: str, own: frozenset[str], depth: int) -> Tree:
    if depth > MAX_DEPTH:
        raise ValueError(_TOO_DEEP)

    def tree(child: ast.expr) -> Tree:
        return _convert(child, text, own, depth + 1)

    def chain(symbol: str, operands: list[Tree]) -> Tree:
        return _join([(symbol, operand) for operand in operands])

    match node:
        case ast.Constant(value=int() | float() as number):
            return as_float(number)
        case ast.Name(id=name):
            return name.removesuffix(_MARK)
        case ast.UnaryOp(op=ast.UAdd()):
            return tree(node.operand)
        case ast.UnaryOp(op=ast.USub()):
            operand = _convert(
                node.operand, text, own, depth + (not isinstance(node.operand, ast.Constant))
            )
            return -operand if isinstance(operand, float) else ("*", -1.0, operand)
        case ast.UnaryOp(op=ast.Not()):
            return "==", tree(node.operand), 0.0
        case ast.BinOp() if type(node.op) in _SYMBOLS:
            return _join([(symbol, tree(term)) for symbol, term in _terms(node)])
        case ast.BoolOp():
            return chain(_SYMBOLS[type(node.op)], [tree(value) for value in node.values])
        case ast.Compare() if all(type(op) in _SYMBOLS for op in node.ops):
            sides = [tree(side) for side in (node.left, *node.comparators)]
            symbols = [_SYMBOLS[type(op)] for op in node.ops]
            return chain("and", list(zip(symbols, sides, sides[1:], strict=False)))
        case ast.IfExp():
            return "where", tree(node.test), tree(node.body), tree(node.orelse)
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            if name not in FUNCTIONS or name in own:
                if not node.args:
                    raise ValueError(f"{name}() needs arguments")
                return _CALL, name.removesuffix(_MARK), *map(tree, node.args)
            _, fewest, most = FUNCTIONS[name]
            if not fewest <= len(node.args) <= most:
                count = f"{fewest}" if fewest == most else f"{fewest} to {most}"
                raise ValueError(f"{name} takes {count} argument(s): {_hint(text)}")
            return name, *map(tree, node.args)
    raise ValueError(f"{text[:80]!r} is not allowed: {_hint(text)}")


def _terms(node: ast.BinOp) -> list[tuple[str, ast.expr]]:
    """The terms of a sum or a product without brackets, each with the operator before it."""
    symbol = _SYMBOLS[type(node.op)]
    kin = (symbol, _INVERSES[symbol]) if symbol in _INVERSES else ()
    terms = [(symbol, node.right)]
    while (
        isinstance(left := node.left, ast.BinOp)
        and _SYMBOLS.get(type(left.op)) in kin
        and left.col_offset == node.col_offset  # A bracket would stand between the two.
    ):
        node = left
        terms.append((_SYMBOLS[type(node.op)], node.right))
    return [("", node.left), *reversed(terms)]


def _join(terms: list[tuple[str, Tree]]) -> Tree:
    """The tree of terms, each with the operator before it. That of the first is ignored."""
    if len(terms) <= _LONGEST_RUN:
        return functools.reduce(lambda left, term: (term[0], left, term[1]), terms[1:], terms[0][1])
    first, second = terms[: len(terms) // 2], terms[len(terms) // 2 :]
    symbol = second[0][0]
    if symbol in ("-", "/"):
        second = [(_INVERSES[own], term) for own, term in second]
    return symbol, _join(first), _join(second)


def _depth(tree: Tree) -> int:
    depth, level = 0, [tree]
    while level := [child for node in level if isinstance(node, tuple) for child in node[1:]]:
        depth += 1
    return depth


def as_float(number: Any) -> float:
    """``float``, with infinity for an integer that is too large."""
    try:
        return float(number)
    except OverflowError:
        return math.inf


def substitute(
    tree: Tree,
    lookup: Callable[[str], Tree],
    call: Callable[[str, list[Tree]], Tree] = lambda name, operands: (_CALL, name, *operands),
) -> Tree:
    """Replace every name by ``lookup(name)``, and compute whatever becomes constant.

    A call of anything but the fixed functions is replaced by ``call(name, operands)``.
    """
    size = 0

    def visit(node: Tree, depth: int, within: tuple[str, ...]) -> Tree:
        nonlocal size
        size += 1
        if size > MAX_SIZE or depth > MAX_DEPTH:
            limit = f"{MAX_SIZE} operations, names and numbers"
            raise ValueError(f"too large with its parameters put in (limit: {limit})")
        if isinstance(node, str):
            if node in within:
                raise ValueError(f"parameter {node!r} is defined in terms of itself")
            found = lookup(node)
            return node if found == node else visit(found, depth + 1, (*within, node))
        if isinstance(node, float):
            return node
        if node[0] == _CALL:
            return call(node[1], [visit(child, depth + 1, within) for child in node[2:]])
        operands = [visit(child, depth + 1, within) for child in node[1:]]
        if isinstance(node[0], str) and all(isinstance(operand, float) for operand in operands):
            return fold(node[0], cast(list[float], operands))
        return node[0], *operands

    with np.errstate(all="ignore"):
        return visit(tree, 0, ())


def evaluator(tree: Tree) -> Callable[[Mapping[str, Any]], Any]:
    """A function of NumPy values that broadcast: an operation costs only the axes that it uses."""
    if isinstance(tree, str):
        return operator.itemgetter(tree)
    if isinstance(tree, float):
        number = np.float64(tree)
        return lambda values: number
    operation = tree[0] if callable(tree[0]) else OPERATIONS[tree[0]]
    if len(tree) == 3 and isinstance(tree[1], tuple) and tree[1] == tree[2]:  # as in a square
        both = evaluator(tree[1])
        return lambda values: operation(*[both(values)] * 2)
    operands = [evaluator(child) for child in tree[1:]]
    if len(operands) == 2:
        first, second = operands
        return lambda values: operation(first(values), second(values))
    return lambda values: operation(*[operand(values) for operand in operands])


def names(tree: Tree) -> frozenset[str]:
    """The names that remain in a tree."""
    found, waiting = set(), [tree]
    for node in waiting:  # The list grows as it is read.
        if isinstance(node, tuple):
            waiting += node[1:]
        elif isinstance(node, str):
            found.add(node)
    return frozenset(found)


def nodes(tree: Tree | None) -> list[tuple[Any, ...]]:
    """Every operation of a tree, with its operands, level by level."""
    found = [tree] if isinstance(tree, tuple) else []
    for node in found:  # The list grows as it is read.
        for child in node[1:]:
            if isinstance(child, tuple):
                found.append(child)
    return found


def operations(tree: Tree | None) -> list[Any]:
    """Every operation of a tree, which is a word or a callable."""
    return [node[0] for node in nodes(tree)] if isinstance(tree, tuple) else []


def no_text(function: Any) -> str:
    raise TypeError("a callable or an array has no text form")


def unparse(tree: Tree, name_of: Callable[[Any], str] = no_text) -> str:
    """One canonical text for a tree. ``name_of`` gives the name by which it calls a function."""
    if isinstance(tree, str):
        return tree
    if isinstance(tree, float):
        text = repr(tree).replace("inf", "1e999").replace("nan", "(0/0)")
        return f"({text})" if text.startswith("-") else text
    operation, operands = tree[0], [unparse(child, name_of) for child in tree[1:]]
    if hasattr(operation, "variable"):  # It is a numerical derivative.
        return f"diff({unparse(operation.tree, name_of)}, {operation.variable})"
    if operation == AT:
        return f"{operands[0]}({', '.join(operands[1:])})"
    if callable(operation):
        return f"{name_of(getattr(operation, 'function', operation))}({', '.join(operands)})"
    if tree[0] in OPERATORS:
        return "(" + f" {tree[0]} ".join(operands) + ")"
    return f"{tree[0]}({', '.join(operands)})"
