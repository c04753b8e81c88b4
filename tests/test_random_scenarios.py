import copy
import tomllib

import pandas as pd
import pytest
from random_scenarios.drawing import FEATURED, draw_scenario
from random_scenarios.faults import faults_of, report, rules_for
from random_scenarios.policies import POLICIES
from random_scenarios.run_rules import RUN_RULES
from random_scenarios.table_rules import TABLE_RULES
from worlds import IDEAL, exact_fleet, write_log

import cosim
from cosim.policy.registry import registered

HOUR = pd.Timedelta(hours=1)


@pytest.mark.seeds(3 * len(FEATURED))
def test_a_random_scenario_keeps_every_rule(seed, tmp_path):
    scenario, rules = draw_scenario(seed, tmp_path), rules_for(seed)
    if faults := faults_of(scenario, rules):
        pytest.fail(report(scenario, faults, rules, tmp_path), pytrace=False)


@pytest.mark.parametrize("role", POLICIES)
def test_every_built_in_policy_is_drawn(role):
    entries = registered(role).values()
    assert set(POLICIES[role]) == {each.name for each in entries if each.dist.name == "v2g-cosim"}


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """A scenario to which every rule applies, and its result."""
    stays = [{"arrival": 1, "departure": 4, "energy_kwh": 20}] * 2
    log = {"file": str(write_log(tmp_path_factory.mktemp("log"), *stays))}
    cars = {"cars": exact_fleet(1, 4, 15, vehicles=2)}
    scenario = {
        "time": {"start": "2026-03-02T00:00", "days": 0.25, "step_minutes": 60, "horizon_h": 6},
        "grid": {"network": "four_bus"},
        "dispatcher": {"day_ahead": {"name": "stochastic", "scenarios": 0}, "regulation": "causal"},
        "regulation": {"history_days": 1},
        "vehicle_models": {"ideal": IDEAL},
        "aggregators": {
            "free": {"bus": 2, "fleets": cars},
            "tight": {"bus": 2, "policy": "llf", "site_limit_kw": 5, "log": log},
            "ranked": {"bus": 3, "policy": "priority", "plan_kw": 8, "chargers": 1, "fleets": cars},
            "wired": {
                "bus": 3,
                "fleets": {"cars": cars["cars"] | {"reserve_soc": 0.8}},
                "building_kw": 4,
                "solar_kw": 9,
                "export_limit_kw": 2,
                "demand_charge_per_kw": 18,
                "battery": {"capacity_kwh": 3, "max_charge_kw": 2, "max_discharge_kw": 2},
                "circuits": {"main": {"limit_a": 20}},
                "charge_points": {"wall": {"count": 1, "phases": "L1", "circuit": "main"}},
            },
        },
        "stations": {"depot": {"bus": 3, "vehicles": 6, "arrival_h": 2, "arrival_sd_h": 1}},
    }
    return scenario, cosim.run(scenario)


@pytest.fixture(scope="module")
def failing():
    """The same for the rules about failures."""
    often = {"mean_up_h": 1, "mean_down_h": 1}
    cars = {"cars": exact_fleet(1, 9, 45, vehicles=3)}
    depot = {"vehicles": 6, "arrival_h": 2, "arrival_sd_h": 1, "racks": 2, "failures": often}
    scenario = {
        "time": {"start": "2026-03-02T00:00", "days": 0.5, "step_minutes": 60},
        "vehicle_models": {"ideal": IDEAL},
        "base_load": {"peak_kw": 900},
        "units": {"gas": {"count": 2, "capacity_mw": 1, "failures": often}},
        "aggregators": {"pool": {"chargers": 4, "failures": often, "fleets": cars}},
        "stations": {"depot": depot},
    }
    return scenario, cosim.run(scenario)


def cell(table, column, row, change):
    def corrupt(result):
        result.tables[table].loc[row, column] += change

    return corrupt


def figure(*keys, change):
    def corrupt(result):
        figures = result.summary
        for key in keys[:-1]:
            figures = figures[key]
        figures[keys[-1]] += change

    return corrupt


TABLE_CORRUPTIONS = {
    "the_audit_is_clean": figure("audit", "checks", "site_limit", change=1),
    "every_figure_is_a_number_unless_it_has_no_meaning": figure(
        "metrics", "fuel_cost", change=float("nan")
    ),
    "equal_periods_cover_the_run": cell("timeseries", "time", 2, HOUR / 60),
    "loads_add_up": cell("timeseries", "ev_kw", 2, 0.01),
    "site_limits_hold": cell("timeseries", "tight.kw", 2, 0.01),
    "meters_agree": cell("sessions", "charged_kwh", 0, 0.01),
    "a_request_is_delivered_unmet_or_pending": cell("sessions", "requested_kwh", 0, 0.01),
    "the_parts_of_a_shortfall_add_up": figure("agents", "free", "stays_below_arrival", change=1),
    "what_full_power_would_have_added_is_avoidable": cell(
        "sessions", "avoidable_unmet_kwh", 3, -0.01
    ),
    "a_trip_takes_its_energy_from_the_battery_or_elsewhere": cell(
        "sessions", "charged_elsewhere_kwh", 2, 0.01
    ),
    "each_stay_is_one_that_its_battery_could_have": cell("sessions", "departure", 0, -2 * HOUR),
    "a_simple_rule_without_a_limit_charges_at_full_power": cell(
        "sessions", "departure_kwh", 0, -0.01
    ),
    "a_simple_rule_leaves_no_power_idle_while_a_vehicle_wants_it": cell(
        "timeseries", "tight.kw", 2, -0.01
    ),
    "only_vehicles_on_a_charger_draw_power": cell("timeseries", "free.kw", 4, 0.01),
    "a_driver_is_turned_away_exactly_when_no_charger_is_free": cell(
        "sessions", "arrival", 5, 3 * HOUR
    ),
    "logged_stays_are_played_as_logged": cell("sessions", "departure", 2, HOUR / 60),
    "punctual_drivers_book_their_clock_hours": cell("sessions", "declared_arrival", 0, HOUR),
    "the_grid_is_paid_its_prices": figure("agents", "depot", "energy_cost", change=0.01),
    "drivers_pay_the_tariff": cell("sessions", "bill", 0, 0.01),
    "no_money_is_made_or_lost": figure("agents", "ranked", "aggregator_payoff", change=0.01),
    "swap_drivers_wait_only_while_there_is_no_stock_and_they_have_patience": cell(
        "timeseries", "depot.waiting", 0, 1
    ),
    "a_station_keeps_its_batteries_and_their_energy": cell("swaps", "battery_in_kwh", 0, 0.01),
    "the_units_supply_load_losses_and_signal": cell("timeseries", "loss_kw", 2, 0.1),
    "periods_beyond_a_grid_limit_are_counted": cell("voltages", "2", 2, -0.2),
    "vehicles_are_blamed_for_what_they_add_to_a_violation": figure(
        "metrics", "periods_violated_by_vehicles", change=1
    ),
    "regulation_stays_within_its_capacity_and_owns_up_to_the_rest": cell(
        "regulation", "unit_up_mw", 2, -10
    ),
    "priority_enrols_from_the_vehicles_that_are_there": cell("ranked.enrolments", "standby", 0, 1),
    "a_meter_reads_building_and_vehicles_and_battery_less_solar": cell(
        "timeseries", "wired.meter_kw", 2, 0.01
    ),
    "only_a_building_passes_a_limit_and_only_a_surplus_is_curtailed": cell(
        "timeseries", "wired.meter_kw", 5, -0.01
    ),
    "a_sites_battery_keeps_its_bounds_and_its_energy": cell(
        "timeseries", "wired.battery_kw", 2, 0.01
    ),
    "a_sites_bill_is_the_sum_of_its_parts": figure("agents", "wired", "import_cost", change=0.01),
    "the_demand_charge_is_on_each_months_highest_quarter_hour": cell(
        "demand_charges", "peak_kw", 0, 0.01
    ),
    "lines_keep_their_limits_and_carry_the_energy_of_their_charge_points": cell(
        "timeseries", "wired.main.L1_peak_a", 2, 0.01
    ),
    "a_driver_gets_one_of_their_own_charge_points_exactly_when_one_is_free": cell(
        "sessions", "arrival", 7, 3 * HOUR
    ),
    "a_reserve_is_kept_and_reached_at_once_unless_a_limit_binds": cell(
        "sessions", "departure_kwh", 6, -15
    ),
}


FAILURE_CORRUPTIONS = {
    "outages_are_of_things_that_can_fail_and_give_the_uptime": figure(
        "metrics", "uptime", change=1e-3
    ),
    "nobody_waits_or_drives_on_while_a_working_point_is_free": cell(
        "sessions", "stranded_h", 0, 0.01
    ),
    "a_stay_loses_time_only_to_an_outage_and_at_home_to_all_its_own": cell(
        "sessions", "stranded_h", 0, 8.01
    ),
    "no_more_batteries_charge_than_there_are_working_racks": cell(
        "timeseries", "depot.plugged_in", slice(None), 1
    ),
    "what_the_units_that_are_up_cannot_give_is_lost": cell("timeseries", "available_mw", 2, 1e-3),
}


@pytest.mark.parametrize("rule", TABLE_RULES)
def test_a_table_rule_notices_a_corrupted_result(rule, request):
    _, result = request.getfixturevalue("failing" if rule in FAILURE_CORRUPTIONS else "sound")
    result = copy.deepcopy(result)
    TABLE_RULES[rule](result)
    (TABLE_CORRUPTIONS | FAILURE_CORRUPTIONS)[rule](result)
    with pytest.raises(AssertionError):
        TABLE_RULES[rule](result)


def where(applies, corrupt):
    """`cosim.run`, but for a fault in the results of some scenarios."""

    def run(scenario, overrides=None):
        result = cosim.run(scenario, overrides=overrides)
        if applies(result.summary["scenario"], overrides):
            corrupt(result)
        return result

    return run


def is_rerun(_, overrides):
    return overrides is not None


RUN_CORRUPTIONS = {
    "a_second_run_is_the_same": where(is_rerun, cell("timeseries", "ev_kw", 2, 1e-9)),
    "a_saved_result_opens_the_same": where(is_rerun, cell("sessions", "bill", 0, 1e-9)),
    "every_policy_meets_the_same_drivers": where(is_rerun, cell("swaps", "trip_kwh", 0, 0.01)),
    "without_a_limit_no_policy_fails_an_honest_driver_whom_charging_at_once_serves": where(
        lambda scenario, _: scenario["grid"], cell("sessions", "shortfall_kwh", 0, 0.1)
    ),
    "charging_at_once_takes_and_costs_the_same_at_any_step": where(
        lambda scenario, _: scenario["time"]["step_minutes"] == 60,
        figure("metrics", "energy_cost", change=0.01),
    ),
    "no_rule_serves_a_log_better_than_mpc_with_foresight": where(
        lambda scenario, _: scenario["aggregators"]["tight"]["policy"]["name"] == "mpc",
        figure("metrics", "energy_unmet_kwh", change=0.1),
    ),
    "a_constant_load_is_lost_exactly_while_too_few_units_are_up": where(
        is_rerun, figure("metrics", "loss_of_load_h", change=1e-3)
    ),
}


@pytest.mark.parametrize("rule", RUN_RULES)
def test_a_run_rule_notices_a_faulty_simulator(rule, request, monkeypatch):
    scenario, _ = request.getfixturevalue("failing" if "units" in rule else "sound")
    monkeypatch.setattr("cosim.report.page.run_report", lambda _: "")
    assert not faults_of(scenario, [rule])
    assert list(faults_of(scenario, [rule], RUN_CORRUPTIONS[rule])) == [rule]


def test_a_fault_is_reported_with_its_seed_and_a_small_file_that_repeats_it(tmp_path):
    def has_two_cars(scenario, _):
        cars = scenario["aggregators"].get("site", {}).get("fleets", {}).get("cars")
        return cars and cars["vehicles"] > 1

    site = {"policy": "edf", "chargers": 3, "fleets": {"cars": {"vehicles": 9, "daily_km": 9}}}
    scenario = {
        "seed": 7,
        "time": {"days": 0.1},
        "aggregators": {"site": site, "other": copy.deepcopy(site)},
    }
    faulty, rules = where(has_two_cars, cell("timeseries", "ev_kw", 0, 1)), list(TABLE_RULES)
    text = report(scenario, faults_of(scenario, rules, faulty), rules, tmp_path, faulty)
    written = (tmp_path / "scenario.toml").read_text(encoding="utf-8")
    assert "--first-seed 7 " in text and "loads_add_up" in text and written in text
    assert tomllib.loads(written)["aggregators"] == {"site": {"fleets": {"cars": {"vehicles": 2}}}}
    assert list(faults_of(tmp_path / "scenario.toml", rules, faulty)) == ["loads_add_up"]
