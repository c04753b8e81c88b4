"""An equipped site's meter, bill and equipment in words."""

import numpy as np

from cosim.report.amounts import amount, duration, listed, moment
from cosim.report.verdict import Verdict
from cosim.results.record import RunRecord


def equipped_sites(result: RunRecord) -> dict[str, dict]:
    """Each one's figures, by name."""
    agents, settings = result.summary["agents"], result.summary["scenario"]["aggregators"]
    return {
        name: agents[name]
        for name in settings
        if "over_limit_h" in result.metrics and "over_limit_h" in agents[name]
    }


def site_verdict(result: RunRecord) -> Verdict | None:
    sites, series = equipped_sites(result), result.timeseries
    if broken := [name for name, own in sites.items() if own["over_limit_h"]]:
        name = max(broken, key=lambda each: sites[each]["over_limit_kwh"])
        meter_kw = series[f"{name}.meter_kw"]
        beyond_kw = np.maximum(
            meter_kw - series.get(f"{name}.import_limit_kw", np.inf),
            -meter_kw - series.get(f"{name}.export_limit_kw", np.inf),
        )
        detail = (
            f"The building did that by itself, by {amount(sites[name]['over_limit_kwh'], 'Wh')} "
            f"in all, and most on {moment(series.time[beyond_kw.idxmax()])}."
        )
        if others := [each for each in broken if each != name]:
            detail += f" The same happened at {listed(others)}."
        how_long = duration(sites[name]["over_limit_h"])
        return Verdict(False, f"the meter of {name} was beyond its limit for {how_long}", detail)
    if limited := [name for name in sites if f"{name}.import_limit_kw" in series]:
        whose = "the meter" if len(sites) == 1 else "every meter"
        return Verdict(True, f"{whose} kept its limit", meters(result) * (len(limited) == 1))
    return None


def bill_by_part(result: RunRecord) -> str:
    metrics, currency = result.metrics, result.summary["scenario"]["prices"]["currency"]
    parts = {"for energy": metrics["energy_cost"]}
    if "import_cost" in metrics:
        parts = {f"for {amount(metrics['import_kwh'], 'Wh')} imported": metrics["import_cost"]}
    parts |= {
        words: metrics[name]
        for name, words in (
            ("demand_cost", "in demand charges"),
            ("battery_wear_cost", "of the stationary battery's wear"),
        )
        if metrics.get(name)
    }
    text = ", ".join(f"{money:,.2f} {words}" for words, money in parts.items())
    if metrics.get("export_kwh", 0) > 0.05:
        money, energy = metrics["export_revenue"], amount(metrics["export_kwh"], "Wh")
        text += f", {'less' if money >= 0 else 'and'} {abs(money):,.2f} for {energy} exported"
    return f"{metrics['site_bill']:,.2f} {currency} in all: {text}"


def meters(result: RunRecord) -> str:
    sites = equipped_sites(result)
    if not sites:
        return ""
    name = max(sites, key=lambda each: sites[each]["site_peak_kw"])
    where = f", at {name}" if len(sites) < len(result.summary["agents"]) or len(sites) > 1 else ""
    peak = amount(sites[name]["site_peak_kw"], "W")
    return f"The highest quarter hour of import was {peak}{where}." + "".join(
        f" The building of {name} broke the limit by itself for {own['over_limit_h']:,.2f} h, "
        f"by {amount(own['over_limit_kwh'], 'Wh')} in all."
        for name, own in sorted(sites.items(), key=lambda each: -each[1]["over_limit_kwh"])[:3]
        if own["over_limit_h"]
    )


def solar(result: RunRecord) -> str:
    if "solar_used_kwh" not in result.metrics:
        return ""
    parts = {use: result.metrics[f"solar_{use}_kwh"] for use in ("used", "exported", "curtailed")}
    total_kwh = sum(parts.values())
    shares = ", ".join(f"{round(100 * kwh / total_kwh)}% {use}" for use, kwh in parts.items())
    return f"{amount(total_kwh, 'Wh')} available: {shares}."


def battery(result: RunRecord) -> str:
    if "battery_cycles" not in result.metrics:
        return ""
    gained_kwh = result.metrics["battery_gained_kwh"]
    text = f"{result.metrics['battery_cycles']:,.2f} full cycles."
    if abs(gained_kwh) > 0.05:
        side = "more than it began with, which the bill pays for"
        side = side if gained_kwh > 0 else "less than it began with, which came free"
        text += f" It ended with {amount(abs(gained_kwh), 'Wh')} {side}."
    return text


def circuit_peaks(result: RunRecord) -> list[tuple[str, str, str, float, float]]:
    """Site, circuit, its fullest line, and that line's highest and permitted A. Fullest first."""
    found = []
    for name, own in equipped_sites(result).items():
        circuits = result.summary["scenario"]["aggregators"][name]["circuits"]
        for circuit, settings in circuits.items():
            peak_a = {line: own[f"{circuit}.{line}_peak_a"] for line in ("L1", "L2", "L3")}
            line = max(peak_a, key=lambda each: round(peak_a[each], 6))
            found.append((name, circuit, line, peak_a[line], settings["limit_a"]))
    return sorted(found, key=lambda each: -round(each[3] / (each[4] or 1), 6))


def circuits(result: RunRecord) -> str:
    peaks, has_several = circuit_peaks(result), len(equipped_sites(result)) > 1
    told = [
        f"{f'{site}.' * has_several}{circuit} {peak_a:,.1f} of {limit_a:g} A on {line}"
        for site, circuit, line, peak_a, limit_a in peaks[:4]
    ]
    return f"The fullest lines: {', '.join(told)}." if told else ""
