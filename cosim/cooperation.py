"""Shares the gain of cooperation so that all players are equally inclined to disrupt it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cosim.errors import InputError, suggestion
from cosim.results.result import Result


def gately_point(
    alone: ArrayLike, together: float, without_each: ArrayLike | None = None
) -> np.ndarray | None:
    """Each player's payoff under equal disruption propensity, or None if there is no surplus.

    `alone` are the disagreement payoffs and `together` the value of all. `without_each` is the
    value of the others without each player in turn; two players need none.
    """
    own = np.asarray(alone, dtype=float)
    if without_each is None and own.shape != (2,):
        raise InputError(
            f"{own.size} players need without_each: the others' value without each one."
        )
    others = own[::-1] if without_each is None else np.asarray(without_each, dtype=float)
    if (
        own.ndim != 1
        or others.shape != own.shape
        or not np.isfinite([*own, *others, together]).all()
    ):
        raise InputError(
            "alone and without_each need one finite number a player, and together one."
        )
    surplus = together - own.sum()
    if surplus <= 1e-9 * np.abs(own).sum():
        return None
    claims = together - others - own
    if claims.min() < -1e-9 * surplus or claims.sum() <= 0:
        raise InputError(
            f"player {claims.argmin()} adds no more to the others than it gets alone, so no split "
            "has equal propensities. Check without_each, or leave that player out."
        )
    return own + surplus * claims / claims.sum()


@dataclass(frozen=True)
class FairSplit:
    """Payoffs are cash, so a driver's is negative. Without a surplus, every `split` is NaN."""

    surplus: float
    players: pd.DataFrame
    """Rows aggregator and drivers; columns disagreement, cooperation (as paid) and split."""
    drivers: pd.DataFrame
    """The same columns by driver, who each get an equal part of the drivers' surplus."""

    @property
    def has_surplus(self) -> bool:
        return bool(self.players["split"].notna().all())


def fair_split(
    cooperation: Result, disagreement: Result, aggregator: str | None = None
) -> FairSplit:
    """Splits what an aggregator and its drivers gain over not cooperating, on the same days."""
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
        players[key] = figures["aggregator_payoff"], figures["drivers_payoff"]
        counts_wear = result.summary["scenario"]["aggregators"][name]["count_wear"]
        payoff = own.side_payment - own.bill - counts_wear * own.wear_cost
        drivers[key] = payoff.groupby(own.driver.where(own.driver != "", own.id), sort=False).sum()
    split = gately_point(players.disagreement, players.cooperation.sum())
    players["split"] = np.nan if split is None else split
    drivers_gain = players.split["drivers"] - players.disagreement["drivers"]
    drivers["split"] = drivers.disagreement + drivers_gain / max(len(drivers), 1)
    return FairSplit(
        float(players.cooperation.sum() - players.disagreement.sum()), players, drivers
    )
