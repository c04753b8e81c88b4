"""The figures of a site's meter, solar, battery and circuits. docs/results.md defines each."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.base.timeline import HOUR_MS
from cosim.results.uptime import uptime_metrics
from cosim.world.billing import GRID_PRICE
from cosim.world.equipped_site import EquippedSite
from cosim.world.simulation import Simulation
from cosim.world.site import Site

OF_EVERY_METER = ("site_peak_kw", "import_kwh", "export_kwh", "import_cost", "export_revenue")
"""A run has these only if each of its sites has."""
OF_PLAIN_METERS = ("site_bill", "demand_cost", "site_peak_kw")
PEAK_A = "_peak_a"
_ROUNDING_KW = 1e-4


class _Flows:
    """An equipped site's energy, by stretch of its meter's record."""

    def __init__(self, site: EquippedSite) -> None:
        meter, stretches = site.meter, site.meter.stretches
        edges_ms = np.append(0, stretches["end_ms"]).astype(np.int64)
        self.hours, self.slot = np.diff(edges_ms) / HOUR_MS, site.billing.slot_at(edges_ms[:-1])
        self.vehicles_kwh, self.battery_kwh = stretches["vehicles_kwh"], stretches["battery_kwh"]
        self.meter_kwh, self.curtailed_kwh = stretches["meter_kwh"], stretches["curtailed_kwh"]
        self.building_kwh = meter.building_kw[self.slot] * self.hours
        self.solar_kwh = meter.solar_kw[self.slot] * self.hours
        self.import_limit_kwh = meter.import_limit_kw[self.slot] * self.hours
        self.export_limit_kwh = meter.export_limit_kw[self.slot] * self.hours
        self._site = site

    def mean_kw(self, kwh: np.ndarray) -> np.ndarray:
        """By period."""
        return np.bincount(self._site.billing.period[self.slot], kwh) / self._site.timeline.step_h


def meter_metrics(site: Site) -> dict[str, Any]:
    figures = _equipment_metrics(site) if isinstance(site, EquippedSite) else _plain_peak(site)
    bill = site.energy_cost.sum() + site.demand_cost + figures.get("battery_wear_cost", 0.0)
    return {"site_bill": bill, "demand_cost": site.demand_cost} | figures | uptime_metrics([site])


def _plain_peak(site: Site) -> dict[str, Any]:
    """Where the meter was read at each quarter hour, and no export hides in its readings."""
    if site.billing.quarter_hours is None or np.count_nonzero(site.fed_kwh):
        return {}
    first, length_ms = site.billing.quarter_hours
    return {"site_peak_kw": (np.add.reduceat(site.net_kwh, first) * HOUR_MS / length_ms).max()}


def _equipment_metrics(site: EquippedSite) -> dict[str, Any]:
    meter, flows = site.meter, _Flows(site)
    import_kwh, export_kwh = np.maximum(flows.meter_kwh, 0), np.maximum(-flows.meter_kwh, 0)
    over_kwh = np.maximum(import_kwh - flows.import_limit_kwh, export_kwh - flows.export_limit_kwh)
    is_over = over_kwh > _ROUNDING_KW * flows.hours + 1e-9
    figures = {
        "site_peak_kw": meter.peaks.peak_kw.max(),
        "import_kwh": import_kwh.sum(),
        "export_kwh": export_kwh.sum(),
        "import_cost": import_kwh @ site.billing.prices[GRID_PRICE][flows.slot],
        "export_revenue": export_kwh @ meter.export_per_kwh[flows.slot],
        "over_limit_h": flows.hours[is_over].sum(),
        "over_limit_kwh": over_kwh[is_over].sum(),
    }
    if meter.solar_kw.any():
        # Solar serves the site first, so what a battery gives beside it is what is exported.
        made_kwh = flows.solar_kwh - flows.curtailed_kwh
        taken_kwh = np.maximum([flows.building_kwh, flows.vehicles_kwh, flows.battery_kwh], 0)
        exported_kwh = np.clip(made_kwh - taken_kwh.sum(axis=0), 0, export_kwh)
        figures |= {
            "solar_used_kwh": (made_kwh - exported_kwh).sum(),
            "solar_exported_kwh": exported_kwh.sum(),
            "solar_curtailed_kwh": flows.curtailed_kwh.sum(),
        }
    if meter.battery:
        battery, given_kwh = meter.battery.settings, np.maximum(-flows.battery_kwh, 0).sum()
        initial_kwh = battery.initial_soc * battery.capacity_kwh
        figures |= {
            "battery_wear_cost": given_kwh * battery.wear_cost_per_kwh,
            "battery_cycles": given_kwh / battery.discharge_efficiency / battery.capacity_kwh,
            "battery_gained_kwh": meter.battery.stored_kwh - initial_kwh,
        }
    if site.wiring.circuits:
        peak_a, limit_a = site.chargers.peak_a.max(axis=0), site.wiring.limit_a
        shares = peak_a[limit_a > 0] / limit_a[limit_a > 0]
        figures["max_circuit_loading_percent"] = 100 * shares.max(initial=0)
        figures |= dict(zip(_line_names(site), peak_a, strict=True))
    return figures


def _line_names(site: EquippedSite) -> list[str]:
    return [name + PEAK_A for name in site.wiring.limit_names[1:]]


def over_all_sites(
    totals: dict[str, Any], by_site: dict[str, dict[str, float]], simulation: Simulation
) -> dict[str, Any]:
    """The sums of the sites' figures, mended where a sum means nothing."""
    figures = {name: total for name, total in totals.items() if not name.endswith(PEAK_A)}
    for name in OF_EVERY_METER:
        if not all(name in own for own in by_site.values()):
            figures.pop(name, None)
    for name in figures.keys() & {"site_peak_kw", "max_circuit_loading_percent", "over_limit_h"}:
        figures[name] = max(own.get(name, 0.0) for own in by_site.values())
    capacity_kwh = {
        site.name: site.meter.battery.settings.capacity_kwh
        for site in simulation.equipped
        if site.meter.battery
    }
    if capacity_kwh:
        cycled_kwh = sum(by_site[name]["battery_cycles"] * x for name, x in capacity_kwh.items())
        figures["battery_cycles"] = cycled_kwh / sum(capacity_kwh.values())
    return figures | uptime_metrics(simulation.sites)


def without_vehicles_kw(site: EquippedSite) -> np.ndarray:
    """By period, what the meter would read with neither vehicles nor battery."""
    flows = _Flows(site)
    floor_kwh = np.minimum(flows.building_kwh, -flows.export_limit_kwh)
    return flows.mean_kw(np.maximum(flows.building_kwh - flows.solar_kwh, floor_kwh))


def site_columns(site: EquippedSite) -> dict[str, np.ndarray]:
    """Those of the time series, for the equipment that it has."""
    meter, flows, by_stretch = site.meter, _Flows(site), {}
    if meter.building_kw.any():
        by_stretch["building_kw"] = flows.building_kwh
    if meter.solar_kw.any():
        by_stretch |= {"solar_kw": flows.solar_kwh, "curtailed_kw": flows.curtailed_kwh}
    if np.isfinite(meter.import_limit_kw).all():
        by_stretch["import_limit_kw"] = flows.import_limit_kwh
    if np.isfinite(meter.export_limit_kw).all():
        by_stretch["export_limit_kw"] = flows.export_limit_kwh
    columns = {name: flows.mean_kw(kwh) for name, kwh in by_stretch.items()}
    if meter.battery:
        battery, kwh = meter.battery.settings, flows.battery_kwh
        factor = np.where(kwh > 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
        gained_kwh = np.cumsum(flows.mean_kw(kwh * factor)) * site.timeline.step_h
        stored_kwh = battery.initial_soc * battery.capacity_kwh + gained_kwh
        columns["battery_kw"] = flows.mean_kw(kwh)
        columns["battery_kwh"] = stored_kwh.clip(0, battery.capacity_kwh)
    return columns | dict(zip(_line_names(site), site.chargers.peak_a.T, strict=True))


def site_tables(simulation: Simulation) -> dict[str, pd.DataFrame]:
    rows = []
    first_month = pd.Period(simulation.timeline.start.tz_localize(None), "M")
    for site in simulation.equipped:
        if charge_per_kw := simulation.scenario.aggregators[site.name].demand_charge_per_kw:
            peaks = site.meter.peaks
            rows += [
                (site.name, str(first_month + month), kw, per_kw / charge_per_kw, kw * per_kw)
                for month, (kw, per_kw) in enumerate(
                    zip(peaks.peak_kw, peaks.cost_per_kw, strict=True)
                )
            ]
    names = ["aggregator", "month", "peak_kw", "share_of_month", "demand_cost"]
    return {"demand_charges": pd.DataFrame(rows, columns=names)} if rows else {}
