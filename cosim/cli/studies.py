"""`cosim study`."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import cosim
from cosim.base.errors import InputError
from cosim.base.wording import counted
from cosim.cli.options import Seed, Settings, parse_settings, parse_value

INTERRUPTED = 130
MOST_LISTED = 6


def study(
    scenario: Annotated[str, typer.Argument(help="A TOML file, or a built-in name.")],
    runs: Annotated[int, typer.Option(metavar="N", help="Random days; with --precision, at most.")],
    seed: Seed = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B", help="Sweep a scenario key, on the same days."),
    ] = None,
    settings: Settings = None,
    precision: Annotated[
        list[str] | None,
        typer.Option(metavar="INDEX=X", help="Stop once the interval is within X."),
    ] = None,
    target: Annotated[
        list[str] | None,
        typer.Option(
            metavar="INDEX=X", help="Find the first variant that reaches X; or INDEX>=X, INDEX<=X."
        ),
    ] = None,
    largest: Annotated[
        bool, typer.Option("--largest", help="Find the largest varied value that reaches --target.")
    ] = False,
    confidence: Annotated[float, typer.Option(metavar="X", help="Of intervals and target.")] = 0.95,
    tolerance: Annotated[
        float, typer.Option(metavar="X", help="The share of a plan that delivery may miss.")
    ] = 0.01,
    timeout_s: Annotated[
        float | None, typer.Option(metavar="X", help="End a run that takes longer.")
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="By default one a core.")] = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default results/NAME-study.")
    ] = None,
) -> None:
    """Run a Monte Carlo study. The same command resumes it, and more runs extend it."""
    from cosim.cli.terminal import progress_bar

    out = out or Path("results", f"{Path(scenario).stem}-study")
    try:
        with progress_bar("Running") as progress:
            result = cosim.study(
                scenario,
                runs=runs,
                seed=seed,
                vary=_sweeps(vary or []),
                overrides=parse_settings(settings),
                precision=dict(map(_half_width, precision or [])),
                target=dict(map(_goal, target or [])),
                largest=largest,
                confidence=confidence,
                tolerance=tolerance,
                timeout_s=timeout_s,
                workers=workers,
                cluster=cluster,
                out=out,
                progress=progress,
            )
    except KeyboardInterrupt:
        print(
            f"Stopped. Finished runs are kept in {out}: the same command resumes.", file=sys.stderr
        )
        raise typer.Exit(INTERRUPTED) from None
    _show(result, out)
    if result.summary["audit"]["violations"] or not (result.runs.status == "ok").any():
        raise typer.Exit(1)


def _show(result: "cosim.Study", out: Path) -> None:
    from cosim.cli.terminal import say, show_opening, show_table
    from cosim.studies.report import Report

    report = Report(result)
    show_opening(report.opening)
    words = report.words
    # One variant's estimates are its findings, and those of many are for the report.
    for variant, title in enumerate(words.names) if 1 < words.count <= MOST_LISTED else ():
        rows = [
            (words.term(name).noun, words.amount(name, variant))
            for name in words.about()
            if variant in words.estimates[name] and not words.is_clean(name)
        ]
        statuses = result.runs.status[result.runs.variant == variant]
        if rows:
            show_table(rows, title)
        if failed := (statuses != "ok").sum():
            lack = ", so it has no estimates" if failed == len(statuses) else ""
            say(f"{title}: {failed:,} of {counted(len(statuses), 'run')} failed{lack}.")
    say(f"Wrote {out}. Open {out / 'report.html'}")


def _sweeps(options: list[str]) -> dict[str, list[Any]]:
    sweeps = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        values = [parse_value(each) for each in _split_outside_brackets(text)]
        if not key or "" in values or key in sweeps:
            raise InputError(
                f"--vary {option!r}: "
                "give each key once, with its values, like --vary time.days=1,7."
            )
        sweeps[key] = values
    return sweeps


def _split_outside_brackets(text: str) -> list[str]:
    parts, depth = [""], 0
    for character in text:
        depth += (character in "[{") - (character in "]}")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def _half_width(option: str) -> tuple[str, float]:
    name, _, text = option.partition("=")
    try:
        return name.strip(), float(text)
    except ValueError:
        raise InputError(
            f"--precision {option!r} is not INDEX=NUMBER. "
            "Write it like --precision delivery_probability=0.005."
        ) from None


def _goal(option: str) -> tuple[str, str]:
    if not (parts := re.fullmatch(r"(.+?)([<>]?=)(.+)", option)):
        raise InputError(
            f"--target {option!r} is not INDEX=NUMBER. "
            "Write it like --target delivery_probability=0.99, and quote one with >= or <=."
        )
    return parts[1].strip(), parts[2].removeprefix("=") + parts[3]
