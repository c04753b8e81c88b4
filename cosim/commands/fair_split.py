"""Splits what an aggregator and its drivers gained in one run over another."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.base.errors import InputError, suggestion
from cosim.base.gately import gately_point
from cosim.running.result import Result


@dataclass(frozen=True)
class FairSplit:
    """A driver who pays has a negative payoff. Without a surplus, every `split` is NaN."""

    surplus: float
    players: pd.DataFrame
    """Rows aggregator and drivers; columns disagreement, cooperation (as paid) and split."""
    drivers: pd.DataFrame
    """The same columns by driver, who each get an equal part of the drivers' surplus."""

    @property
    def has_surplus(self) -> bool:
        return bool(self.players["split"].notna().all())


def fair_split(
    cooperation: Result,
    disagreement: Result,
    aggregator: str | None = None,
    *,
    unmet_cost_per_kwh: float | None = None,
) -> FairSplit:
    """Splits what an aggregator and its drivers gain over not cooperating, on the same days.

    Payoffs are those of the results. With `unmet_cost_per_kwh`, drivers' are net of wear and of the
    energy that they lack, also where a stay is still under way at the end.
    """
    if unmet_cost_per_kwh is not None and not 0 <= unmet_cost_per_kwh < math.inf:
        raise InputError(f"unmet_cost_per_kwh is {unmet_cost_per_kwh}. Give a price of 0 or more.")
    results = {"disagreement": disagreement, "cooperation": cooperation}
    names = list(cooperation.summary["scenario"]["aggregators"])
    name = names[0] if aggregator is None and len(names) == 1 else str(aggregator)
    if name not in names:
        raise InputError(f"name the aggregator: {aggregator!r} is none. {suggestion(name, names)}")
    stays = {key: each.sessions[each.sessions.aggregator == name] for key, each in results.items()}
    first, second = (
        each[["id", "arrival", "departure"]].reset_index(drop=True) for each in stays.values()
    )
    if not first.equals(second):
        raise InputError(
            f"the drivers of {name} differ between the results. Run both with one seed and fleet."
        )

    players, drivers = pd.DataFrame(index=["aggregator", "drivers"]), pd.DataFrame()
    for key, result in results.items():
        figures, own = result.summary["agents"][name], stays[key]
        counts_wear = result.summary["scenario"]["aggregators"][name]["count_wear"]
        payoff = own.side_payment - own.bill - counts_wear * own.wear_cost
        if unmet_cost_per_kwh is not None:
            lacking_kwh = (own.arrival_kwh + own.requested_kwh - own.departure_kwh).clip(lower=0)
            unmet_cost = unmet_cost_per_kwh * lacking_kwh.fillna(own.shortfall_kwh)
            payoff = own.side_payment - own.bill - own.wear_cost - unmet_cost
        players[key] = figures["aggregator_payoff"], payoff.sum()
        drivers[key] = payoff.groupby(own.driver.where(own.driver != "", own.id), sort=False).sum()
    split = gately_point(players.disagreement, players.cooperation.sum())
    players["split"] = np.nan if split is None else split
    drivers_gain = players.split["drivers"] - players.disagreement["drivers"]
    drivers["split"] = drivers.disagreement + drivers_gain / max(len(drivers), 1)
    return FairSplit(
        float(players.cooperation.sum() - players.disagreement.sum()), players, drivers
    )
