"""An equipped site's meter, bill and equipment in words."""

from cosim.report.amounts import amount
from cosim.results.record import RunRecord


def equipped_sites(result: RunRecord) -> dict[str, dict]:
    """Each one's figures, by name."""
    agents, settings = result.summary["agents"], result.summary["scenario"]["aggregators"]
    return {
        name: agents[name]
        for name in settings
        if "over_limit_h" in result.metrics and "over_limit_h" in agents[name]
    }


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
        for name, own in sites.items()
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
