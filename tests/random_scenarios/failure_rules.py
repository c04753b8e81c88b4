"""Table rules for things that fail, checked against the table of outages."""

import itertools
import math

import numpy as np
import pandas as pd

from random_scenarios.expected import (
    HOUR,
    agents_of,
    can_fail,
    down_at,
    hours_down,
    is_at_home,
    logged_stays,
    outages_of,
    plugged_stays,
    point_groups,
    signal_mw,
    span_of,
    stays_of,
    step_of,
)
from random_scenarios.table_rules import SLACK, close, rule


def _failing_sites(result):
    return [(name, each) for name, each in agents_of(result, "aggregators") if can_fail(each)]


@rule
def outages_are_of_things_that_can_fail_and_give_the_uptime(result):
    start, end = span_of(result)
    totals = {"uptime": np.zeros(2), "rack_uptime": np.zeros(2)}
    for name, settings in agents_of(result):
        outages, figures = outages_of(result, name), result.summary["agents"][name]
        assert (outages.start >= start).all() and (outages.start < outages.end).all()
        assert not (outages.start < outages.groupby("name").end.shift()).any()
        if "racks" in settings:
            metric, groups = "rack_uptime", {"rack": settings | {"count": settings["racks"]}}
        else:
            metric, groups = "uptime", point_groups(settings)
        if not can_fail(settings):
            assert outages.empty and metric not in figures
        elif is_at_home(settings):
            totals[metric] += np.nan  # the tables do not list every vehicle
        else:
            names = {
                f"{group} {number + 1}"
                for group, each in groups.items()
                for number in range(each["count"] if each["failures"] else 0)
            }
            assert set(outages.name) <= names
            whole_h = sum(each["count"] or 0 for each in groups.values()) * ((end - start) / HOUR)
            down_h = hours_down(outages, start, end).sum()
            assert (1 - figures.get(metric, 1)) * whole_h == close(down_h)
            totals[metric] += down_h, whole_h
    for metric, (down_h, whole_h) in totals.items():
        assert not whole_h > 0 or result.metrics[metric] == close(1 - down_h / whole_h)


def _is_one_pool(result, settings):
    """Whether every driver may use every point."""
    if settings["log"] and "charge_point" in logged_stays(result, settings["log"]):
        return False
    groups = set(settings["charge_points"])
    return not is_at_home(settings) and all(
        set(fleet["charge_points"] or groups) == groups for fleet in settings["fleets"].values()
    )


@rule
def nobody_waits_or_drives_on_while_a_working_point_is_free(result):
    start, end = span_of(result)
    for name, settings in _failing_sites(result):
        if not _is_one_pool(result, settings):
            continue
        counts = [each["count"] for each in point_groups(settings).values()]
        points = math.inf if None in counts else sum(counts)
        plugged, outages = plugged_stays(result, name), outages_of(result, name)

        def there_at(time, plugged=plugged):
            return ((plugged.since <= time) & (plugged.until > time)).sum()

        for stay in stays_of(result, name).query("outcome != 'no show'").itertuples():
            came = max(stay.arrival, start)
            there, working = there_at(came), points - down_at(outages, came)
            assert there >= working if stay.outcome == "turned away" else there <= working, stay
            if stay.outcome == "turned away" and stay.shortfall_cause:
                assert stay.shortfall_cause != "charger failed" or there < points, stay
        edges = sorted({*plugged.since, *plugged.until, *outages.start, *outages.end, end})
        stranded_h = sum(
            max(there_at(time) + down_at(outages, time) - points, 0) * ((after - time) / HOUR)
            for time, after in itertools.pairwise(edges)
        )
        assert plugged.stranded_h.sum() == close(stranded_h)


@rule
def a_stay_loses_time_only_to_an_outage_and_at_home_to_all_its_own(result):
    for name, settings in _failing_sites(result):
        outages, stays = outages_of(result, name), stays_of(result, name)
        for stay in plugged_stays(result, name).itertuples():
            if is_at_home(settings):
                own = outages[outages.name == stay.driver]
                assert stay.stranded_h == close(hours_down(own, stay.since, stay.until).sum()), stay
            most_h = hours_down(outages, stay.since, stay.until).sum()
            assert stay.hours >= -SLACK and 0 <= stay.stranded_h <= most_h + SLACK, stay
            assert most_h or stay.shortfall_cause != "charger failed", stay
        assert not (is_at_home(settings) and (stays.outcome == "turned away").any())


@rule
def no_more_batteries_charge_than_there_are_working_racks(result):
    series, step = result.timeseries, step_of(result)
    for name, settings in agents_of(result, "stations"):
        if can_fail(settings):
            outages, model = outages_of(result, name), settings["model"]
            model = result.summary["scenario"]["vehicle_models"][model]
            for time, racked, power_kw in series[
                ["time", f"{name}.plugged_in", f"{name}.kw"]
            ].values:
                assert racked <= settings["racks"] - down_at(outages, time)
                working = settings["racks"] - hours_down(outages, time, time + step).sum() / (
                    step / HOUR
                )
                assert power_kw <= working * model["max_charge_kw"] + SLACK
                assert -power_kw <= working * model["max_discharge_kw"] + SLACK


@rule
def what_the_units_that_are_up_cannot_give_is_lost(result):
    scenario, series, metrics = result.summary["scenario"], result.timeseries, result.metrics
    if not scenario["units"]:
        return
    step, events = step_of(result), result.tables["loss_of_load"]
    outages = outages_of(result, "units")
    down_mw = pd.Series(
        hours_down(outages, time, time + step) @ outages.capacity_mw / (step / HOUR)
        for time in series.time
    )
    if not any(each["in_network"] for each in scenario["units"].values()):
        total_mw = sum(each["count"] * each["capacity_mw"] for each in scenario["units"].values())
        assert (series.available_mw + down_mw).to_numpy() == close(total_mw)
    elif scenario["dispatcher"]["day_ahead"]["name"] == "none":
        assert np.ptp(series.available_mw + down_mw) == close(0)
    # The mean of a shortage is at least the shortage of the means.
    lacking_mw = series.total_load_kw / 1000 + signal_mw(result) - series.available_mw
    assert (series.shed_mw >= lacking_mw.clip(lower=0) - SLACK).all()
    lost_mwh = series.shed_mw.sum() * (step / HOUR)
    assert metrics["energy_not_served_mwh"] == close(lost_mwh)
    assert events.energy_not_served_mwh.sum() == close(lost_mwh)
    assert metrics["loss_of_load_h"] == close(((events.end - events.start) / HOUR).sum())
    assert metrics["loss_of_load_events"] == len(events)
    assert (events.start > events.end.shift())[1:].all()
    for time, shed_mw in series[["time", "shed_mw"]].values:
        assert (shed_mw > 0) == hours_down(events, time, time + step).any(), time
