"""Building, solar, battery and demand charge, against figures worked by hand."""

import numpy as np
import pandas as pd
import pytest
from worlds import exact_fleet, exact_world, finished, one_site, recorder, write_log

import cosim

STEPS = [5, 15, 60]
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}


def hourly(rest=0.0, **spans):
    """24 values: `h8_12=5` is 5 from 8:00 to 12:00."""
    values = [rest] * 24
    for span, value in spans.items():
        first, end = map(int, span[1:].split("_"))
        values[first:end] = [value] * (end - first)
    return values


def site_of(scenario, **overrides):
    return finished(scenario, overrides).aggregators[0]


def total(site, column):
    return site.meter.stretches[column].sum()


def battery(capacity_kwh, power_kw, **more):
    ratings = {"max_charge_kw": power_kw, "max_discharge_kw": power_kw}
    return {"capacity_kwh": capacity_kwh} | ratings | LOSSLESS | more


def nobody(**site):
    return exact_world("llf", {"cars": exact_fleet(8, 9, 1, vehicles=0)}, **site)


@pytest.mark.parametrize("step_minutes", STEPS)
def test_a_bill_across_a_months_end(tmp_path, step_minutes):
    log = write_log(
        tmp_path,
        # 31 March: 10 kW from 10:05 to 10:35, so only 10:15 to 10:30 is a whole quarter hour.
        {
            "arrival": 29 * 24 + 10 + 5 / 60,
            "departure": 29 * 24 + 12,
            "energy_kwh": 5,
            "max_kw": 10,
        },
        # 1 April: 20 kW for 6 minutes, in the sun.
        {"arrival": 30 * 24 + 12, "departure": 30 * 24 + 13, "energy_kwh": 2, "max_kw": 20},
    )
    world = finished(
        {
            "time": {"start": "2026-03-31", "days": 2, "step_minutes": step_minutes},
            "prices": {"per_kwh": 0.2},
            "aggregators": {
                "site": {
                    "log": {"file": log},
                    "building_kw": 4,
                    "solar_kw": hourly(h12_14=12),
                    "export_limit_kw": 5,
                    "export_per_kwh": 0.05,
                    "demand_charge_per_kw": 18,
                }
            },
        }
    )
    site = world.aggregators[0]
    imported_kwh = 2 * 22 * 4 + 5 + (20 + 4 - 12) * 0.1
    exported_kwh = 5 * (4 - 0.1)
    assert site.energy_cost.sum() == pytest.approx(0.2 * imported_kwh - 0.05 * exported_kwh)
    assert total(site, "curtailed_kwh") == pytest.approx(3 * (4 - 0.1), abs=1e-4)
    # April's peak is the import alone, 1.2 kWh, though that quarter hour also exports.
    assert site.meter.peaks.peak_kw == pytest.approx([14, 4.8], abs=1e-4)
    assert site.demand_cost == pytest.approx(18 * (14 / 31 + 4.8 / 30), abs=1e-4)


def test_a_month_with_a_clock_change_is_paid_whole(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("arrival,departure,energy_kwh\n2026-03-01 10:00,2026-03-01 12:00,0\n")
    site = {"log": {"file": log, "time_zone": "Europe/Oslo"}, "building_kw": 5}
    scenario = {
        "time": {"days": 31, "step_minutes": 60},
        "aggregators": {"site": site | {"demand_charge_per_kw": 10}},
    }
    assert site_of(scenario).demand_cost == pytest.approx(50)


@pytest.mark.parametrize("step_minutes", STEPS)
@pytest.mark.parametrize("policy", ["uncontrolled", "fcfs", "edf", "llf"])
def test_vehicles_get_the_room_that_changes_within_a_period(policy, step_minutes):
    building_kw = [8, 2, 12] * 24  # by 20 minutes, and the last breaks the limit by itself
    cars = {"cars": exact_fleet(8, 10, 40, vehicles=2)}
    site = site_of(
        exact_world(policy, cars, None, step_minutes, site_limit_kw=10, building_kw=building_kw)
    )
    assert total(site, "vehicles_kwh") == pytest.approx(2 * (2 + 8) / 3)


def test_a_limit_that_changes_holds_whatever_is_asked():
    limit_kw = hourly(4, h9_10=0, h10_11=15)
    cars = {"cars": exact_fleet(8, 12, 40, vehicles=2)}
    result = cosim.run(exact_world(recorder(), cars, site_limit_kw=limit_kw))
    assert result.timeseries["site.kw"][8:12].tolist() == pytest.approx([4, 0, 15, 4])
    assert result.metrics["clipped_kwh"] == pytest.approx(80 - 23)


def test_no_solar_is_curtailed_for_a_vehicle_that_feeds_in():
    class Feeds(cosim.AggregatorPolicy):
        def decide(self, now):
            return -now.vehicles.max_discharge_kw

    cars = {"cars": exact_fleet(8, 10, 1)}
    site = site_of(exact_world(Feeds, cars, solar_kw=hourly(h8_9=4, h9_10=9), export_limit_kw=6))
    assert site.power_kw[8:10] == pytest.approx([-2, 0])
    assert site.meter_kw[8:10] == pytest.approx([-6, -6])
    assert total(site, "curtailed_kwh") == pytest.approx(3)


@pytest.mark.parametrize("step_minutes", STEPS)
def test_the_battery_lends_vehicles_room_and_refills(step_minutes):
    cars = {"cars": exact_fleet(8, 12, 40, vehicles=2)}
    store = battery(15, 10, discharge_efficiency=0.8)
    site = site_of(exact_world("llf", cars, None, step_minutes, site_limit_kw=5, battery=store))
    assert total(site, "vehicles_kwh") == pytest.approx(4 * 5 + 0.8 * 15)
    assert site.meter_kw.max() == pytest.approx(5)
    assert site.meter.battery.stored_kwh == pytest.approx(15)


def test_without_a_limit_the_battery_only_moves_solar_into_the_night():
    site = site_of(nobody(building_kw=2, solar_kw=hourly(h10_14=8), battery=battery(10, 4)))
    assert site.meter_kw[9:21] == pytest.approx([2, -2, -2, -4, -6, 0, 0, 0, 0, 0, 2, 2])


def test_the_battery_shaves_the_peak_that_it_is_given():
    store = battery(20, 10, shave_above_kw=12)
    site = site_of(nobody(building_kw=hourly(5, h17_19=20), battery=store, demand_charge_per_kw=1))
    assert site.meter.peaks.peak_kw == pytest.approx([12])


def test_under_a_demand_charge_alone_the_battery_holds_the_peak_so_far():
    building_kw = hourly(5, h0_1=12, h17_19=20)
    site = site_of(nobody(building_kw=building_kw, battery=battery(20, 10), demand_charge_per_kw=1))
    assert site.meter.peaks.peak_kw == pytest.approx([12])


def test_a_policy_takes_the_battery_over_and_vehicles_go_first():
    class Stores(recorder()):
        def battery_kw(self, now):
            return {7: 8.0, 8: 8.0, 20: -50.0}.get(now.period, 0.0)

    cars = {"cars": exact_fleet(8, 9, 20)}
    site = site_of(
        exact_world(Stores, cars, site_limit_kw=12, export_limit_kw=3, battery=battery(50, 10))
    )
    assert site.power_kw[8] == pytest.approx(10)
    assert site.meter_kw[[7, 8, 20]] == pytest.approx([8, 12, -3])
    assert site.meter.battery_clipped_kwh == pytest.approx(6 + 47)
    assert Stores.seen[9].meter.battery.stored_kwh == pytest.approx(10)


@pytest.mark.parametrize("answer", [np.nan, [1, 2], "full"])
def test_a_battery_power_that_is_no_number_is_the_policys_error(answer):
    class Slips(recorder()):
        def battery_kw(self, now):
            return answer

    with pytest.raises(cosim.PolicyError, match=r"battery_kw returned .* one finite number"):
        cosim.run(one_site(Slips, battery=battery(5, 5)))


def test_forecasts_err_but_the_present_is_read():
    policy = recorder()
    cosim.run(one_site(policy, days=20, building_kw=10, solar_kw=5, site_limit_kw=30))
    building_kw, solar_kw = (
        np.array([getattr(now.meter, name) for now in policy.seen])
        for name in ("building_kw", "solar_kw")
    )
    assert {now.site_limit_kw for now in policy.seen} == {25}
    assert building_kw[:, -1].std() == pytest.approx(1.0, rel=0.3)
    assert solar_kw[:, -1].std() == pytest.approx(1.0, rel=0.3)
    # The base load's forecast tells no more of them.
    assert policy.seen[3].base_load_kw == pytest.approx(building_kw[3] - solar_kw[3])


def test_a_plain_site_shows_the_same_facts():
    policy = recorder()
    cosim.run(one_site(policy, site_limit_kw=30))
    now = policy.seen[10]
    assert now.is_plain and now.meter.battery is None
    assert now.room_kw.tolist() == now.limits.bound[0].tolist() == [30] * now.horizon
    assert now.limits.share(now.vehicles, now.vehicles.max_charge_kw, now.vehicles.id).sum() == 30


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("policy", ["uncontrolled", "fcfs", "edf", "llf", "own"])
def test_a_constant_building_is_a_lower_limit(policy, seed):
    """The general path, against the plain one."""
    policy = recorder() if policy == "own" else policy
    fleet = {"vehicles": 12, "pattern": "several_stays", "daily_km": 120}
    plain, equipped = (
        cosim.run(one_site(policy, fleet, step_minutes=30, **site), seed=seed)
        for site in ({"site_limit_kw": 20}, {"site_limit_kw": 27, "building_kw": 7})
    )
    assert plain.metrics["energy_unmet_kwh"] > 0
    pd.testing.assert_frame_equal(
        *(each.sessions[["delivered_kwh", "bill"]] for each in (plain, equipped)), atol=1e-3
    )


class Drains(cosim.AggregatorPolicy):
    def decide(self, now):
        return -now.vehicles.max_discharge_kw


def test_a_vehicle_charges_to_its_reserve_at_once_and_stays_there():
    low = exact_fleet(8.5, 12, 38) | {"reserve_soc": 0.3}  # comes with 7 of 50 kWh
    result = cosim.run(exact_world(Drains, {"low": low}))
    assert result.timeseries["site.kw"][8:12].tolist() == pytest.approx([5, 3, 0, 0], abs=1e-4)
    high = exact_fleet(8, 12, 5) | {"reserve_soc": 0.3}
    assert cosim.run(exact_world(Drains, {"high": high})).sessions.departure_kwh[0] == (
        pytest.approx(15)
    )


@pytest.mark.parametrize("policy", ["uncontrolled", "fcfs", "llf"])
def test_a_reserve_goes_before_the_policys_order(policy):
    fleets = {
        "urgent": exact_fleet(7, 9, 30),
        "low": exact_fleet(8, 20, 40) | {"reserve_soc": 0.3},
    }
    result = cosim.run(exact_world(policy, fleets, site_limit_kw=10))
    assert result.sessions.delivered_kwh[0] == pytest.approx(10, abs=1e-4)


def test_refilling_under_a_loose_limit_sets_no_peak():
    site = {"building_kw": [10, 10, 40, 10], "site_limit_kw": 200, "demand_charge_per_kw": 18}
    site = site_of(nobody(battery=battery(100, 50), **site))
    assert site.meter.peaks.peak_kw == pytest.approx([40])
    assert site.meter.battery.stored_kwh == pytest.approx(100)


def test_notes_name_what_can_hide_a_peak(tmp_path):
    hours = pd.date_range("2026-10-24", "2026-10-27", freq="h", tz="Europe/Oslo")
    pd.DataFrame({"time": hours, "load kW": 5}).to_csv(tmp_path / "meter.csv", index=False)
    log = tmp_path / "log.csv"
    log.write_text("arrival,departure,energy_kwh\n2026-10-25 10:00,2026-10-25 12:00,4\n")
    site = {"log": {"file": log}, "charge_points": {"fast": {"max_kw": 50}}}
    site |= {"building_kw": {"file": tmp_path / "meter.csv", "time_zone": "Europe/Oslo"}}
    scenario = {"aggregators": {"site": site | {"demand_charge_per_kw": 1}}}
    parts = ["repeated hour is read once", "each 60 minutes", "raise log.max_kw", "do not fit"]

    def found(**overrides):
        notes = " ".join(cosim.run(scenario, overrides=overrides).summary["notes"])
        return [part in notes for part in parts]

    assert found(**{"time.step_minutes": 7}) == [True] * 4
    mended = {"aggregators.site.log.time_zone": "Europe/Oslo", "aggregators.site.log.max_kw": 50}
    assert found(**mended) == [False, True, False, False]
