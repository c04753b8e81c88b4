"""What a result's scenario implies, worked out here with none of the product's code."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

HOUR = pd.Timedelta(hours=1)


@dataclass(frozen=True)
class Battery:
    """A vehicle model, as docs/simulation.md describes it."""

    capacity_kwh: float
    max_charge_kw: float
    max_discharge_kw: float = 0
    charge_efficiency: float = 1
    discharge_efficiency: float = 1
    min_soc: float = 0
    max_soc: float = 1
    taper_from_soc: float = 1

    @classmethod
    def of(cls, result, name):
        model = result.summary["scenario"]["vehicle_models"][name]
        return cls(**{key: model[key] for key in cls.__annotations__})

    def at(self, point_kw):
        """At a lower rating, it tapers from where its own curve has fallen to that."""
        rating_kw = min(self.max_charge_kw, point_kw)
        later = min((1 - rating_kw / self.max_charge_kw) / 0.9, 1)
        return replace(
            self,
            max_charge_kw=rating_kw,
            max_discharge_kw=min(self.max_discharge_kw, point_kw),
            taper_from_soc=1 - (1 - later) * (1 - self.taper_from_soc),
        )

    def gain_kwh(self, charged_kwh, discharged_kwh):
        return charged_kwh * self.charge_efficiency - discharged_kwh / self.discharge_efficiency

    def after_full_power(self, stored_kwh, hours):
        gain_kw, size_kwh = self.max_charge_kw * self.charge_efficiency, self.capacity_kwh
        bend_kwh = self.taper_from_soc * size_kwh
        flat_h = min(max(bend_kwh - stored_kwh, 0) / gain_kw, hours)
        stored_kwh += gain_kw * flat_h
        if bend_kwh < size_kwh:
            # The line through a tenth of the rating at 100% reaches 0 this far past the bend.
            span_kwh = (size_kwh - bend_kwh) / 0.9
            decay = math.exp(-gain_kw * (hours - flat_h) / span_kwh)
            stored_kwh += (bend_kwh + span_kwh - stored_kwh) * (1 - decay)
        return min(stored_kwh, self.max_soc * size_kwh)


def step_of(result):
    return pd.Timedelta(minutes=result.summary["scenario"]["time"]["step_minutes"])


def span_of(result):
    times = result.timeseries.time
    return times.iloc[0], times.iloc[-1] + step_of(result)


def signal_mw(result):
    """The regulation signal's mean in each period. It is load."""
    if "regulation" not in result.tables:
        return 0.0
    steps_mw = result.tables["regulation"].signal_mw.to_numpy()
    return steps_mw.reshape(len(result.timeseries), -1).mean(axis=1)


def agents_of(result, *sections):
    """Each one's name and settings: by default those of aggregators and stations."""
    scenario = result.summary["scenario"]
    return [
        agent
        for section in sections or ("aggregators", "stations")
        for agent in scenario[section].items()
    ]


def is_equipped(settings):
    """Whether an agent is more than ideal chargers under one limit and one price."""
    extras = ("building_kw", "solar_kw", "export_per_kwh", "demand_charge_per_kw", "battery")
    return (
        any(settings.get(key) for key in (*extras, "charge_points", "network_limits"))
        or ("fleets" in settings and can_fail(settings))
        or isinstance(settings["site_limit_kw"], dict)
        or settings.get("export_limit_kw") not in (None, settings["site_limit_kw"])
        or any(fleet["reserve_soc"] for fleet in settings.get("fleets", {}).values())
    )


def can_fail(settings):
    return any(each["failures"] for each in (settings, *settings.get("charge_points", {}).values()))


def point_groups(settings):
    """The count and failures of each, by the name that outages give it."""
    groups = settings["charge_points"] or {"chargers": {"count": settings["chargers"]}}
    return {
        name: {"count": each["count"], "failures": each.get("failures") or settings["failures"]}
        for name, each in groups.items()
    }


def is_at_home(settings):
    """Whether each vehicle has a point of its own that can fail."""
    groups = point_groups(settings).values() if "fleets" in settings else ()
    return any(each["failures"] and each["count"] is None for each in groups)


def outages_of(result, agent):
    """One that lasts past the run ends with it."""
    times = result.timeseries.time[:0]
    none = pd.DataFrame({"agent": "", "name": "", "start": times, "end": times})
    outages = result.tables.get("outages", none)
    return outages[outages.agent == agent].fillna({"end": span_of(result)[1]})


def down_at(outages, time):
    return int(((outages.start <= time) & (outages.end > time)).sum())


def hours_down(outages, since, until):
    """Of each outage, between these times."""
    first_h, last_h = (((outages[x] - since) / HOUR).to_numpy(float) for x in ("start", "end"))
    return (last_h.clip(max=(until - since) / HOUR) - first_h.clip(min=0)).clip(min=0)


def may_have_moved(result, name, settings):
    """The plugged stays within which a point of their first group failed, if there are others."""
    if len(settings["charge_points"]) < 2 or not can_fail(settings):
        return []
    outages = outages_of(result, name)
    group = outages.name.str.rpartition(" ").get(0, outages.name)
    return [
        stay.Index
        for stay in plugged_stays(result, name).itertuples()
        if outages.start[group == stay.charge_point].between(stay.since, stay.until).any()
    ]


def is_unlimited(settings):
    has_rows = settings.get("circuits") or settings.get("network_limits")
    return settings["site_limit_kw"] is None and not has_rows


def is_spread(settings):
    return any(fleet["buses"] for fleet in settings.get("fleets", {}).values())


def kw_per_a(settings, points):
    lines = (points["phases"] or ("L1" if is_spread(settings) else "L1-L2-L3")).count("L")
    return settings["phase_voltage_v"] / 1000 * {1: 1, 2: math.sqrt(3), 3: 3}[lines]


def stays_of(result, name):
    stays = result.sessions[result.sessions.aggregator == name]
    return stays.assign(stranded_h=stays.stranded_h.fillna(0) if "stranded_h" in stays else 0.0)


def plugged_stays(result, name):
    """Those that got a charger, with their times within the run, and the hours that it worked."""
    start, end = span_of(result)
    stays = stays_of(result, name).dropna(subset="departure_kwh")
    since, until = stays.arrival.where(stays.arrival > start, start), stays.departure.fillna(end)
    return stays.assign(since=since, until=until, hours=(until - since) / HOUR - stays.stranded_h)


def logged_stays(result, log):
    """The rows of an aggregator's log by id, each with its rating."""
    zone, table = result.timeseries.time.dt.tz, pd.read_csv(log["file"], index_col="id")
    for column in ("arrival", "departure"):
        table[column] = pd.to_datetime(table[column], utc=True).dt.tz_convert(zone)
    if "max_kw" not in table:
        mean_kw = table.energy_kwh / ((table.departure - table.arrival) / HOUR)
        table["max_kw"] = mean_kw.clip(lower=log["max_kw"])
    return table


def stays_with_batteries(result, name, settings):
    """Each plugged stay, with the batteries that it may have: the tables do not say which.

    Nor do they say where one has moved to, so those are left out.
    """
    logged = settings["log"] and logged_stays(result, settings["log"])
    moved = may_have_moved(result, name, settings)
    for stay in plugged_stays(result, name).drop(moved).itertuples():
        fleet = settings["fleets"].get(stay.fleet)
        point_kw = math.inf
        if points := settings["charge_points"].get(stay.charge_point):
            by_current_kw = (points["max_a"] or math.inf) * kw_per_a(settings, points)
            point_kw = min(by_current_kw, points["max_kw"] or math.inf)
        if fleet is None:
            yield stay, [Battery(*logged.loc[stay.id, ["energy_kwh", "max_kw"]]).at(point_kw)]
        elif fleet["batteries"] == "models":
            yield stay, [Battery.of(result, model).at(point_kw) for model in fleet["models"]]


def clock_hours(times, first_day):
    """What a wall clock shows, in hours from that day's midnight."""
    midnight = first_day.tz_localize(None).normalize()
    return np.asarray((pd.DatetimeIndex(times).tz_localize(None) - midnight) / HOUR)


def extremes_by_period(result, series):
    """The least and the most that a scenario's series is within each period."""
    start, end = span_of(result)
    minutes = pd.date_range(start, end, freq="min", inclusive="left")
    tick = pd.Timedelta(milliseconds=1)
    hours = [clock_hours(minutes + after, start) for after in (tick, HOUR / 60 - tick)]
    values = np.array(series["values"], dtype=float)
    steps = np.floor(np.transpose(hours) / (24 * series["days"]) * len(values)).astype(int)
    within = values[steps % len(values)].reshape(len(result.timeseries), -1)
    return within.min(axis=1), within.max(axis=1)
