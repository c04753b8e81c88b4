"""Observed and drawn stays in one form, and how they compare."""

import math
from typing import Any

import numpy as np
import pandas as pd

from cosim.base.timeline import DAY_MS, HOUR_MS, Timeline
from cosim.behaviour.fitted import fitted_visits
from cosim.behaviour.streams import Streams
from cosim.readers.logs import ChargingLog
from cosim.scenario.fleets import Fleet

PAUSE_DAYS = 28
_DRAWN_STAYS = 100_000
_DRAWN_DAYS = 52 * 7
_HOUR = pd.Timedelta(hours=1)


def observed_stays(log: ChargingLog) -> pd.DataFrame:
    stays = log.stays
    wall = stays.arrival.dt.tz_localize(None)
    return pd.DataFrame(
        {
            "day": wall.dt.normalize(),
            "hour": (wall - wall.dt.normalize()) / _HOUR,
            "stay_h": (stays.departure - stays.arrival) / _HOUR,
            "energy_kwh": stays.energy_kwh,
            "early_h": (log.last_declared - stays.departure) / _HOUR,
        }
    )


def open_days(stays: pd.DataFrame) -> pd.DatetimeIndex:
    """From the first day to the last, but for long pauses, which are taken as missing data."""
    busy = pd.DatetimeIndex(stays.day.unique()).sort_values()
    days = pd.date_range(busy[0], busy[-1])
    pause = busy[busy.searchsorted(days)] - busy[busy.searchsorted(days, side="right") - 1]
    return days[pause.days <= PAUSE_DAYS]


def drawn_stays(fleet_table: dict[str, Any]) -> pd.DataFrame:
    """Many stays, drawn by the code that a run uses."""
    # Days of average bustle: the comparison is of means, which a year's luck would blur.
    fleet = Fleet.model_validate(
        fleet_table | {"habits": fleet_table["habits"] | {"daily_spread": 0.0}}
    )
    assert fleet.habits is not None
    vehicles = math.ceil(_DRAWN_STAYS / (np.sum(fleet.habits.arrivals) * _DRAWN_DAYS / 7))
    timeline = Timeline(pd.Timestamp("2026-03-02"), DAY_MS, _DRAWN_DAYS, 1)
    rows, energy_kwh, _ = fitted_visits(
        fleet.model_copy(update={"vehicles": vehicles}), timeline, Streams(0)
    )
    early_h = (rows["declared_departure_ms"] - rows["departure_ms"]) / HOUR_MS
    stays = pd.DataFrame(
        {
            "day": timeline.timestamps(rows["arrival_ms"]).normalize(),
            "hour": rows["arrival_ms"] % DAY_MS / HOUR_MS,
            "stay_h": (rows["departure_ms"] - rows["arrival_ms"]) / HOUR_MS,
            "energy_kwh": energy_kwh,
            "early_h": np.where(rows["is_declared"], early_h, np.nan),
            "per_day": fleet.vehicles / vehicles / _DRAWN_DAYS,
        }
    )
    return stays[(rows["arrival_ms"] >= 0) & (rows["arrival_ms"] < timeline.end_ms)]


def compare(observed: pd.DataFrame, days: pd.DatetimeIndex, drawn: pd.DataFrame) -> pd.DataFrame:
    """A row a measure. The observed mean's standard error takes the day as the unit."""
    counts = observed.day.value_counts().reindex(days, fill_value=0)
    rows = [("stays a day", counts.mean(), drawn.per_day.sum(), counts.sem())]
    for (measure, seen), fitted in zip(
        _measures(observed).items(), _measures(drawn).values(), strict=True
    ):
        if len(seen := seen.dropna()):
            residuals = (seen - seen.mean()).groupby(observed.day).sum()
            error = math.sqrt((residuals**2).sum()) / len(seen) if len(residuals) > 1 else np.nan
            rows.append((measure, seen.mean(), fitted.mean(), error))
    if min(observed.stay_h.nunique(), observed.energy_kwh.nunique()) > 1:
        seen, fitted = (s.stay_h.rank().corr(s.energy_kwh.rank()) for s in (observed, drawn))
        rows.append(("rank correlation of stay and energy", seen, fitted, np.nan))
    return pd.DataFrame(rows, columns=["measure", "observed", "fitted", "standard_error"])


def _measures(stays: pd.DataFrame) -> dict[str, pd.Series]:
    early_h = stays.early_h.dropna()
    return {
        "mean stay, h": stays.stay_h,
        "mean energy, kWh": stays.energy_kwh,
        "share that leaves early": (early_h > 0).astype(float),
        "share over 1 h early": (early_h > 1).astype(float),
    }
