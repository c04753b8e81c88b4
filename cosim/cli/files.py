"""`cosim inspect` and `cosim calibrate`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import cosim
from cosim.cli.options import Out
from cosim.cli.reading import Declarations, with_reading
from cosim.results.folder import unused_folder


@with_reading
def inspect(
    file: Annotated[Path, typer.Argument(help="A charging log, a series or a network.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    kind: Annotated[
        str | None, typer.Option(metavar="log|series|grid", help="Where it is in doubt.")
    ] = None,
    step_s: Annotated[
        float | None, typer.Option(metavar="S", help="The step of a series without times.")
    ] = None,
    series: Annotated[
        str | None, typer.Option(metavar="NAME", help="One of the file's several series.")
    ] = None,
    cumulative: Annotated[
        bool | None, typer.Option(help="Whether a series is a meter's running total.")
    ] = None,
    **reading: Any,
) -> None:
    """Show how a data file is understood."""
    facts = cosim.inspect(
        file, kind=kind, step_s=step_s, series=series, cumulative=cumulative, **reading
    )
    if as_json:
        print(json.dumps(facts, indent=2, allow_nan=False))
        return
    from cosim.cli.terminal import say, show_table

    understood, notes, kind = facts.pop("understood"), facts.pop("notes"), facts.pop("kind")
    for in_a_note in ("dropped_lines", "series"):
        facts.pop(in_a_note, None)
    facts["dropped"] = "; ".join(f"{n:,} {why}" for why, n in facts["dropped"].items()) or "none"
    show_table(understood.items(), f"{file.name}, read as a {kind}")
    show_table([(name, _shown(fact)) for name, fact in facts.items() if fact is not None], "Found")
    for note in notes:
        say(f"Note: {note}")


@with_reading
def calibrate(
    log: Annotated[Path, typer.Argument(help="A charging log.")],
    max_kw: Annotated[
        float, typer.Option(metavar="X", help="The rating, where the log has none.")
    ] = 7.4,
    out: Out = None,
    declarations: Declarations = "logged",
    **reading: Any,
) -> None:
    """Fit drivers' behaviour to a log, and write it as a scenario."""
    from cosim.cli.terminal import say, show_table

    fit = cosim.calibrate(log, max_kw=max_kw, declarations=declarations, **reading)
    folder = fit.save(out or unused_folder(f"{log.name.partition('.')[0]}-fit"))
    for check, rows in fit.comparison.groupby("check", sort=False):
        figures = (
            rows[["observed", "fitted", "standard_error"]].map("{:,.3f}".format).replace("nan", "")
        )
        lines = figures.assign(measure=rows.measure)[["measure", *figures]].to_numpy().tolist()
        show_table([["", "observed", "fitted", "standard error"], *lines], str(check).capitalize())
    for note in fit.notes:
        say(f"Note: {note}")
    say(f"Wrote {folder}. Open {folder / 'fit.png'}, or: cosim run {folder / 'scenario.toml'}")


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.3f}".rstrip("0").rstrip(".") if abs(value) >= 1 else f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
