"""Table rules for a site's meter, battery, circuits and reserves."""

import math

import numpy as np
import pandas as pd

from random_scenarios.expected import (
    HOUR,
    agents_of,
    can_fail,
    clock_hours,
    extremes_by_period,
    is_equipped,
    is_unlimited,
    kw_per_a,
    logged_stays,
    may_have_moved,
    plugged_stays,
    span_of,
    stays_of,
    stays_with_batteries,
    step_of,
)
from random_scenarios.table_rules import SLACK, close, rule


def _sites(result):
    """Each equipped one's name, settings and figures, and a reader of its columns."""
    for name, settings in agents_of(result, "aggregators"):
        if is_equipped(settings):

            def column(key, default=0.0, name=name):
                values = result.timeseries.get(f"{name}.{key}", default)
                return np.broadcast_to(values, len(result.timeseries))

            yield name, settings, result.summary["agents"][name], column


def _extremes(result, given, default):
    if isinstance(given, dict):
        return extremes_by_period(result, given)
    return np.full((2, len(result.timeseries)), default if given is None else given)


def _assert_within(values, lowest, highest):
    assert values == close(np.clip(values, lowest, highest))


@rule
def a_meter_reads_building_and_vehicles_and_battery_less_solar(result):
    step_h = step_of(result) / HOUR
    for _, settings, figures, column in _sites(result):
        for key in ("building_kw", "solar_kw"):
            _assert_within(column(key), *_extremes(result, settings[key], 0))
        made_kw = column("solar_kw") - column("curtailed_kw")
        drawn_kw = column("kw") + column("building_kw") + column("battery_kw")
        assert column("meter_kw") == close(drawn_kw - made_kw)
        net_kwh = figures["import_kwh"] - figures["export_kwh"]
        assert net_kwh == close(column("meter_kw").sum() * step_h)
        exported_kwh = figures.get("solar_exported_kwh", 0)
        assert figures.get("solar_used_kwh", 0) + exported_kwh == close(made_kw.sum() * step_h)
        _assert_within(exported_kwh, 0, figures["export_kwh"])


@rule
def only_a_building_passes_a_limit_and_only_a_surplus_is_curtailed(result):
    step_h = step_of(result) / HOUR
    for _, settings, figures, column in _sites(result):
        export = settings["export_limit_kw"]
        import_kw = _extremes(result, settings["site_limit_kw"], math.inf)
        export_kw = import_kw if export is None else _extremes(result, export, math.inf)
        building_kw, solar_kw = (
            _extremes(result, settings[key], 0) for key in ("building_kw", "solar_kw")
        )
        own_kw = building_kw[1] - solar_kw[0]
        lowest_kw = np.minimum(-export_kw[1], building_kw[0])
        _assert_within(column("meter_kw"), lowest_kw, np.maximum(import_kw[1], own_kw))
        surplus_kw = np.clip(solar_kw[1] - building_kw[0] - export_kw[0], 0, solar_kw[1])
        _assert_within(column("curtailed_kw"), 0, surplus_kw)
        most_kw = np.maximum(own_kw - import_kw[0], -building_kw[0] - export_kw[0]).clip(min=0)
        least_kw = (column("meter_kw") - import_kw[1]).clip(min=0)
        _assert_within(figures["over_limit_kwh"], least_kw.sum() * step_h, most_kw.sum() * step_h)


@rule
def a_sites_battery_keeps_its_bounds_and_its_energy(result):
    step_h = step_of(result) / HOUR
    for _, settings, figures, column in _sites(result):
        battery, power_kw = settings["battery"], column("battery_kw")
        if not (battery and battery["capacity_kwh"]):
            assert not power_kw.any()
            continue
        size_kwh, start_kwh = (
            battery["capacity_kwh"],
            battery["initial_soc"] * battery["capacity_kwh"],
        )
        _assert_within(power_kw, -battery["max_discharge_kw"], battery["max_charge_kw"])
        _assert_within(column("battery_kwh"), 0, size_kwh)
        assert figures["battery_gained_kwh"] == close(column("battery_kwh")[-1] - start_kwh)
        taken_kwh = figures["battery_cycles"] * size_kwh
        given_kwh = taken_kwh * battery["discharge_efficiency"]
        drawn_kwh = (figures["battery_gained_kwh"] + taken_kwh) / battery["charge_efficiency"]
        assert drawn_kwh - given_kwh == close(power_kw.sum() * step_h)
        assert figures["battery_wear_cost"] == close(given_kwh * battery["wear_cost_per_kwh"])


@rule
def a_sites_bill_is_the_sum_of_its_parts(result):
    step_h, prices = step_of(result) / HOUR, result.summary["scenario"]["prices"]["per_kwh"]
    for _, settings, figures, column in _sites(result):
        assert figures["energy_cost"] == close(figures["import_cost"] - figures["export_revenue"])
        for sign, kwh, money, series in (
            (1, "import_kwh", "import_cost", prices),
            (-1, "export_kwh", "export_revenue", settings["export_per_kwh"] or prices),
        ):
            lowest, highest = extremes_by_period(result, series)
            # A period's mean hides what flowed both ways within it.
            seen_kwh = (sign * column("meter_kw")).clip(min=0) * step_h
            hidden_kwh = figures[kwh] - seen_kwh.sum()
            assert hidden_kwh >= -SLACK
            least = seen_kwh @ lowest + hidden_kwh * lowest.min()
            _assert_within(figures[money], least, seen_kwh @ highest + hidden_kwh * highest.max())
    for figures in (result.metrics, *(result.summary["agents"][x] for x, _ in agents_of(result))):
        parts = ("energy_cost", "demand_cost", "battery_wear_cost")
        assert figures["site_bill"] == close(sum(figures.get(part, 0) for part in parts))


@rule
def the_demand_charge_is_on_each_months_highest_quarter_hour(result):
    (start, end), step_h = span_of(result), step_of(result) / HOUR
    for name, settings, figures, column in _sites(result):
        assert figures["site_peak_kw"] >= figures["import_kwh"] / ((end - start) / HOUR) - SLACK
        if not (0.25 % step_h > 1e-9 or clock_hours([start], start)[0] % 0.25):
            import_kw = pd.Series(column("meter_kw").clip(min=0))
            peak_kw = import_kw.groupby(import_kw.index // round(0.25 / step_h)).mean().max()
            assert figures["site_peak_kw"] >= peak_kw - SLACK
            assert figures["export_kwh"] or figures["site_peak_kw"] == close(peak_kw)
        cost = 0
        if settings["demand_charge_per_kw"]:
            months = result.tables["demand_charges"].query("aggregator == @name")
            assert figures["site_peak_kw"] == close(months.peak_kw.max()), name
            for month in months.itertuples():
                first = pd.Timestamp(month.month, tz=start.tz)
                after = first + pd.DateOffset(months=1)
                cost += month.peak_kw * ((min(after, end) - max(first, start)) / (after - first))
        assert figures["demand_cost"] == close(cost * settings["demand_charge_per_kw"])


@rule
def lines_keep_their_limits_and_carry_the_energy_of_their_charge_points(result):
    step_h = step_of(result) / HOUR
    for name, settings, figures, column in _sites(result):
        stays, circuits = stays_of(result, name), settings["circuits"]
        net_kwh = (stays.charged_kwh - stays.discharged_kwh).groupby(stays.charge_point).sum()
        fed_kwh = dict.fromkeys(circuits, 0.0)
        for group, points in settings["charge_points"].items():
            circuit = points["circuit"]
            while circuit:
                fed_kwh[circuit] += net_kwh.get(group, 0)
                circuit = circuits[circuit]["within"]
        for circuit in circuits:
            lines = [f"{circuit}.L{line}_peak_a" for line in (1, 2, 3)]
            peak_a = np.array([column(line) for line in lines])
            _assert_within(peak_a, 0, circuits[circuit]["limit_a"])
            assert [figures[line] for line in lines] == close(peak_a.max(axis=1).tolist())
            most_kwh = peak_a.sum() * kw_per_a(settings, {"phases": "L1"}) * step_h
            is_carried = abs(fed_kwh[circuit]) <= most_kwh + SLACK
            assert is_carried or may_have_moved(result, name, settings), circuit


@rule
def a_driver_gets_one_of_their_own_charge_points_exactly_when_one_is_free(result):
    start, _ = span_of(result)
    for name, settings, *_ in _sites(result):
        if not (groups := settings["charge_points"]) or can_fail(settings):
            continue
        plugged = plugged_stays(result, name)
        logged = settings["log"] and logged_stays(result, settings["log"]).get("charge_point")
        for stay in stays_of(result, name).query("outcome != 'no show'").itertuples():
            if stay.fleet in settings["fleets"]:
                own = settings["fleets"][stay.fleet]["charge_points"] or groups
            else:
                own = groups if logged is None or pd.isna(logged[stay.id]) else [logged[stay.id]]
            came = max(stay.arrival, start)
            taken = plugged.charge_point[(plugged.since <= came) & (plugged.until > came)].tolist()
            counts = {each: groups[each]["count"] for each in own}
            free = {x: math.inf if n is None else n - taken.count(x) for x, n in counts.items()}
            if stay.outcome == "turned away":
                assert not any(free.values()) and not stay.charge_point, stay
            else:
                assert free.get(stay.charge_point, -1) >= 0, stay


@rule
def a_reserve_is_kept_and_reached_at_once_unless_a_limit_binds(result):
    for name, settings, *_ in _sites(result):
        for stay, batteries in stays_with_batteries(result, name, settings):
            reserve_soc = settings["fleets"].get(stay.fleet, {}).get("reserve_soc", 0)
            hours = stay.hours * is_unlimited(settings)
            least_kwh = min(
                min(reserve_soc * b.capacity_kwh, b.after_full_power(stay.arrival_kwh, hours))
                for b in batteries
            )
            assert stay.departure_kwh >= least_kwh - SLACK, stay
