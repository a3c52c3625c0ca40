"""Reading the file under ``code`` without running it."""

import ast
import contextlib
from collections.abc import Iterator
from inspect import Parameter
from pathlib import Path

from dfadi_sweep.study.reading import decode, read_bytes

ANY_ARGUMENTS = (Parameter("_others", Parameter.VAR_POSITIONAL),)


def parsed(path: Path) -> tuple[str, ast.Module]:
    """A ValueError names the file, and the line of a fault in its syntax."""
    try:
        text = decode(read_bytes(path))[0].replace("\r\n", "\n").replace("\r", "\n")
        return text, ast.parse(text, path)
    except SyntaxError as error:
        raise ValueError(f"{path}: line {error.lineno}: not valid Python: {error.msg}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def with_imports(path: Path) -> list[Path]:
    """Return the file, and then the files beside it that it imports, however indirectly."""
    found = [path]
    for file in found:
        with contextlib.suppress(ValueError):
            for node in ast.walk(parsed(file)[1]):
                names = [one.name for one in node.names] if isinstance(node, ast.Import) else []
                names += [node.module or ""] if isinstance(node, ast.ImportFrom) else []
                beside = (path.parent / f"{name}.py" for name in names)
                found += [one for one in beside if one.is_file() and one not in found]
    return found


def bindings(node: ast.AST) -> Iterator[tuple[str, tuple[Parameter, ...] | None]]:
    """Yield the global names of a module, with the arguments of those that show to be functions.

    Any other name that it assigns or imports may be one too, and is given with None.
    """
    for child in ast.iter_child_nodes(node):
        match child:
            case ast.FunctionDef():
                yield child.name, _arguments(child.args)
            case ast.Assign(targets=[ast.Name(id=name)], value=ast.Lambda(args=arguments)):
                yield name, _arguments(arguments)
            case ast.Name(ctx=ast.Store()):
                yield child.id, None
            case ast.alias():
                yield child.asname or child.name, None
            case ast.If() if ast.unparse(child.test) == "__name__ == '__main__'":
                pass
            case ast.ClassDef() | ast.AsyncFunctionDef() | ast.comprehension() | ast.Lambda():
                pass
            case _:
                yield from bindings(child)


def _arguments(given: ast.arguments) -> tuple[Parameter, ...]:
    """Their defaults are not evaluated, so each is None."""
    kinds = [Parameter.POSITIONAL_ONLY] * len(given.posonlyargs)
    placed = [*given.posonlyargs, *given.args]
    found = [
        Parameter(
            one.arg,
            kinds[k] if k < len(kinds) else Parameter.POSITIONAL_OR_KEYWORD,
            default=Parameter.empty if k < len(placed) - len(given.defaults) else None,
        )
        for k, one in enumerate(placed)
    ]
    found += ANY_ARGUMENTS if given.vararg else ()
    for one, default in zip(given.kwonlyargs, given.kw_defaults, strict=True):
        absent = Parameter.empty if default is None else None
        found.append(Parameter(one.arg, Parameter.KEYWORD_ONLY, default=absent))
    return tuple(found)
