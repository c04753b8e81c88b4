"""Options that several commands share."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from cosim.base.errors import InputError

Seed = Annotated[int | None, typer.Option(metavar="N", help="In place of the scenario's seed.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key, such as time.days=7."),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="By default a new folder under results/.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result in DIR.")]


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    overrides = {}
    for setting in settings or []:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(
                f"--set {setting!r} is not KEY=VALUE. Write it like --set time.days=7."
            )
        overrides[key.strip()] = parse_value(text.strip())
    return overrides


def parse_value(text: str) -> Any:
    """TOML where it is, otherwise text. `null` removes a key."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return None if text == "null" else text
