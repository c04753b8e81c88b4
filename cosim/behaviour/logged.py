"""Turns a charging log into stays."""

import numpy as np
import pandas as pd

from cosim.base.timeline import HOUR_MS, NEVER, Timeline, to_ms
from cosim.behaviour.stays import PAST, REVISION, STAY, Stays, catch_up, ideal_batteries
from cosim.readers.logs import ChargingLog
from cosim.scenario.logs import Log


def logged_within(
    log: ChargingLog, timeline: Timeline, until_ms: int, start_empty: bool
) -> np.ndarray:
    """Which of a log's stays take place from the run's start until then."""
    arrival_ms = timeline.ticks(log.stays.arrival)
    is_under_way = (timeline.ticks(log.stays.departure) > 0) & (not start_empty)
    return ((arrival_ms >= 0) | is_under_way) & (arrival_ms < until_ms)


def tells_true_departures(log: ChargingLog, settings: Log) -> bool:
    return log.declarations.empty and settings.declarations != "none"


def logged_stays(log: ChargingLog, settings: Log, timeline: Timeline, start_empty: bool) -> Stays:
    """The stays of the run and its last horizon, each with a battery of its own."""
    within = logged_within(log, timeline, timeline.reach_ms, start_empty)
    table = log.stays[within]
    rows = np.zeros(len(table), STAY)
    rows["vehicle"] = np.arange(len(table))
    anonymous = (table.driver == "").to_numpy()
    rows["driver"] = pd.factorize(table.driver.mask(anonymous))[0]
    rows["driver"][anonymous] = rows["driver"].max(initial=-1) + 1 + np.arange(anonymous.sum())
    rows["arrival_ms"] = rows["declared_arrival_ms"] = timeline.ticks(table.arrival)
    rows["departure_ms"] = np.maximum(timeline.ticks(table.departure), rows["arrival_ms"] + 1)
    rows["booked_ms"] = NEVER
    if tells_true_departures(log, settings):
        rows["declared_departure_ms"], rows["is_declared"] = rows["departure_ms"], True
    else:
        rows["declared_departure_ms"] = rows["arrival_ms"] + to_ms(settings.assumed_stay_h)

    made = log.declarations[within[log.declarations.stay] & (settings.declarations != "none")]
    revisions = np.zeros(len(made), REVISION)
    revisions["stay"] = np.cumsum(within)[made.stay] - 1
    revisions["made_ms"] = timeline.ticks(made.made_at)
    revisions["departure_ms"] = timeline.ticks(made.departure)
    # Of those made by the time of plugging in, the last stands.
    at_plug_in = revisions["made_ms"] <= rows["arrival_ms"].clip(min=0)[revisions["stay"]]
    for stay, _, departure_ms in revisions[at_plug_in].tolist():
        rows["declared_departure_ms"][stay], rows["is_declared"][stay] = departure_ms, True
    in_stay = ~at_plug_in & (revisions["made_ms"] < rows["departure_ms"][revisions["stay"]])

    energy_kwh = table.energy_kwh.to_numpy(float)
    mean_kw = energy_kwh / ((rows["departure_ms"] - rows["arrival_ms"]) / HOUR_MS)
    rating_kw = table.max_kw.to_numpy(float)
    rating_kw = np.where(np.isnan(rating_kw), np.maximum(mean_kw, settings.max_kw), rating_kw)
    vehicles = ideal_batteries(rows, energy_kwh, rating_kw)
    catch_up(rows, vehicles)
    return Stays(
        rows,
        vehicles,
        np.zeros(rows["driver"].max(initial=-1) + 1, PAST),
        ["log"],
        revisions[in_stay],
        ids={0: table.id.to_numpy(object)},
        driver_names={0: table.driver.to_numpy(object)},
    )
