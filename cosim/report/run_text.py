"""A result in words."""

from collections.abc import Callable
from datetime import datetime

from cosim.base.wording import counted
from cosim.report import driver_text, grid_text, site_text, system_text
from cosim.report.amounts import amount, listed
from cosim.report.answer import answer
from cosim.report.assumptions import audit_warnings, caveats, caveats_by_topic, provisos
from cosim.report.parts import Finding, Opening
from cosim.report.verdict import agent_settings
from cosim.report.warning_notes import warnings_in
from cosim.results.record import RunRecord


def run_opening(result: RunRecord) -> Opening:
    told = headline_figures(result)
    texts = {topic: text for topic, text in told if topic != "WARNING"}
    beside = caveats_by_topic(result, caveats(result), texts)
    tone, paragraphs = answer(result)
    doubts = [text for topic, text in told if topic == "WARNING"]
    return Opening(
        title=result.summary["scenario"]["name"],
        description=result.summary["scenario"]["description"],
        subtitle=subtitle(result) + _policies(result),
        answer=paragraphs,
        tone="plain" if doubts and tone == "good" else tone,
        provisos=provisos(result),
        warnings=doubts,
        findings=[
            Finding(topic, text, _sources(result, TOPICS[topic][1]), beside[topic])
            for topic, text in texts.items()
        ],
        notes=beside[""],
    )


def subtitle(result: RunRecord) -> str:
    summary = result.summary
    minutes = summary["scenario"]["time"]["step_minutes"]
    days = summary["periods"] * minutes / 1440
    start = datetime.fromisoformat(summary["start"])
    # Days are the clock's, though a change makes one an hour longer or shorter.
    asked = summary["scenario"]["time"]["days"] or round(days)
    if start.tzinfo and asked >= 1 and abs(days - asked) * 1440 < 60 + minutes:
        days = asked
    days = round(days, 2) if round(days, 2) % 1 else round(days)
    return (
        f"{counted(days, 'day')} from {start:%Y-%m-%d %H:%M}, "
        f"{minutes}-minute periods, seed {summary['seed']}"
        + (f", run {summary['run']}" if summary.get("run") else "")
    )


def headline_figures(result: RunRecord) -> list[tuple[str, str]]:
    """What matters most, as a topic and a sentence."""
    told = [(topic, text) for topic, (tell, _) in TOPICS.items() if (text := tell(result))]
    return warnings_in(audit_warnings(result) + result.summary["notes"]) + told


def _policies(result: RunRecord) -> str:
    names = list(dict.fromkeys(x["policy"]["name"] for x in agent_settings(result).values()))
    return f", {'policies' if names[1:] else 'policy'} {listed(names)}" if names else ""


def _sources(result: RunRecord, names: str) -> list[str]:
    """Those that this result has: metrics, tables, and other parts of the summary."""
    known = {*result.metrics, *result.summary, *(f"{name}.csv" for name in result.tables)}
    return [name for name in names.split() if name.split(".")[0] in known or name in known]


def _load(result: RunRecord) -> str:
    metrics = result.metrics
    if not agent_settings(result):
        return f"It peaked at {amount(result.timeseries.total_load_kw.max(), 'W')}."
    text = f"Vehicles peaked at {amount(metrics['ev_peak_kw'], 'W')}."
    if metrics.get("base_peak_kw"):
        them = "them and the battery," if "battery_cycles" in metrics else "them"
        text += (
            f" The total peak is {amount(metrics['peak_kw'], 'W')} with {them} and "
            f"{amount(metrics['base_peak_kw'], 'W')} without"
        )
        if metrics["base_load_variance_mw2"]:
            change = metrics["load_variance_mw2"] / metrics["base_load_variance_mw2"] - 1
            text += f". They change the load's variance by {change:+.1%}"
        text += "."
    return text


def _cost(result: RunRecord) -> str:
    metrics, currency = result.metrics, result.summary["scenario"]["prices"]["currency"]
    if "energy_cost" not in metrics or not agent_settings(result):
        return ""
    text = f"{metrics['energy_cost']:,.2f} {currency} for energy at the scenario's prices"
    if site_text.equipped_sites(result):
        text = site_text.bill_by_part(result)
        if metrics["wear_cost"]:
            text += f". Wear of vehicles' batteries cost a further {metrics['wear_cost']:,.2f}"
    elif metrics["wear_cost"]:
        text += f", and {metrics['wear_cost']:,.2f} of battery wear"
    pending_kwh = metrics["energy_pending_kwh"] + metrics.get("swap_pending_kwh", 0)
    if pending_kwh > 0.05:
        text += f". That leaves out {amount(pending_kwh, 'Wh')} that batteries lack at the end"
    if (elsewhere_kwh := metrics.get("charged_elsewhere_kwh", 0)) > 0.05:
        text += f". Drivers had to charge {amount(elsewhere_kwh, 'Wh')} elsewhere, at no cost here"
    return text + "."


def _checks(result: RunRecord) -> str:
    summary = result.summary
    return (
        f"{counted(summary['audit']['violations'], 'audit violation')}, "
        f"{counted(summary['solver']['fallbacks'], 'solver fallback')}. "
        f"Simulated in {summary['timing']['simulate_s']:.1f} s."
    )


TOPICS: dict[str, tuple[Callable[[RunRecord], str], str]] = {
    "Supply": (
        system_text.supply,
        "energy_not_served_mwh loss_of_load_h loss_of_load_events lowest_margin_mw "
        "loss_of_load.csv",
    ),
    "Grid": (
        grid_text.grid,
        "periods_voltage_violated periods_overloaded periods_unit_limit_violated "
        "periods_not_converged min_voltage_pu max_voltage_pu max_loading_percent",
    ),
    "First limit": (grid_text.first_limit, "limiting violations.csv"),
    "Drivers": (
        driver_text.drivers,
        "energy_delivered_kwh energy_requested_kwh stays_short stays_ended energy_unmet_kwh "
        "stays_below_arrival energy_pending_kwh",
    ),
    "Shortfall": (driver_text.shortfall, "avoidable_unmet_kwh tight_limit_unmet_kwh sessions.csv"),
    "Swaps": (
        driver_text.swaps,
        "swaps_served swaps_requested unserved_swaps swap_wait_h swaps.csv",
    ),
    "Outages": (system_text.outages, "outages.csv uptime rack_uptime"),
    "Plan": (system_text.plan, "plan_deviation_kwh planned_kwh timeseries.csv"),
    "Load": (_load, "ev_peak_kw peak_kw base_peak_kw load_variance_mw2 base_load_variance_mw2"),
    "Meter": (site_text.meters, "agents.NAME.site_peak_kw over_limit_h over_limit_kwh"),
    "Solar": (site_text.solar, "solar_used_kwh solar_exported_kwh solar_curtailed_kwh"),
    "Battery": (site_text.battery, "battery_cycles battery_gained_kwh"),
    "Circuits": (site_text.circuits, "agents.NAME.CIRCUIT.LINE_peak_a"),
    "Regulation": (
        system_text.regulation,
        "regulation_shortfall_mwh regulation_requested_mwh regulation_steps_short "
        "regulation_vehicle_mileage_mw regulation_unit_mileage_mw regulation.csv",
    ),
    "Cost": (
        _cost,
        "site_bill energy_cost import_cost import_kwh demand_cost battery_wear_cost export_revenue "
        "export_kwh wear_cost energy_pending_kwh swap_pending_kwh charged_elsewhere_kwh",
    ),
    "System": (system_text.system, "system_cost fuel_cost agents.day_ahead"),
    "Checks": (_checks, "audit.violations solver.fallbacks timing.simulate_s"),
}
"""What tells each finding, and where its numbers are."""
