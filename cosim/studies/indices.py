"""A study's indices, and how each comes from the columns of its runs."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cosim.base.errors import InputError, suggestion
from cosim.studies import statistics
from cosim.studies.statistics import Estimate


@dataclass(frozen=True)
class Index:
    """The mean of `column`; or, with `trials`, the probability that it counts."""

    column: str
    trials: str | None = None
    is_good: bool = False
    label: str = ""
    least: float = -math.inf
    """No run can give less, so no interval reaches below it."""
    needs_every_run: bool = False
    """Whether a run has it may depend on its luck, so those that have it are no fair sample."""
    unseen: str | float | None = None
    """For a rare amount: the size of one that no run may have shown, or the column with it."""
    most: str | None = None
    """For a rare amount: the column with the most that a run could give."""
    is_uptime: bool = False
    """Whether it is a share of which the rest is a rare amount."""

    def applies_to(self, runs: pd.DataFrame) -> bool:
        if self.column not in runs or not runs[self.column].notna().any():
            return False
        if self.needs_every_run and runs[self.column].isna().any():
            return False
        return self.trials is None or bool(runs[self.trials].sum() > 0)

    def by_run(self, runs: pd.DataFrame) -> pd.Series:
        return runs[self.column] / (runs[self.trials].replace(0, np.nan) if self.trials else 1)

    def estimate(self, runs: pd.DataFrame, confidence: float) -> Estimate:
        if self.trials:
            return statistics.probability(*self._counts(runs), confidence)
        values = self._values(runs)
        if self.is_uptime:
            down = statistics.rare_mean((1 - values).clip(min=0), 1.0, confidence)
            return Estimate(1 - down.value, max(1 - down.high, 0.0), 1 - down.low)
        if self.unseen is not None:
            return self._capped(statistics.rare_mean(values, self._unseen(runs), confidence), runs)
        if self.least == 0 and np.count_nonzero(values) < len(values) / 2:
            return statistics.rare_mean(values.clip(min=0), 0.0, confidence)
        return self._bounded(statistics.mean(values, confidence))

    def tails(self, runs: pd.DataFrame, confidence: float) -> dict[str, Estimate]:
        values = self._values(runs)
        worst = (
            self._bounded(statistics.cvar_95(values, confidence))
            if self.unseen is None
            else self._capped(statistics.rare_cvar_95(values, self._unseen(runs), confidence), runs)
        )
        return {"p95": statistics.percentile_95(values, confidence), "cvar95": worst}

    def difference(self, runs: pd.DataFrame, others: pd.DataFrame, confidence: float) -> Estimate:
        """This index in `runs` less in `others`, over the run numbers that both have."""
        runs, others = runs.set_index("run").align(others.set_index("run"), join="inner", axis=0)
        if self.trials:
            return statistics.probability_difference(
                *self._counts(runs), *self._counts(others), confidence
            )
        differences = (runs[self.column] - others[self.column]).dropna().to_numpy(float)
        if self.unseen is None:
            return statistics.mean(differences, confidence)
        unseen = max(self._unseen(runs), self._unseen(others))
        return statistics.rare_difference(differences, confidence, unseen)

    def _unseen(self, runs: pd.DataFrame) -> float:
        return float(runs[self.unseen].max() if isinstance(self.unseen, str) else self.unseen or 0)

    def _capped(self, estimate: Estimate, runs: pd.DataFrame) -> Estimate:
        most = float(runs[self.most].max()) if self.most else math.inf
        return (
            estimate._replace(high=max(most, estimate.value)) if estimate.high > most else estimate
        )

    def _values(self, runs: pd.DataFrame) -> np.ndarray:
        return runs[self.column].dropna().to_numpy(float)

    def _bounded(self, estimate: Estimate) -> Estimate:
        return estimate._replace(low=self.least) if estimate.low < self.least else estimate

    def _counts(self, runs: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        hits, trials = runs[[self.column, self.trials]].astype(float).fillna(0).to_numpy().T
        return hits, trials


INDICES = {
    "loss_of_load_h": Index(
        "loss_of_load_h", label="Loss of load, h", least=0.0, unseen="one_outage_h", most="run_h"
    ),
    "energy_not_served_mwh": Index(
        "energy_not_served_mwh", label="Energy not served, MWh", least=0.0, unseen="one_outage_mwh"
    ),
    "loss_of_load_events": Index(
        "loss_of_load_events", label="Losses of load", least=0.0, unseen=1.0
    ),
    "loss_of_load_run_probability": Index(
        "any_load_lost", "adequacy_runs", label="Run with a loss of load"
    ),
    "uptime": Index("uptime", is_good=True, label="Charge points' uptime", is_uptime=True),
    "rack_uptime": Index("rack_uptime", is_good=True, label="Swap racks' uptime", is_uptime=True),
    "delivery_probability": Index(
        "periods_delivered", "periods_planned", True, "Plan delivered in a period"
    ),
    "full_delivery_probability": Index(
        "all_delivered", "any_planned", True, "Plan delivered in every period"
    ),
    "energy_not_delivered_kwh": Index(
        "energy_not_delivered_kwh", label="Planned energy not delivered, kWh", least=0.0
    ),
    "short_stay_probability": Index("stays_short", "stays_ended", label="Driver left short"),
    "energy_unmet_kwh": Index("energy_unmet_kwh", label="Drivers' unmet energy, kWh", least=0.0),
    "avoidable_unmet_kwh": Index(
        "avoidable_unmet_kwh", label="Unmet energy that full power avoids, kWh", least=0.0
    ),
    "stays_below_arrival": Index(
        "stays_below_arrival", label="Stays that end below their arrival charge", least=0.0
    ),
    "charged_elsewhere_kwh": Index(
        "charged_elsewhere_kwh", label="Energy charged elsewhere, kWh", least=0.0
    ),
    "stock_out_probability": Index(
        "stock_outs", "swaps_requested", label="No full battery on arrival"
    ),
    "unserved_swap_probability": Index(
        "unserved_swaps", "swaps_requested", label="Swap driver gave up"
    ),
    "mean_swap_wait_h": Index("mean_swap_wait_h", label="Mean wait for a swap, h", least=0.0),
    "regulation_shortfall_mwh": Index(
        "regulation_shortfall_mwh", label="Regulation shortfall, MWh", least=0.0
    ),
    "violation_day_probability": Index("days_unsafe", "grid_days", label="Day with a violation"),
    "vehicle_violation_day_probability": Index(
        "days_unsafe_by_vehicles", "grid_days", label="Day on which vehicles cause or worsen one"
    ),
    "voltage_violation_day_probability": Index(
        "days_voltage_unsafe", "grid_days", label="Day with a voltage violated"
    ),
    "overload_day_probability": Index(
        "days_loading_unsafe", "grid_days", label="Day with a branch overloaded"
    ),
    "voltage_violation_probability": Index(
        "periods_voltage_unsafe", "grid_periods", label="Voltage violated in a period"
    ),
    "overload_probability": Index(
        "periods_loading_unsafe", "grid_periods", label="Branch overloaded in a period"
    ),
    "energy_cost": Index("energy_cost", label="Cost of energy at the meters"),
    "site_bill": Index("site_bill", label="Whole bill: energy, demand and stationary wear"),
    "demand_cost": Index("demand_cost", label="Demand charges", least=0.0),
    "site_peak_kw": Index(
        "site_peak_kw", label="Highest quarter hour of import, kW", least=0.0, needs_every_run=True
    ),
    "over_limit_h": Index("over_limit_h", label="Time beyond a site's limit, h", least=0.0),
    "solar_curtailed_kwh": Index("solar_curtailed_kwh", label="Solar curtailed, kWh", least=0.0),
    "battery_cycles": Index("battery_cycles", label="Stationary battery's cycles", least=0.0),
    "battery_gained_kwh": Index(
        "battery_gained_kwh", label="Stationary battery's gain by the end, kWh"
    ),
    "energy_pending_kwh": Index(
        "energy_pending_kwh", label="Drivers' energy still to buy at the end, kWh", least=0.0
    ),
    "swap_pending_kwh": Index(
        "swap_pending_kwh", label="Stations' energy still to buy at the end, kWh", least=0.0
    ),
    "side_payments": Index("side_payments", label="Payments to drivers beyond the tariff"),
    "ev_peak_kw": Index("ev_peak_kw", label="Vehicles' peak, kW"),
    "load_variance_mw2": Index("load_variance_mw2", label="Variance of total load, MW²", least=0.0),
}

SITE_INDICES = ("site_bill", "demand_cost", "site_peak_kw")
"""A study's tables have these only if some site is not plain."""

LATER_INDICES = ("avoidable_unmet_kwh", "stays_below_arrival", "charged_elsewhere_kwh")
"""Every run gives these, but for one that an earlier release stored."""


def find_index(name: str, runs: pd.DataFrame) -> Index:
    """One of INDICES, the same for one agent (`AGENT.INDEX`), or the mean of any column."""
    agent, dot, short = name.rpartition(".")
    index = Index(name, label=name, least=0.0 if short == "wear_cost" else -math.inf)
    if short in INDICES:
        whole = INDICES[short]
        prefix = agent + dot
        index = replace(
            whole, column=prefix + whole.column, trials=whole.trials and prefix + whole.trials
        )
    numeric = runs[runs.status == "ok"].select_dtypes("number")
    if len(runs) and not (runs.status == "ok").any():
        raise InputError(
            f"every run failed, so there is no {name}. The first: {runs.error.iloc[0]}"
        )
    is_by_day = index.trials == "grid_days" and "grid_periods" in numeric
    if is_by_day and "grid_days" in numeric and not numeric.grid_days.any():
        raise InputError(
            f"{name} counts whole days, and a run has none. Set time.days to 1 or more."
        )
    if (short in LATER_INDICES and len(runs) and short not in numeric) or (
        is_by_day and "grid_days" not in numeric
    ):
        raise InputError(
            f"the runs of this study were stored by a release that did not measure {short}. "
            "Run the study in another folder."
        )
    if not index.applies_to(numeric):
        known = [key for key, each in INDICES.items() if each.applies_to(numeric)]
        hint = f"{suggestion(name, known)} Any numeric column of runs.csv will do too."
        raise InputError(f"the runs of this study give no index {name!r}. {hint}")
    return index
