"""A result in words."""

from datetime import datetime

from cosim.base.wording import counted
from cosim.report import grid_text, site_text
from cosim.report.amounts import amount
from cosim.report.warning_notes import warnings_in, without_warnings
from cosim.results.record import RunRecord
from cosim.results.stays import SHORT_FROM_KWH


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
    )


def headline_figures(result: RunRecord) -> list[tuple[str, str]]:
    """What matters most, as a topic and a sentence."""
    topics = {
        "Drivers": _drivers,
        "Shortfall": _shortfall,
        "Swaps": _swaps,
        "Plan": _plan,
        "Load": _load,
        "Meter": site_text.meters,
        "Solar": site_text.solar,
        "Battery": site_text.battery,
        "Circuits": site_text.circuits,
        "Grid": _grid,
        "First limit": grid_text.first_limit,
        "Regulation": _regulation,
        "Cost": _cost,
        "System": _system,
        "Checks": _checks,
    }
    told = [(topic, sentence) for topic, tell in topics.items() if (sentence := tell(result))]
    return warnings_in(result.summary["notes"]) + told


def caveats(result: RunRecord) -> list[str]:
    """What a reader must know before quoting the figures."""
    summary, metrics = result.summary, result.metrics
    found = []
    if summary["audit"]["violations"]:
        failed = ", ".join(check for check, count in summary["audit"]["checks"].items() if count)
        found.append(
            f"The audit failed ({failed}). This is a fault in v2g-cosim: do not use these figures."
        )
    if count := metrics.get("periods_not_converged"):
        found.append(
            f"The power flow did not converge in {counted(count, 'period')}, for which there "
            "are no grid values."
        )
    found += grid_text.blame(result)
    found += [
        f"Fallback in {counted(count, 'solve')}, {reason}."
        for reason, count in summary["solver"]["reasons"].items()
    ]
    if metrics.get("clipped_kwh", 0) > max(0.1, 1e-3 * metrics.get("charged_kwh", 0)):
        clipped = amount(metrics["clipped_kwh"], "Wh")
        found.append(
            f"Policies asked for {clipped} beyond ratings and site limits, which was clipped."
        )
    return found + without_warnings(summary["notes"])


def _drivers(result: RunRecord) -> str:
    metrics = result.metrics
    if not metrics["stays"]:
        return ""
    text = (
        f"{amount(metrics['energy_delivered_kwh'], 'Wh')} delivered of "
        f"{amount(metrics['energy_requested_kwh'], 'Wh')} requested. "
        f"{metrics['stays_short']:,} of {counted(metrics['stays_ended'], 'ended stay')} "
        f"{'was' if 1 in (metrics['stays_short'], metrics['stays_ended']) else 'were'} short"
    )
    if metrics["stays_short"]:
        text += f", by {amount(metrics['energy_unmet_kwh'], 'Wh')}"
    if count := metrics.get("stays_below_arrival"):
        text += f". {counted(count, 'stay')} ended with less charge than on arrival"
    if metrics["energy_pending_kwh"] > 0.05:
        text += f". {amount(metrics['energy_pending_kwh'], 'Wh')} was still to come at the end"
    return text + "."


def _shortfall(result: RunRecord) -> str:
    """Whose doing it is."""
    metrics = result.metrics
    if not metrics["stays_short"]:
        return ""
    short = result.sessions[result.sessions.shortfall_kwh > SHORT_FROM_KWH]
    rest_kwh = short.shortfall_kwh - short.get("avoidable_unmet_kwh", 0)
    cause = f"main cause: {rest_kwh.groupby(short.shortfall_cause).sum().idxmax()}"
    if "avoidable_unmet_kwh" not in metrics:
        return f"The release that made this result did not measure the policy's part ({cause})."
    avoidable_kwh, unmet_kwh = metrics["avoidable_unmet_kwh"], metrics["energy_unmet_kwh"]
    if avoidable_kwh <= SHORT_FROM_KWH:
        return f"The policy caused none of it: full power from plug-in does no better ({cause})."

    shared_kwh = metrics["tight_limit_unmet_kwh"]
    own_kwh, spared = avoidable_kwh - shared_kwh, int((rest_kwh <= SHORT_FROM_KWH).sum())
    limit = "A limit" if "max_circuit_loading_percent" in metrics else "The site limit"
    parts = {
        "The policy caused {}.": own_kwh,
        f"{limit} and the policy together caused {{}}: the limit is too low to give "
        "everyone full power.": shared_kwh,
    }
    sentences = [
        sentence.format(f"{amount(kwh, 'Wh')} ({kwh / unmet_kwh:.0%})")
        for sentence, kwh in parts.items()
        if kwh > SHORT_FROM_KWH / 2
    ]
    if spared == len(short):
        return " ".join([*sentences, "At full power from plug-in, nobody would be short."])
    rest = (
        f"At full power from plug-in, {counted(len(short) - spared, 'stay')} would still be "
        f"short, by {amount(unmet_kwh - avoidable_kwh, 'Wh')} ({cause})."
    )
    return " ".join([*sentences, rest])


def _swaps(result: RunRecord) -> str:
    metrics = result.metrics
    if not metrics.get("swaps_requested"):
        return ""
    minutes = 60 * metrics["swap_wait_h"] / metrics["swaps_requested"]
    return (
        f"{metrics['swaps_served']:,} of {metrics['swaps_requested']:,} served, and "
        f"{metrics['unserved_swaps']:,} gave up. The mean wait was {minutes:.1f} min."
    )


def _plan(result: RunRecord) -> str:
    metrics = result.metrics
    if not metrics.get("planned_kwh"):
        return ""
    return (
        f"Delivery was {amount(metrics['plan_deviation_kwh'], 'Wh')} off the plans, "
        f"{metrics['plan_deviation_kwh'] / metrics['planned_kwh']:.1%} of the planned energy."
    )


def _load(result: RunRecord) -> str:
    metrics = result.metrics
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


def _grid(result: RunRecord) -> str:
    metrics = result.metrics
    if "periods_not_converged" not in metrics:
        return ""
    counts = {
        "voltage outside limits": metrics["periods_voltage_violated"],
        "overload": metrics["periods_overloaded"],
        "a unit outside limits": metrics["periods_unit_limit_violated"],
        "no convergence": metrics["periods_not_converged"],
    }
    broken = ", ".join(f"{what} in {count}" for what, count in counts.items() if count)
    text = (
        f"Of {counted(result.summary['periods'], 'period')}: {broken}."
        if broken
        else "Within limits throughout."
    )
    if metrics["min_voltage_pu"] is not None:
        text += f" Voltage {metrics['min_voltage_pu']:.3f} to {metrics['max_voltage_pu']:.3f} pu"
        loading = metrics["max_loading_percent"]
        text += f", loading up to {loading:.1f}%." if loading else "; no branch has a rating."
    return text


def _regulation(result: RunRecord) -> str:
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


def _system(result: RunRecord) -> str:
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


def _cost(result: RunRecord) -> str:
    metrics, currency = result.metrics, result.summary["scenario"]["prices"]["currency"]
    if "energy_cost" not in metrics:
        return ""
    text = f"{metrics['energy_cost']:,.2f} {currency} for energy at the scenario's prices"
    if site_text.equipped_sites(result):
        text = site_text.bill_by_part(result)
        if metrics["wear_cost"]:
            text += f". Vehicles' batteries wore by a further {metrics['wear_cost']:,.2f}"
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
