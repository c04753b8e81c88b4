"""The options of every command that reads a data file."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from cosim.base.errors import InputError


def _option(metavar: str, help: str, kind: Any = str, *flags: str) -> Any:
    return Annotated[kind | None, typer.Option(*flags, metavar=metavar, help=help)]


Declarations = Annotated[
    str, typer.Option(metavar="logged|none", help="With none, no driver declares a departure.")
]
_OPTIONS = {
    "columns": _option("FIELD=HEADER", "Name a field's column.", list[str], "--column"),
    "date_order": _option("dmy|mdy|ymd", "How to read 01/02/2026."),
    "time_zone": _option("NAME", "The local zone, such as Europe/Oslo."),
    "unit": _option("U", "The unit of the energy or values, such as Wh."),
    "duration_unit": _option("h|min|s", "The unit of a duration."),
    "decimal": _option("MARK", "The decimal mark: . or ,"),
    "encoding": _option("NAME", "The code page, such as cp1250."),
    "sheet": _option("NAME", "The sheet of a workbook, or a list in JSON."),
}


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options, and hands those that were given to the command's `**reading`."""

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        given = {name: value for name in _OPTIONS if (value := arguments.pop(name))}
        if "columns" in given:
            given["columns"] = dict(map(_field_and_header, given["columns"]))
        command(**arguments, **given)

    *own, _ = inspect.signature(command).parameters.values()
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        for name, option in _OPTIONS.items()
    ]
    wrapped.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    wrapped.__annotations__ = {each.name: each.annotation for each in (*own, *added)}
    return wrapped


def _field_and_header(text: str) -> tuple[str, str]:
    field, equals, header = text.partition("=")
    if not equals:
        raise InputError(
            f"--column {text!r} is not FIELD=HEADER. Write it like --column arrival=Start."
        )
    return field.strip(), header.strip()
