"""The reference of the Python names from their docstrings, and of the commands from their help."""

import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

from docs.tools import Fault

_LISTS = ("Parameters", "Attributes", "Returns", "Raises")


def python(module_name: str) -> str:
    module = importlib.import_module(module_name)
    things = {name: getattr(module, name) for name in module.__all__}
    names = sorted(things, key=lambda name: _rank(things[name]))
    owner = module_name.rpartition(".")[2]
    return "\n\n".join(entry for name in names for entry in _entries(name, things[name], owner))


def _rank(thing: Any) -> int:
    """Functions come first, then classes, and exceptions last."""
    if not inspect.isclass(thing):
        return 0
    return 2 if issubclass(thing, Exception) else 1


def _entries(name: str, thing: Any, owner: str, level: int = 2) -> Iterator[str]:
    if not thing.__doc__:
        raise Fault(f"{owner}.{name} has no docstring")
    yield f"{'#' * level} `{name if level == 2 else f'{owner}.{name}'}`"
    if inspect.isroutine(thing):
        yield f"```py\n{_call(f'{owner}.{name}', thing)}\n```"
    yield markdown(inspect.cleandoc(thing.__doc__))
    # A member is public if its docstring has an example, which the tests then run.
    for key, member in vars(thing).items() if inspect.isclass(thing) else ():
        member = getattr(thing, key) if isinstance(member, classmethod) else member
        is_method_or_property = inspect.isroutine(member) or inspect.isdatadescriptor(member)
        if is_method_or_property and not key.startswith("_") and ">>>" in (member.__doc__ or ""):
            yield from _entries(key, member, name, level + 1)


def _call(name: str, function: Any) -> str:
    given = inspect.signature(function).parameters.values()
    bare = [one.replace(annotation=one.empty) for one in given if one.name != "self"]
    call = f"{name}{inspect.Signature(bare)}"
    return "\n".join(textwrap.wrap(call, 80, subsequent_indent="    ", break_on_hyphens=False))


def markdown(docstring: str) -> str:
    """Convert a docstring in NumPy's style."""
    summary, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.M)
    parts = [_prose(summary)]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        parts += [f"**{title}**", _items(body) if title in _LISTS else _prose(body)]
    return "\n\n".join(parts)


def _prose(text: str) -> str:
    def paragraph(lines: str) -> str:
        if lines.startswith(">>>"):
            return f"```pycon\n{lines}\n```"
        return f"```text\n{lines}\n```" if lines.startswith("    ") else lines.replace("``", "`")

    return "\n\n".join(map(paragraph, text.strip().split("\n\n")))


def _items(text: str) -> str:
    items = []
    # An item is a line at the margin, with the indented or empty lines that follow it.
    for head, body in re.findall(r"^(\S.*)\n?((?:^(?: .*)?\n?)*)", text.strip(), re.M):
        name, _, kind = head.partition(" : ")
        label = f"`{name}` ({kind})" if kind else f"`{name}`"
        body = textwrap.indent(textwrap.dedent(body).strip().replace("``", "`"), "  ").lstrip()
        items.append(f"- {label}: {body}" if body else f"- {label}")
    return "\n".join(items)


def commands() -> str:
    import typer.main

    from dfadi_sweep.cli import app

    parts = []
    for name, command in typer.main.get_command(app).commands.items():  # type: ignore
        arguments = [_label(p) for p in command.params if p.param_type_name == "argument"]
        rows = [f"| `{_label(p)}` | {_meaning(name, p)} |" for p in command.params]
        options = ["[OPTIONS]"] if len(rows) > len(arguments) else []
        usage = " ".join(["dfadi", name, *arguments, *options])
        parts += [f"### `dfadi {name}`", f"```text\n{usage}\n```", inspect.cleandoc(command.help)]
        if rows:
            parts.append("\n".join(["| argument or option | meaning |", "|---|---|", *rows]))
    return "\n\n".join(parts)


def _label(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return parameter.metavar or f"[{parameter.name.upper()}]"
    value = "" if parameter.is_flag else f" {parameter.metavar or parameter.name.upper()}"
    return ", ".join(parameter.opts) + value


def _meaning(command: str, parameter: Any) -> str:
    if not parameter.help:
        raise Fault(f"`dfadi {command} {_label(parameter)}` has no help")
    if parameter.default is None or parameter.default is False:
        return parameter.help
    return f"{parameter.help} The default is `{parameter.default}`."
