"""Rules that one result keeps, checked from its tables and its scenario."""

import math

import numpy as np
import pandas as pd
import pytest

from random_scenarios.expected import (
    HOUR,
    Battery,
    agents_of,
    can_fail,
    clock_hours,
    down_at,
    extremes_by_period,
    is_equipped,
    is_unlimited,
    logged_stays,
    outages_of,
    plugged_stays,
    signal_mw,
    span_of,
    stays_of,
    stays_with_batteries,
    step_of,
)
from random_scenarios.policies import RULES

TABLE_RULES = {}
SLACK = 1e-5


def rule(check):
    TABLE_RULES[check.__name__] = check
    return check


def close(expected):
    return pytest.approx(expected, rel=1e-6, abs=SLACK)


@rule
def the_audit_is_clean(result):
    assert not {check for check, count in result.summary["audit"]["checks"].items() if count}


@rule
def every_figure_is_a_number_unless_it_has_no_meaning(result):
    metrics, series = result.metrics, result.timeseries
    lacks_flow = metrics.get("periods_not_converged")
    may_be_empty = {
        "max_loading_percent": "loadings" in result.tables
        and result.tables["loadings"].drop(columns="time").isna().all(axis=None),
        "peak_valley_ratio": series.total_load_kw.max() <= 0,
        "base_peak_valley_ratio": metrics.get("base_peak_kw", 0) <= 0,
        "regulation_score": metrics.get("regulation_requested_mwh") == 0,
        **dict.fromkeys(["load_variance_mw2", "base_load_variance_mw2"], len(series) == 1),
        **dict.fromkeys(["loss_kwh", "fuel_cost", "system_cost"], lacks_flow),
        **dict.fromkeys(["min_voltage_pu", "max_voltage_pu"], lacks_flow),
        **dict.fromkeys(["planned_cost", "gap"], result.summary["solver"]["fallbacks"]),
    }
    for figures in (metrics, *result.summary["agents"].values()):
        for name, value in figures.items():
            assert may_be_empty.get(name) if value is None else math.isfinite(value), name


@rule
def equal_periods_cover_the_run(result):
    time, (start, end) = result.summary["scenario"]["time"], span_of(result)
    assert time["start"] is None or start.tz_localize(None) == pd.Timestamp(time["start"])
    assert (result.timeseries.time.diff()[1:] == step_of(result)).all()
    # Whole days are days on the clock, which a clock change makes 23 or 25 hours long.
    whole_days, rest = divmod(time["days"], 1)
    due = start + pd.DateOffset(days=int(whole_days)) + 24 * rest * HOUR
    assert -1e-6 < (end - due) / HOUR < step_of(result) / HOUR


@rule
def loads_add_up(result):
    series = result.timeseries
    agents_kw = sum(series[f"{name}.kw"] for name, _ in agents_of(result))
    assert series.ev_kw.to_numpy() == close(agents_kw.to_numpy())
    meters_kw = sum(series[f"{name}.meter_kw"] for name, _ in agents_of(result))
    assert series.total_load_kw.to_numpy() == close((series.base_load_kw + meters_kw).to_numpy())
    assert result.metrics["ev_peak_kw"] == close(agents_kw.max())


@rule
def site_limits_hold(result):
    for name, settings in agents_of(result):
        if settings["site_limit_kw"] is not None and not is_equipped(settings):
            assert result.timeseries[f"{name}.kw"].abs().max() <= settings["site_limit_kw"] + SLACK


@rule
def meters_agree(result):
    for name, _ in agents_of(result):
        figures = result.summary["agents"][name]
        net_kwh = result.timeseries[f"{name}.kw"].sum() * (step_of(result) / HOUR)
        assert figures["charged_kwh"] - figures["discharged_kwh"] == close(net_kwh), name
    for name, _ in agents_of(result, "aggregators"):
        for column in ("charged_kwh", "discharged_kwh", "wear_cost"):
            assert result.summary["agents"][name][column] == close(
                stays_of(result, name)[column].sum(skipna=False)
            ), (name, column)


@rule
def a_request_is_delivered_unmet_or_pending(result):
    for name, _ in agents_of(result, "aggregators"):
        stays, figures = stays_of(result, name), result.summary["agents"][name]
        assert stays.id.is_unique
        gain_kwh = (stays.departure_kwh - stays.arrival_kwh).fillna(0)
        assert stays.delivered_kwh.to_numpy() == close(
            gain_kwh.clip(0, stays.requested_kwh).to_numpy()
        )
        # The tables do not give the target of a stay that came with more than that.
        asked, is_open = stays.requested_kwh > 0, stays.outcome == "plugged in"
        lacking_kwh = (stays.requested_kwh - gain_kwh).clip(lower=0)
        assert stays.shortfall_kwh[asked].to_numpy() == close(
            (lacking_kwh * ~is_open)[asked].to_numpy()
        )
        least_kwh, most_kwh = lacking_kwh[is_open & asked].sum(), lacking_kwh[is_open].sum()
        assert least_kwh - SLACK <= figures["energy_pending_kwh"] <= most_kwh + SLACK
        assert figures["energy_requested_kwh"] == close(stays.requested_kwh.sum())
        assert figures["energy_delivered_kwh"] == close(stays.delivered_kwh.sum())
        assert figures["energy_unmet_kwh"] == close(stays.shortfall_kwh.sum())
        assert figures["stays_short"] == (stays.shortfall_kwh > 0.01).sum()


@rule
def the_parts_of_a_shortfall_add_up(result):
    for name, settings in agents_of(result, "aggregators"):
        stays, figures = stays_of(result, name), result.summary["agents"][name]
        assert stays.avoidable_unmet_kwh.between(0, stays.shortfall_kwh + SLACK).all()
        for column in ("avoidable_unmet_kwh", "charged_elsewhere_kwh"):
            assert figures[column] == close(stays[column].sum(skipna=False)), (name, column)
        lost_kwh = (stays.arrival_kwh - stays.departure_kwh)[stays.outcome == "left"]
        assert figures["stays_below_arrival"] == (lost_kwh > 0.01).sum()
        assert figures["tight_limit_unmet_kwh"] in (0, figures["avoidable_unmet_kwh"])
        if is_unlimited(settings):
            assert figures["tight_limit_unmet_kwh"] == 0
        if settings["policy"]["name"] in RULES:
            assert figures["avoidable_unmet_kwh"] == close(figures["tight_limit_unmet_kwh"])


@rule
def what_full_power_would_have_added_is_avoidable(result):
    for name, settings in agents_of(result, "aggregators"):
        stays = stays_of(result, name)
        firsts = stays.index[~stays.driver.duplicated() | (stays.fleet == "log")]
        for stay, batteries in stays_with_batteries(result, name, settings):
            if stay.outcome != "left":
                continue
            reach_kwh = np.array(
                [b.after_full_power(stay.arrival_kwh, stay.hours) for b in batteries]
            )
            added_kwh = (reach_kwh - stay.departure_kwh).clip(0, stay.shortfall_kwh)
            # A later stay may also have inherited an avoidable shortfall.
            assert stay.avoidable_unmet_kwh >= added_kwh.min() - SLACK, stay
            assert stay.Index not in firsts or close(stay.avoidable_unmet_kwh) in list(added_kwh)


@rule
def a_trip_takes_its_energy_from_the_battery_or_elsewhere(result):
    for name, _ in agents_of(result, "aggregators"):
        stays = stays_of(result, name)
        assert stays.charged_elsewhere_kwh.between(0, stays.trip_kwh + SLACK).all()
        assert not stays.charged_elsewhere_kwh[stays.fleet == "log"].any()
        stays = stays[stays.fleet != "log"]
        set_out_kwh = stays.departure_kwh.fillna(stays.arrival_kwh).groupby(stays.driver).shift()
        gap_kwh = set_out_kwh - stays.trip_kwh + stays.charged_elsewhere_kwh - stays.arrival_kwh
        assert gap_kwh.dropna().to_numpy() == close(0)


@rule
def each_stay_is_one_that_its_battery_could_have(result):
    def fits(stay, battery):
        low_kwh = battery.min_soc * battery.capacity_kwh
        high_kwh = battery.after_full_power(stay.arrival_kwh, stay.hours)
        gain_kwh = battery.gain_kwh(stay.charged_kwh, stay.discharged_kwh)
        return (
            stay.departure_kwh - stay.arrival_kwh == close(gain_kwh)
            and low_kwh - SLACK <= stay.departure_kwh <= high_kwh + SLACK
            and 0 <= stay.charged_kwh <= battery.max_charge_kw * stay.hours + SLACK
            and 0 <= stay.discharged_kwh <= battery.max_discharge_kw * stay.hours + SLACK
        )

    for name, settings in agents_of(result, "aggregators"):
        for stay, batteries in stays_with_batteries(result, name, settings):
            assert any(fits(stay, battery) for battery in batteries), stay


@rule
def a_simple_rule_without_a_limit_charges_at_full_power(result):
    for name, settings in agents_of(result, "aggregators"):
        if settings["policy"]["name"] in RULES and is_unlimited(settings):
            for stay, batteries in stays_with_batteries(result, name, settings):
                reach_kwh = [b.after_full_power(stay.arrival_kwh, stay.hours) for b in batteries]
                target_kwh = stay.arrival_kwh + stay.requested_kwh
                assert close(stay.departure_kwh) in np.minimum(reach_kwh, target_kwh).tolist(), stay


@rule
def a_simple_rule_leaves_no_power_idle_while_a_vehicle_wants_it(result):
    times, step = result.timeseries.time, step_of(result)
    for name, settings in agents_of(result, "aggregators"):
        models = [model for fleet in settings["fleets"].values() for model in fleet["models"]]
        # A tapering battery draws less than it was given, and no event tells of that.
        tapers = any(Battery.of(result, model).taper_from_soc < 1 for model in models)
        is_limited = settings["site_limit_kw"] and not is_equipped(settings)
        if settings["policy"]["name"] not in RULES or not is_limited or tapers:
            continue
        for stay, batteries in stays_with_batteries(result, name, settings):
            if stay.delivered_kwh < stay.requested_kwh - 0.01:
                throughout = (times >= stay.since) & (times + step <= stay.until)
                least_kw = min(settings["site_limit_kw"], *(b.max_charge_kw for b in batteries))
                drawn_kw = result.timeseries[f"{name}.kw"][throughout].tolist()
                assert min(drawn_kw, default=least_kw) >= least_kw - 1e-3, stay


@rule
def only_vehicles_on_a_charger_draw_power(result):
    times, step = result.timeseries.time, step_of(result)
    for name, _ in agents_of(result, "aggregators"):
        plugged = plugged_stays(result, name)
        is_used = np.zeros(len(times), dtype=bool)
        for stay in plugged.itertuples():
            is_used |= (times < stay.until) & (times + step > stay.since)
        assert not result.timeseries[f"{name}.kw"][~is_used].any()
        others = stays_of(result, name).drop(plugged.index)
        assert not others[["charged_kwh", "discharged_kwh", "bill"]].any(axis=None)


@rule
def a_driver_is_turned_away_exactly_when_no_charger_is_free(result):
    start, _ = span_of(result)
    for name, settings in agents_of(result, "aggregators"):
        if settings["charge_points"] or can_fail(settings):
            continue
        plugged = plugged_stays(result, name)
        chargers = math.inf if settings["chargers"] is None else settings["chargers"]
        for stay in stays_of(result, name).query("outcome != 'no show'").itertuples():
            came = max(stay.arrival, start)
            taken = ((plugged.since <= came) & (plugged.until > came)).sum()
            assert taken == chargers if stay.outcome == "turned away" else taken <= chargers, stay


@rule
def logged_stays_are_played_as_logged(result):
    start, end = span_of(result)
    for name, settings in agents_of(result, "aggregators"):
        if not settings["log"]:
            continue
        logged, played = logged_stays(result, settings["log"]), stays_of(result, name)
        played = played[played.fleet == "log"].set_index("id")
        is_within = logged.arrival >= start
        if not result.summary["scenario"]["time"]["start_empty"]:
            is_within |= logged.departure > start
        assert set(played.index) == set(logged.index[is_within & (logged.arrival < end)])
        for stay in played.itertuples():
            row = logged.loc[stay.Index]
            before_kwh = row.max_kw * max((start - row.arrival) / HOUR, 0)
            assert stay.requested_kwh == close(max(row.energy_kwh - before_kwh, 0)), stay
            assert max(stay.arrival, start) == max(row.arrival, start), stay
            assert stay.outcome != "left" or stay.departure == row.departure, stay


@rule
def punctual_drivers_book_their_clock_hours(result):
    start, _ = span_of(result)
    for name, settings in agents_of(result, "aggregators"):
        for fleet_name, fleet in settings["fleets"].items():
            windows = fleet["stays"] or []
            if not windows or any(w["arrival_sd_h"] or w["departure_sd_h"] for w in windows):
                continue
            booked = stays_of(result, name).query("fleet == @fleet_name").declared_arrival.dropna()
            # Just after a clock change, the hour may be one that was skipped.
            booked = [
                time
                for time in booked
                if time > start and time.utcoffset() == (time - 2 * HOUR).utcoffset()
            ]
            hours = np.round(clock_hours(booked, start) % 24, 6)
            assert set(hours) <= {window["arrival_h"] for window in windows}, fleet_name


def _assert_priced(result, name, money, lowest, highest):
    """Where a price changes within a period, its mean power only bounds what it costs."""
    net_kwh = result.timeseries[f"{name}.kw"].to_numpy() * (step_of(result) / HOUR)
    slack = result.summary["agents"][name]["discharged_kwh"] * (highest - lowest).max()
    slack += SLACK + 1e-8 * np.abs(net_kwh).sum()
    assert net_kwh @ lowest - slack <= money <= net_kwh @ highest + slack, name


@rule
def the_grid_is_paid_its_prices(result):
    lowest, highest = extremes_by_period(result, result.summary["scenario"]["prices"]["per_kwh"])
    shown = result.timeseries.price_per_kwh.to_numpy()
    assert shown == close(shown.clip(lowest, highest))
    for name, settings in agents_of(result):
        if not is_equipped(settings):
            cost = result.summary["agents"][name]["energy_cost"]
            _assert_priced(result, name, cost, lowest, highest)


@rule
def drivers_pay_the_tariff(result):
    for name, settings in agents_of(result, "aggregators"):
        stays = stays_of(result, name)
        if settings["discharge_per_kwh"] and stays.discharged_kwh.any():
            continue
        posted = settings["retail_per_kwh"] or result.summary["scenario"]["prices"]["per_kwh"]
        lowest, highest = extremes_by_period(result, posted)
        if settings["policy"].get("tariff") == "dynamic":
            lowest = highest = result.timeseries[f"{name}.retail_per_kwh"].to_numpy()
        _assert_priced(result, name, stays.bill.sum(), lowest, highest)


@rule
def no_money_is_made_or_lost(result):
    unexplained = result.metrics.get("regulation_vehicle_payments", 0)
    for name, settings in agents_of(result, "aggregators"):
        stays, figures = stays_of(result, name), result.summary["agents"][name]
        paid = stays.bill.sum() - stays.side_payment.sum()
        wear_cost = stays.wear_cost.sum() * settings["count_wear"]
        assert figures["drivers_payoff"] == close(-paid - wear_cost), name
        unexplained += paid - figures["energy_cost"] - figures["demand_cost"]
        unexplained -= figures["aggregator_payoff"]
    assert unexplained == close(0)


def _stations(result):
    for name, settings in agents_of(result, "stations"):
        swaps = result.tables["swaps"]
        yield name, settings, swaps[swaps.station == name], result.summary["agents"][name]


@rule
def swap_drivers_wait_only_while_there_is_no_stock_and_they_have_patience(result):
    series = result.timeseries
    for name, settings, swaps, figures in _stations(result):
        assert swaps.wait_h.between(0, settings["patience_h"] + SLACK).all()
        gave_up = swaps[swaps.outcome == "gave up"]
        assert gave_up.wait_h.to_numpy() == close(settings["patience_h"])
        assert not (series[f"{name}.stock"] * series[f"{name}.waiting"]).any()
        assert figures["swaps_requested"] == len(swaps)
        assert figures["swaps_served"] == (swaps.outcome == "served").sum()
        assert figures["unserved_swaps"] == len(gave_up)
        assert figures["swap_wait_h"] == close(swaps.wait_h.sum())


@rule
def a_station_keeps_its_batteries_and_their_energy(result):
    for name, settings, swaps, figures in _stations(result):
        racked, stock = (result.timeseries[f"{name}.{count}"] for count in ("plugged_in", "stock"))
        racks, spares = (
            settings["racks"] or math.inf,
            settings["vehicles"] * settings["spare_ratio"],
        )
        assert racked.max() <= racks
        outages = outages_of(result, name)
        working = [racks - down_at(outages, time) for time in result.timeseries.time]
        assert ((stock + racked - spares)[racked < working].abs() < 1).all()
        served = swaps[swaps.outcome == "served"]
        took = served.groupby("vehicle").battery_out.shift()
        assert (served.battery_in == took)[took.notna()].all()
        battery = Battery.of(result, settings["model"])
        lacked_kwh = (battery.max_soc * battery.capacity_kwh - served.battery_in_kwh).sum()
        gain_kwh = battery.gain_kwh(figures["charged_kwh"], figures["discharged_kwh"])
        assert gain_kwh + figures["swap_pending_kwh"] == pytest.approx(lacked_kwh, abs=1e-3)


@rule
def the_units_supply_load_losses_and_signal(result):
    if "units" not in result.tables:
        return
    series = result.timeseries
    drawn_kw = series.total_load_kw + series.loss_kw
    drawn_kw += 1000 * (signal_mw(result) - series.get("shed_mw", 0))
    supplied_kw = 1000 * result.tables["units"].filter(like="unit at").sum(axis=1)
    assert supplied_kw[series.converged].to_numpy() == pytest.approx(
        drawn_kw[series.converged].to_numpy(), rel=1e-6, abs=0.05
    )


@rule
def periods_beyond_a_grid_limit_are_counted(result):
    if "voltages" not in result.tables:
        return
    buses, branches = result.tables["buses"], result.tables["branches"]
    voltages_pu, loadings = (
        result.tables[name].drop(columns="time").to_numpy(float)
        for name in ("voltages", "loadings")
    )
    below_pu = buses.lower_limit_pu.to_numpy() - voltages_pu
    for metric, beyond in {
        "periods_voltage_violated": np.fmax(
            below_pu, voltages_pu - buses.upper_limit_pu.to_numpy()
        ),
        "periods_overloaded": (loadings - branches.limit_percent.to_numpy()) / 100,
    }.items():
        surely, perhaps = ((beyond > margin).any(axis=1).sum() for margin in (1e-4, 0))
        assert surely <= result.metrics[metric] <= perhaps, metric


@rule
def vehicles_are_blamed_for_what_they_add_to_a_violation(result):
    if (found := result.tables.get("violations")) is None:
        return
    side = np.sign(found.value - found.limit)
    added = side * (found.value - found.value_without_vehicles)
    base_beyond = side * (found.value_without_vehicles - found.limit)
    assert not (found.cause[base_beyond > 0.01] == "vehicles").any()
    assert not (found.cause[added <= 0] != "base load").any()
    blamed = found.time[found.cause != "base load"].nunique()
    unsure = result.metrics["periods_not_converged"]
    assert blamed <= result.metrics["periods_violated_by_vehicles"] <= blamed + unsure


@rule
def regulation_stays_within_its_capacity_and_owns_up_to_the_rest(result):
    if (steps := result.tables.get("regulation")) is None:
        return
    assert steps.unit_mw.between(-steps.unit_down_mw - SLACK, steps.unit_up_mw + SLACK).all()
    asked_mw = steps.vehicle_asked_mw
    assert asked_mw.between(-steps.vehicle_down_mw - SLACK, steps.vehicle_up_mw + SLACK).all()
    # What is delivered may go to load that failed units cannot serve, and not to the signal.
    lacking_mw = steps.signal_mw - steps.unit_mw - steps.vehicle_mw
    most_mw = lacking_mw + steps.get("called_mw", 0)
    least_mwh = (lacking_mw.clip(lower=0) - most_mw.clip(upper=0)).sum() / 12
    most_mwh = np.maximum(lacking_mw.abs(), most_mw.abs()).sum() / 12
    missed_mwh = result.metrics["regulation_shortfall_mwh"]
    assert missed_mwh == close(np.clip(missed_mwh, least_mwh, most_mwh))


@rule
def priority_enrols_from_the_vehicles_that_are_there(result):
    for name, _ in agents_of(result, "aggregators"):
        if (rows := result.tables.get(f"{name}.enrolments")) is not None:
            period = np.rint(rows.time_h / (step_of(result) / HOUR)).astype(int)
            present = result.timeseries[f"{name}.plugged_in"].to_numpy()[period]
            assert (rows.serving + rows.standby <= rows.candidates).all()
            assert (rows.candidates <= present).all()
            assert rows.reliability.between(0, 1).all()
