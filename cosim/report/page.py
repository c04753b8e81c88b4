"""Puts a report together as one HTML file, or its opening for a notebook."""

import base64
import functools
import json
from collections.abc import Iterable
from datetime import datetime
from typing import Any

import jinja2

from cosim.report.parts import Opening, Plot, Table
from cosim.results.record import RunRecord

MOST_SCENARIO_LETTERS = 40_000


def run_report(result: RunRecord) -> str:
    from cosim.report.run_sections import run_sections
    from cosim.report.run_text import run_opening

    lead, sections = run_sections(result)
    return report_html(run_opening(result), sections, result.summary, lead)


def report_html(
    opening: Opening,
    sections: Iterable[Plot | Table],
    summary: dict[str, Any],
    lead: Plot | None = None,
) -> str:
    """The answer, the `lead` picture, the findings, the sections, and last the folded ones."""
    page = _templates().get_template("page.html")
    return page.render(
        opening=opening,
        lead=lead,
        sections=list(sections),
        scenario=_start_of(summary["scenario"]),
        versions=", ".join(f"{name} {number}" for name, number in summary["versions"].items()),
    )


def notebook_html(opening: Opening, tables: Iterable[Table] = ()) -> str:
    """A fragment whose styles reach nothing outside it, in the notebook's own colours."""
    return _templates().get_template("notebook.html").render(opening=opening, tables=list(tables))


@functools.cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("cosim.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.filters |= {"cell": _cell, "data_url": _data_url}
    return templates


def _start_of(scenario: dict[str, Any]) -> str:
    text = ""
    for piece in json.JSONEncoder(indent=1, ensure_ascii=False).iterencode(_brief(scenario)):
        if len(text := text + piece) > MOST_SCENARIO_LETTERS:
            return f"{text[:MOST_SCENARIO_LETTERS]}\n... summary.json has the rest."
    return text


def _brief(value: Any) -> Any:
    """A long series gives way to its length."""
    if isinstance(value, dict):
        return {key: _brief(each) for key, each in value.items()}
    is_long = isinstance(value, list) and len(value) > 100
    return f"({len(value):,} values, in summary.json)" if is_long else value


def _data_url(plot: Plot) -> str:
    from cosim.report.canvas import png

    return "data:image/png;base64," + base64.b64encode(png(plot.figure())).decode()


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 6) + 0:.4g}"
    if isinstance(value, datetime) and value == value:  # NaT is a datetime too
        return f"{value:%Y-%m-%d %H:%M}"
    if isinstance(value, int):
        return f"{value:,}"
    return "n/a" if value is None else str(value)
