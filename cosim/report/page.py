"""Puts a report together as one HTML file, or its opening for a notebook."""

import base64
import functools
import json
from collections.abc import Iterable
from typing import Any

import jinja2

from cosim.report.parts import Finding, Opening, Plot, Table
from cosim.report.run_text import caveats, headline_figures, subtitle
from cosim.results.record import RunRecord


def run_report(result: RunRecord) -> str:
    from cosim.report import plots
    from cosim.report.canvas import house_style
    from cosim.report.network import network_plots
    from cosim.report.sites import site_plots

    drawings = (
        site_plots,
        plots.load_plots,
        plots.plan_plots,
        plots.regulation_plots,
        network_plots,
        plots.shortfall_plots,
        plots.stock_plots,
        plots.policy_plots,
    )
    summary, scenario = result.summary, result.summary["scenario"]
    agents = summary["agents"]
    policies = {
        name: agent["policy"]["name"]
        for name, agent in (scenario["aggregators"] | scenario["stations"]).items()
    } | {
        "dispatcher" if stage == "rolling" else stage: choice["name"]
        for stage, choice in scenario["dispatcher"].items()
    }
    names = dict.fromkeys(name for figures in agents.values() for name in figures)
    by_agent = [["", *agents], ["policy", *(policies.get(agent, "") for agent in agents)]]
    by_agent += [[name, *(figures.get(name, "") for figures in agents.values())] for name in names]
    with house_style():
        return render(
            title=scenario["name"],
            description=scenario["description"],
            subtitle=subtitle(result),
            findings=headline_figures(result),
            caveats=caveats(result),
            plots=[plot for draw in drawings for plot in draw(result)],
            tables={
                "By agent": by_agent,
                "All metrics": [["metric", "value"], *result.metrics.items()],
                "Audit": [["check", "violations"], *summary["audit"]["checks"].items()],
            },
            summary=summary,
        )


def render(*, summary: dict[str, Any], **old: Any) -> str:
    opening = Opening(
        title=old["title"],
        subtitle=old["subtitle"],
        description=old["description"],
        answer=[],
        warnings=[text for topic, text in old["findings"] if topic == "WARNING"],
        findings=[Finding(*each) for each in old["findings"] if each[0] != "WARNING"],
        notes=old["caveats"],
    )
    leading = [Table(*each) for each in old.get("leading_tables", {}).items()]
    folded = [Table(name, rows, folded=True) for name, rows in old["tables"].items()]
    return report_html(opening, [*leading, *old["plots"], *folded], summary)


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
        scenario=json.dumps(summary["scenario"], indent=2, ensure_ascii=False),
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


def _data_url(plot: Plot) -> str:
    from cosim.report.canvas import png

    return "data:image/png;base64," + base64.b64encode(png(plot.figure())).decode()


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 6) + 0:.4g}"
    if isinstance(value, int):
        return f"{value:,}"
    return "n/a" if value is None else str(value)
