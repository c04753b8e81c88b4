"""Puts a report together as one HTML file."""

import json
from typing import Any

import jinja2

from cosim.report.canvas import house_style
from cosim.report.network import network_plots
from cosim.report.plots import (
    load_plots,
    plan_plots,
    policy_plots,
    regulation_plots,
    shortfall_plots,
    stock_plots,
)
from cosim.report.run_text import caveats, headline_figures, subtitle
from cosim.report.sites import site_plots
from cosim.results.record import RunRecord

RUN_PLOTS = (
    site_plots,
    load_plots,
    plan_plots,
    regulation_plots,
    network_plots,
    shortfall_plots,
    stock_plots,
    policy_plots,
)


def run_report(result: RunRecord) -> str:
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
            plots=[plot for draw in RUN_PLOTS for plot in draw(result)],
            tables={
                "By agent": by_agent,
                "All metrics": [["metric", "value"], *result.metrics.items()],
                "Audit": [["check", "violations"], *summary["audit"]["checks"].items()],
            },
            summary=summary,
        )


def render(*, summary: dict[str, Any], **content: Any) -> str:
    """A page of findings, caveats, plots and tables (lists of rows, the first a header)."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("cosim.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.filters["cell"] = _cell
    return templates.get_template("page.html").render(
        scenario=json.dumps(summary["scenario"], indent=2, ensure_ascii=False),
        versions=", ".join(f"{name} {number}" for name, number in summary["versions"].items()),
        **content,
    )


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 6) + 0:.4g}"
    if isinstance(value, int):
        return f"{value:,}"
    return "n/a" if value is None else str(value)
