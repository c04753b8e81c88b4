"""`cosim run` and `cosim replay`."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import cosim
from cosim.base.errors import InputError
from cosim.cli.options import Out, Overwrite, Seed, Settings, parse_settings, parse_value
from cosim.cli.reading import Declarations, with_reading
from cosim.results.folder import check_target, unused_folder


def run(
    scenario: Annotated[str, typer.Argument(help="A TOML file, or a built-in name.")] = "city",
    seed: Seed = None,
    run: Annotated[int, typer.Option(metavar="N", help="Which run of a study with this seed.")] = 0,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a scenario, and write its tables and report."""
    overrides = parse_settings(settings)
    _carry_out(
        functools.partial(cosim.run, scenario, seed=seed, run=run, overrides=overrides),
        out,
        overwrite,
    )


def _series(what: str) -> Any:
    return typer.Option(metavar="FILE", help=f"{what}: a file, a number, or a list over the day.")


@with_reading
def replay(
    log: Annotated[Path, typer.Argument(help="A charging log.")],
    policy: Annotated[
        str, typer.Option(metavar="P", help="A listed name, or file.py:Class.")
    ] = "uncontrolled",
    site_limit_kw: Annotated[
        float | None, typer.Option(metavar="X", help="The site's connection.")
    ] = None,
    step_minutes: Annotated[int, typer.Option(metavar="M", help="The control period.")] = 15,
    max_kw: Annotated[
        float, typer.Option(metavar="X", help="The rating of stays that have none.")
    ] = 7.4,
    declarations: Declarations = "logged",
    building: Annotated[str | None, _series("Other load behind the meter, in kW")] = None,
    solar: Annotated[str | None, _series("Solar power, in kW")] = None,
    prices: Annotated[str | None, _series("The price of a kWh")] = None,
    export_price: Annotated[str | None, _series("What an exported kWh earns")] = None,
    demand_charge: Annotated[
        float, typer.Option(metavar="X", help="A month's charge on each kW of its peak.")
    ] = 0.0,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    **reading: Any,
) -> None:
    """Play a real charging log under a policy."""
    job = functools.partial(
        cosim.replay,
        log,
        policy=policy,
        site_limit_kw=site_limit_kw,
        step_minutes=step_minutes,
        max_kw=max_kw,
        declarations=declarations,
        building=building and parse_value(building),
        solar=solar and parse_value(solar),
        prices=prices and parse_value(prices),
        export_price=export_price and parse_value(export_price),
        demand_charge=demand_charge,
        overrides=parse_settings(settings),
        **reading,
    )
    _carry_out(job, out, overwrite)


def _carry_out(job: Callable[..., "cosim.Result"], out: Path | None, overwrite: bool) -> None:
    from cosim.cli.terminal import progress_bar, say, show_opening
    from cosim.report.run_text import run_opening

    check_target(out or unused_folder("run"), overwrite)
    with progress_bar("Simulating") as progress:
        result = job(progress=progress)
    name = result.summary["scenario"]["name"]
    try:
        show_opening(run_opening(result))
    finally:  # a reader that has seen enough, such as `head`, must not cost the result
        folder = result.save(out, overwrite=overwrite) if out else _save_as_new(result, name)
    say(f"Wrote {folder}. Open {folder / 'report.html'}")
    if result.summary["audit"]["violations"]:
        raise typer.Exit(1)


def _save_as_new(result: "cosim.Result", name: str) -> Path:
    """Another run that ends at the same time may take the folder first."""
    while True:
        folder = unused_folder(name)
        try:
            return result.save(folder)
        except InputError:
            if not folder.exists():
                raise
