"""A run's figures. docs/results.md defines each."""

from collections import Counter
from typing import Any

import numpy as np

from cosim.base.timeline import HOUR_MS
from cosim.policy.calls import PolicyCaller
from cosim.policy.findings import Findings
from cosim.results.adequacy import adequacy_metrics
from cosim.results.grid import grid_metrics
from cosim.results.regulation import commitment_metrics
from cosim.results.sites import OF_PLAIN_METERS, meter_metrics, over_all_sites, without_vehicles_kw
from cosim.results.stays import SHORT_FROM_KWH, StayAccounts
from cosim.results.swaps import swap_metrics
from cosim.world.aggregator import AggregatorSite, Outcome
from cosim.world.equipped_site import EquippedSite
from cosim.world.settlement import Settlement
from cosim.world.simulation import Simulation
from cosim.world.site import Site
from cosim.world.station import StationSite

Metrics = dict[str, float | None]

_WHOLE = (int, np.integer)
STAY_METRICS = (
    "energy_requested_kwh",
    "energy_delivered_kwh",
    "energy_unmet_kwh",
    "energy_pending_kwh",
    "stays",
    "stays_ended",
    "stays_short",
    "no_shows",
    "turned_away",
    "avoidable_unmet_kwh",
    "tight_limit_unmet_kwh",
    "stays_below_arrival",
    "charged_elsewhere_kwh",
)


def site_metrics(site: Site, simulation: Simulation) -> dict[str, float]:
    """One agent's figures. `run_metrics` adds them up, but for peaks and ratios."""
    ledger, visits, step_h = site.chargers.ledger, site.chargers.visits, site.timeline.step_h
    planned = ~np.isnan(site.plan_kw)
    replacement_cost = site.chargers.batteries["replacement_cost"][visits["battery"]]
    figures = {
        "ev_peak_kw": site.power_kw.max(),
        "charged_kwh": np.maximum(ledger["grid_kwh"], 0.0).sum(),
        "discharged_kwh": np.maximum(-ledger["grid_kwh"], 0).sum(),
        "clipped_kwh": ledger["refused_kw"] @ ((ledger["end_ms"] - ledger["start_ms"]) / HOUR_MS),
        "energy_cost": site.energy_cost.sum(),
        "wear_cost": visits["wear"] @ replacement_cost,
    }
    if isinstance(site, EquippedSite):
        figures["clipped_kwh"] += site.meter.battery_clipped_kwh
    figures |= {name: np.float64(value) for name, value in meter_metrics(site).items()}
    if np.count_nonzero(planned):
        figures["planned_kwh"] = np.abs(site.plan_kw[planned]).sum() * step_h
        figures["plan_deviation_kwh"] = np.abs(site.plan_kw - site.power_kw)[planned].sum() * step_h
    if isinstance(site, AggregatorSite):
        figures = _stay_metrics(site) | figures | _payoffs(site, simulation.settlements[site.name])
    elif isinstance(site, StationSite):
        figures = swap_metrics(site) | figures
    return {name: int(x) if isinstance(x, _WHOLE) else float(x) for name, x in figures.items()}


def with_findings(caller: PolicyCaller, figures: dict[str, float]) -> tuple[Findings, Metrics]:
    """A policy's findings, and its agent's figures with its own.

    Policies were free to use some names before we did, and keep them.
    """
    reserved = {name: value for name, value in figures.items() if name not in OF_PLAIN_METERS}
    findings = caller.findings(reserved)
    return findings, {**findings.metrics, **figures, **findings.metrics}


def _payoffs(site: AggregatorSite, settlement: Settlement) -> dict[str, np.generic]:
    paid = settlement.side_payment.sum()
    wear_cost = settlement.wear_cost.sum() if site.counts_wear else 0.0
    return {
        "side_payments": paid,
        "aggregator_payoff": np.float64(settlement.aggregator_receives),
        "drivers_payoff": paid - settlement.bill.sum() - wear_cost,
    }


def _stay_metrics(site: AggregatorSite) -> dict[str, Any]:
    accounts = StayAccounts.of(site)
    avoidable_kwh = accounts.avoidable_kwh.sum()
    by_outcome = np.bincount(accounts.outcome, minlength=len(Outcome)).tolist()
    values = (
        accounts.requested_kwh.sum(),
        accounts.delivered_kwh.sum(),
        accounts.shortfall_kwh.sum(),
        accounts.pending_kwh.sum(),
        len(accounts.outcome) - by_outcome[Outcome.NO_SHOW],
        by_outcome[Outcome.LEFT] + by_outcome[Outcome.TURNED_AWAY],
        np.count_nonzero(accounts.shortfall_kwh > SHORT_FROM_KWH),
        by_outcome[Outcome.NO_SHOW],
        by_outcome[Outcome.TURNED_AWAY],
        avoidable_kwh,
        avoidable_kwh if avoidable_kwh and accounts.full_power.breaks_limit() else 0.0,
        np.count_nonzero(accounts.is_below_arrival),
        accounts.charged_elsewhere_kwh.sum(),
    )
    return dict(zip(STAY_METRICS, values, strict=True))


def run_metrics(simulation: Simulation, by_site: dict[str, dict[str, float]]) -> Metrics:
    totals: Counter[str] = Counter(dict.fromkeys(STAY_METRICS, 0))
    for figures in by_site.values():
        totals.update(figures)
    periods = simulation.timeline.periods
    metrics: Metrics = over_all_sites(totals, by_site, simulation)
    metrics["ev_peak_kw"] = float(simulation.ev_kw.max())
    base_kw = simulation.conditions.base_load_kw[:periods]
    alone_kw = sum((without_vehicles_kw(site) for site in simulation.equipped), base_kw)
    if base_kw.any() or alone_kw.any():
        metrics |= _load_shape("base_", alone_kw) | _load_shape("", base_kw + simulation.meter_kw)
    if simulation.supply:
        metrics |= adequacy_metrics(simulation.supply)
    if simulation.network:
        metrics |= grid_metrics(simulation)
    if simulation.day_ahead:
        metrics |= commitment_metrics(simulation)
    return metrics


def _load_shape(prefix: str, load_kw: np.ndarray) -> Metrics:
    peak_kw = float(load_kw.max())
    variance_mw2 = float(np.var(load_kw / 1000, ddof=1)) if len(load_kw) > 1 else None
    return {
        f"{prefix}peak_kw": peak_kw,
        f"{prefix}peak_valley_ratio": float(np.ptp(load_kw)) / peak_kw if peak_kw > 0 else None,
        f"{prefix}load_variance_mw2": variance_mw2,
    }
