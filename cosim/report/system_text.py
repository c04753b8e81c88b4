"""Lost load, outages, plans and regulation in words."""

import pandas as pd

from cosim.base.wording import counted
from cosim.report.amounts import amount, duration, listed, moment, share
from cosim.report.verdict import Verdict, agent_settings, when_most, where_most
from cosim.results.record import RunRecord

PLAN_MISSED_FROM = 0.01
"""Of the planned energy."""


def supply_verdict(result: RunRecord) -> Verdict | None:
    metrics = result.metrics
    if "loss_of_load_h" not in metrics:
        return None
    if not metrics["loss_of_load_events"]:
        series = result.timeseries
        tightest = series.time[(series.available_mw - series.total_load_kw / 1000).idxmin()]
        detail = (
            f"The lowest margin was {_mega(metrics['lowest_margin_mw'], 'W')}, and the tightest "
            f"period began on {moment(tightest)}."
        )
        return Verdict(True, "no load was lost", detail)
    events = result.tables["loss_of_load"]
    worst = events.loc[events.energy_not_served_mwh.idxmax()]
    claim = (
        f"load was lost for {duration(metrics['loss_of_load_h'])} in "
        f"{counted(len(events), 'event')}, and {_mega(metrics['energy_not_served_mwh'], 'Wh')} "
        "was not served"
    )
    why = "Every unit was up, and the load was more than they give."
    if worst.down_mw:
        names = listed(worst.units_down.split(", "))
        why = f"Generators of {_mega(worst.down_mw, 'W')} in all were down then: {names}."
    detail = (
        f"{'The worst' if len(events) > 1 else 'It'} began on {moment(worst.start)} and lasted "
        f"{duration(worst.hours)}, up to {_mega(worst.peak_shed_mw, 'W')} short. {why}"
    )
    if worst.vehicles_mwh:
        did = "drew" if worst.vehicles_mwh > 0 else "gave"
        detail += f" Vehicles {did} {_mega(abs(worst.vehicles_mwh), 'Wh')} during it."
    return Verdict(False, claim, detail)


def balance_verdict(result: RunRecord) -> Verdict | None:
    if (missed_mwh := result.metrics.get("imbalance_mwh") or 0) < 1e-4:
        return None
    return Verdict(False, f"the committed units missed the load by {_mega(missed_mwh, 'Wh')}")


def plan_verdict(result: RunRecord) -> Verdict | None:
    metrics, series = result.metrics, result.timeseries
    if not (planned_kwh := metrics.get("planned_kwh")):
        return None
    if "periods_paused" in result.summary["agents"].get("dispatcher", {}):
        return None  # relief mostly plans what it only allows, and is judged by the load lost
    if (off_kwh := metrics["plan_deviation_kwh"]) <= PLAN_MISSED_FROM * planned_kwh:
        return Verdict(True, f"plans were kept to within {PLAN_MISSED_FROM:.0%}")
    figures = result.summary["agents"]
    by_agent = pd.Series(
        {name: figures[name].get("plan_deviation_kwh", 0.0) for name in agent_settings(result)}
    )
    by_agent = by_agent[by_agent > 1e-6 * off_kwh]
    over_kw = pd.DataFrame({x: series[f"{x}.kw"] - series[f"{x}.plan_kw"] for x in by_agent.index})
    return Verdict(
        False,
        f"power differed from the plans by {share(off_kwh, planned_kwh)}",
        f"Vehicles mostly drew {'more' if over_kw.sum().sum() > 0 else 'less'} than planned. "
        + where_most(result, by_agent.index.to_series(), by_agent)
        + when_most(result, series.time, over_kw.abs().sum(axis=1)),
    )


def regulation_verdict(result: RunRecord) -> Verdict | None:
    metrics = result.metrics
    if not (requested_mwh := metrics.get("regulation_requested_mwh")):
        return None
    if not metrics["regulation_steps_short"]:
        return Verdict(True, "the regulation signal was followed")
    table = result.tables["regulation"]
    worst = table.loc[table.shortfall_mw.abs().idxmax()]
    side = "up" if worst.signal_mw > 0 else "down"
    bought_mw = worst[f"unit_{side}_mw"] + worst[f"vehicle_{side}_mw"]
    why = f"only {_mega(bought_mw, 'W')} had been bought" if bought_mw else "nothing was bought"
    if bought_mw >= abs(worst.signal_mw):
        why = "units and vehicles gave less than had been bought from them"
    missed = share(metrics["regulation_shortfall_mwh"], requested_mwh)
    return Verdict(
        False,
        f"{missed} of the regulation asked for was not delivered",
        f"The worst step, on {moment(worst.time)}, was {_mega(abs(worst.shortfall_mw), 'W')} "
        f"short: {why}.",
    )


def supply(result: RunRecord) -> str:
    metrics = result.metrics
    if "loss_of_load_h" not in metrics:
        return ""
    margin = f"Capacity less load was {_mega(metrics['lowest_margin_mw'], 'W')} at its lowest."
    if not metrics["loss_of_load_events"]:
        return f"No load was lost. {margin}"
    return (
        f"{_mega(metrics['energy_not_served_mwh'], 'Wh')} not served, over "
        f"{duration(metrics['loss_of_load_h'])} in "
        f"{counted(metrics['loss_of_load_events'], 'event')}. {margin}"
    )


def outages(result: RunRecord) -> str:
    if (table := result.tables.get("outages")) is None:
        return ""
    counts = table.groupby("kind", sort=False).size()
    told = [counted(count, f"{kind} outage") for kind, count in counts.items()]
    return f"{listed(told)}. {uptimes(result)}".strip() if told else "Nothing failed."


def uptimes(result: RunRecord) -> str:
    return " ".join(
        f"{what} worked for {share(value, 1)} of their hours."
        for name, what in (("uptime", "Charge points"), ("rack_uptime", "Racks"))
        if (value := result.metrics.get(name)) is not None
    )


def plan(result: RunRecord) -> str:
    metrics = result.metrics
    if not metrics.get("planned_kwh"):
        return ""
    return (
        f"Delivery was {amount(metrics['plan_deviation_kwh'], 'Wh')} off the plans, "
        f"{metrics['plan_deviation_kwh'] / metrics['planned_kwh']:.1%} of the planned energy."
    )


def regulation(result: RunRecord) -> str:
    metrics = result.metrics
    if not metrics.get("regulation_requested_mwh"):
        return ""
    vehicles_mw = metrics["regulation_vehicle_mileage_mw"]
    mileage_mw = vehicles_mw + metrics["regulation_unit_mileage_mw"]
    return (
        f"{amount(1000 * metrics['regulation_shortfall_mwh'], 'Wh')} missed of "
        f"{amount(1000 * metrics['regulation_requested_mwh'], 'Wh')} requested, with "
        f"{metrics['regulation_steps_short']:,} of {len(result.tables['regulation']):,} steps "
        f"short. Vehicles moved {vehicles_mw / (mileage_mw or 1):.0%} of the mileage."
    )


def system(result: RunRecord) -> str:
    metrics, currency = result.metrics, result.summary["scenario"]["prices"]["currency"]
    if metrics.get("system_cost") is None:
        return ""
    text = f"{metrics['system_cost']:,.0f} {currency} in all, {metrics['fuel_cost']:,.0f} for fuel."
    plan = result.summary["agents"]["day_ahead"]
    minutes = result.summary["periods"] * result.summary["scenario"]["time"]["step_minutes"]
    if minutes % 60 == 0 and plan.get("planned_cost") is not None and plan.get("gap") is not None:
        text += (
            f" The plan expected {plan['planned_cost']:,.0f}, within {plan['gap']:.2%} of the best."
        )
    return text


def _mega(value: float, unit: str) -> str:
    return amount(1000 * value, unit)
