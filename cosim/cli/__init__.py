"""The `cosim` command. Each sub-command is a thin call of the Python API."""

import importlib.metadata
import sys
from typing import Annotated

import typer

from cosim.base.errors import InputError, PolicyError
from cosim.base.garbage import freeze_imports
from cosim.base.platforms import escape_unprintable
from cosim.base.stack_room import with_stack_room
from cosim.cli import catalogue, files, policies, runs, studies

app = typer.Typer(
    help="Co-simulation of electric vehicles and the power grid. Start with: cosim run",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
new = typer.Typer(help="Write a file to start from.", no_args_is_help=True, rich_markup_mode=None)

app.command("run")(runs.run)
app.command("replay")(runs.replay)
app.command("study")(studies.study)
app.command("inspect")(files.inspect)
app.command("calibrate")(files.calibrate)
app.command("list")(catalogue.list_names)
app.command("check-policy")(policies.check_policy)
app.add_typer(new, name="new")
new.command("scenario")(catalogue.new_scenario)
new.command("policy")(policies.new_policy)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"v2g-cosim {importlib.metadata.version('v2g-cosim')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Typer takes the options of the command itself from here."""


@with_stack_room
def main() -> None:
    escape_unprintable()
    freeze_imports()
    try:
        app(prog_name="cosim")
    except (InputError, PolicyError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except UnicodeEncodeError as error:  # a file's name on Linux can be any bytes
        place = error.object[max(error.start - 20, 0) : error.end + 20]
        print(f"Error: a name is not {error.encoding}, in {place!r}. Rename it.", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print("Error: out of memory. Use fewer vehicles or days, or longer steps.", file=sys.stderr)
        sys.exit(2)
