"""The tables of a run's report. None grows with the run."""

from collections.abc import Iterator, Sequence
from typing import Any

from cosim.report.grid_text import broken_limits
from cosim.report.parts import Table
from cosim.report.verdict import agent_settings
from cosim.results.record import RunRecord

MOST_ROWS, MOST_AGENT_COLUMNS = 10, 8
AGENT_COLUMNS = (
    "stays_ended",
    "stays_short",
    "energy_unmet_kwh",
    "unserved_swaps",
    "plan_deviation_kwh",
    "ev_peak_kw",
    "energy_cost",
)


def fault_tables(result: RunRecord) -> Iterator[Table]:
    if len(events := result.tables.get("loss_of_load", ())):
        events = result.tables["loss_of_load"].sort_values("energy_not_served_mwh")[::-1]
        columns = ["start", "hours", "energy_not_served_mwh", "peak_shed_mw", "down_mw"]
        yield _worst("Losses of load", columns, events[columns].to_numpy(), "loss_of_load.csv")
    if len(result.tables.get("violations", ())) and len(elements := broken_limits(result)):
        wanted = ("element", "periods", "value", "limit", "unit", "time", "cause")
        columns = [name for name in wanted if name in elements]
        yield _worst("Broken limits", columns, elements[columns].to_numpy(), "violations.csv")


def agent_tables(result: RunRecord) -> Iterator[Table]:
    if len(names := _worst_first(result)) < 2:
        return
    figures, settings = result.summary["agents"], agent_settings(result)
    columns = [key for key in AGENT_COLUMNS if any(figures[name].get(key) for name in names)]
    rows = [
        [name, settings[name]["policy"]["name"], *(figures[name].get(key, "") for key in columns)]
        for name in names
    ]
    yield _worst("By agent", ["agent", "policy", *columns], rows, "agents in summary.json")


def detail_tables(result: RunRecord) -> Iterator[Table]:
    summary, settings = result.summary, agent_settings(result)
    policies = {name: each["policy"]["name"] for name, each in settings.items()} | {
        "dispatcher" if stage == "rolling" else stage: choice["name"]
        for stage, choice in summary["scenario"]["dispatcher"].items()
    }
    shown = _worst_first(result)[:MOST_AGENT_COLUMNS]
    agents = {x: own for x, own in summary["agents"].items() if x in shown or x not in settings}
    metrics = dict.fromkeys(name for own in (result.metrics, *agents.values()) for name in own)
    rows = [["metric", "the run", *agents], ["policy", "", *(policies.get(x, "") for x in agents)]]
    rows += [[x, *(own.get(x, "") for own in (result.metrics, *agents.values()))] for x in metrics]
    caption = f"With {len(shown)} of {len(settings):,} agents. summary.json has all."
    yield Table("All metrics", rows, caption * (len(shown) < len(settings)), folded=True)
    yield Table(
        "Audit", [["check", "violations"], *summary["audit"]["checks"].items()], folded=True
    )


def _worst_first(result: RunRecord) -> list[str]:
    keys = ("energy_unmet_kwh", "unserved_swaps", "plan_deviation_kwh", "ev_peak_kw")
    figures = result.summary["agents"]
    return sorted(
        agent_settings(result), key=lambda x: [-round(figures[x].get(key, 0), 2) for key in keys]
    )


def _worst(title: str, header: Sequence[str], rows: Any, source: str) -> Table:
    some = f"The worst {MOST_ROWS} of {len(rows):,}" if len(rows) > MOST_ROWS else "Worst first"
    return Table(title, [header, *map(list, rows[:MOST_ROWS])], f"{some}. From {source}.")
