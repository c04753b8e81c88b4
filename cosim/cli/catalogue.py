"""`cosim list` and `cosim new`."""

from pathlib import Path
from typing import Annotated

import typer

import cosim


def list_names() -> None:
    """List the scenarios, policies, grids and vehicle models."""
    from cosim.cli.terminal import show_table

    for kind, rows in cosim.available().groupby("kind", sort=False):
        show_table(zip(rows["name"], rows["description"], strict=True), str(kind).capitalize())


def new_scenario(
    file: Annotated[Path, typer.Argument(metavar="FILE.toml")],
    like: Annotated[
        str | None, typer.Option(metavar="NAME", help="Copy this built-in scenario.")
    ] = None,
) -> None:
    """Write a commented scenario."""
    print(f"Wrote {cosim.new_scenario(file, like)}. Run it with: cosim run {file}")
