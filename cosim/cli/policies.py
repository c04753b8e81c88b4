"""`cosim new policy` and `cosim check-policy`."""

from pathlib import Path
from typing import Annotated

import typer

import cosim


def new_policy(
    file: Annotated[Path, typer.Argument(metavar="FILE.py")],
    role: Annotated[
        str, typer.Option(help="aggregator, station, dispatcher, day_ahead or regulation.")
    ] = "aggregator",
) -> None:
    """Write a working, commented policy."""
    print(f"Wrote {cosim.new_policy(file, role)}. Try it with: cosim check-policy {file}:MyPolicy")


def check_policy(policy: Annotated[str, typer.Argument(metavar="FILE.py:CLASS")]) -> None:
    """Try a policy on an empty fleet, full batteries, early leavers and a tight limit."""
    from cosim.cli.terminal import say, show_table

    checks = cosim.check_policy(policy)
    for role, rows in checks.groupby("role", sort=False):
        show_table(zip(rows["check"], rows["remark"], strict=True), f"As {role} policy")
    say(f"All {len(checks)} checks passed. The remarks say how well it did.")
