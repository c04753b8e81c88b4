"""A site's metrics, series and notes, against days worked by hand."""

import pytest
from worlds import exact_fleet, exact_world, write_log

import cosim

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
BATTERY = {"capacity_kwh": 30, "max_charge_kw": 10, "max_discharge_kw": 10} | LOSSLESS


def sunny_day(**changes):
    """A building of 10 kW, 30 kW of solar from 6:00 to 12:00, and 20 kWh for a car at 18:00."""
    site = {
        "building_kw": 10,
        "solar_kw": [0, 30, 0, 0],
        "export_limit_kw": 12,
        "export_per_kwh": 0.05,
        "demand_charge_per_kw": 31,
        "battery": BATTERY | {"wear_cost_per_kwh": 0.1, "reserve_soc": 0, "shave_above_kw": 99},
    }
    world = exact_world("uncontrolled", {"cars": exact_fleet(18, 23, 20)}, **site | changes)
    return world | {"prices": {"per_kwh": 0.2}}


def notes_of(world):
    return " ".join(cosim.run(world).summary["notes"])


def test_a_sunny_day_gives_the_figures_worked_by_hand():
    result = cosim.run(sunny_day())
    # The battery fills from 6:00 to 9:00, and serves the building from 12:00 to 15:00.
    expected = {
        "import_kwh": 60 + 90 + 20,
        "export_kwh": 3 * 10 + 3 * 12,
        "import_cost": 34,
        "export_revenue": 3.3,
        "energy_cost": 30.7,
        "site_peak_kw": 20,
        "demand_cost": 20,
        "battery_wear_cost": 3,
        "site_bill": 53.7,
        "solar_used_kwh": 60 + 30,
        "solar_exported_kwh": 66,
        "solar_curtailed_kwh": 3 * 8,
        "battery_cycles": 1,
        "battery_gained_kwh": 0,
        "over_limit_h": 0,
    }
    for figures in (result.metrics, result.summary["agents"]["site"]):
        assert {name: figures[name] for name in expected} == pytest.approx(expected, abs=1e-4)
    assert (result.metrics["base_peak_kw"], result.metrics["peak_kw"]) == pytest.approx((10, 20))
    assert result.metrics["base_peak_valley_ratio"] == pytest.approx(22 / 10)
    at_ten = result.timeseries.iloc[10]
    names = ["building_kw", "solar_kw", "curtailed_kw", "battery_kwh", "meter_kw"]
    assert [at_ten[f"site.{name}"] for name in names] == pytest.approx([10, 30, 8, 30, -12])
    assert result.summary["audit"]["violations"] == 0


def test_a_building_beyond_the_limit_is_a_result_and_no_violation():
    result = cosim.run(sunny_day(site_limit_kw=[7, 7, 10, 50], battery=None))
    assert (result.metrics["over_limit_h"], result.metrics["over_limit_kwh"]) == pytest.approx(
        (6, 18)
    )
    assert result.summary["audit"]["violations"] == 0


def test_each_month_has_its_peak_and_share():
    world = sunny_day(battery=None)
    world["time"] |= {"start": "2026-03-31T12:00"}
    result = cosim.run(world)
    months = result.tables["demand_charges"]
    assert months.month.tolist() == ["2026-03", "2026-04"]
    assert months.peak_kw.tolist() == pytest.approx([20, 10])
    assert months.demand_cost.tolist() == pytest.approx([20 / 2, 10 * 31 / 60])
    assert "1.6% of one month and 1.7% of another" in " ".join(result.summary["notes"])


def test_sites_add_up_but_for_peaks_cycles_and_what_a_plain_one_lacks():
    world = sunny_day()
    sites = world["aggregators"]
    sites["idle"] = sites["site"] | {"solar_kw": None, "building_kw": 15}
    sites["idle"]["battery"] = sites["site"]["battery"] | {"capacity_kwh": 90}
    metrics = cosim.run(world).metrics
    assert [metrics[name] for name in ("site_peak_kw", "demand_cost", "battery_cycles")] == (
        pytest.approx([25, 45, 30 / 120])
    )
    sites["plain"] = {"fleets": sites["site"]["fleets"]}
    mixed = cosim.run(world).metrics
    assert "import_cost" not in mixed
    assert mixed["site_bill"] == pytest.approx(metrics["site_bill"] + 4)


@pytest.mark.parametrize("step_minutes", [5, 10, 15, 60])
def test_a_plain_site_has_a_quarter_hours_peak_only_where_it_is_exact(step_minutes):
    world = exact_world("uncontrolled", {"cars": exact_fleet(8.1, 20, 2)}, None, step_minutes)
    metrics = cosim.run(world).metrics
    assert (metrics["demand_cost"], metrics["site_bill"]) == (0, metrics["energy_cost"])
    assert metrics.get("site_peak_kw") == (None if 15 % step_minutes else pytest.approx(6))


class Greedy(cosim.AggregatorPolicy):
    def decide(self, now):
        return now.vehicles.max_charge_kw

    def battery_kw(self, now):
        return 14 if now.period < 2 else 0


def test_what_the_battery_is_refused_is_clipped():
    world = sunny_day()
    world["aggregators"]["site"]["policy"] = Greedy
    metrics = cosim.run(world).metrics
    assert (metrics["clipped_kwh"], metrics["battery_gained_kwh"]) == pytest.approx((8, 20))


def wired(policy="llf", limit_a=16, **site):
    """Two cars that want 15 kWh in 5 h on L1, and one on L2."""
    fleets = {
        "two": exact_fleet(8, 13, 15, vehicles=2) | {"charge_points": ["left"]},
        "one": exact_fleet(8, 13, 15) | {"charge_points": ["right"]},
    }
    points = {
        name: {"phases": line, "max_a": 16, "circuit": "garage"}
        for name, line in (("left", "L1"), ("right", "L2"))
    }
    circuits = {"main": {"limit_a": 100}, "garage": {"limit_a": limit_a, "within": "main"}}
    return exact_world(policy, fleets, circuits=circuits, charge_points=points, **site)


def test_a_short_stay_names_its_charge_point_and_the_circuit_that_held_it_back():
    result = cosim.run(wired("fcfs"))
    stays, figures = result.sessions, result.summary["agents"]["site"]
    assert stays.charge_point.tolist() == ["left", "left", "right"]
    assert sorted(stays.shortfall_cause) == ["", "", "circuit garage"]
    assert figures["tight_limit_unmet_kwh"] == pytest.approx(30 - 5 * 16 * 0.23)
    currents = [figures[f"main.{line}_peak_a"] for line in ("L1", "L2", "L3")]
    assert currents == pytest.approx([16, 16, 0])
    assert result.metrics["max_circuit_loading_percent"] == pytest.approx(100)
    assert result.timeseries["site.garage.L2_peak_a"][7:9].tolist() == pytest.approx([0, 16])


class Idle(cosim.AggregatorPolicy):
    def decide(self, now):
        return 0 * now.vehicles.max_charge_kw


@pytest.mark.parametrize(
    ("site", "is_tight"),
    [
        ({"limit_a": 32}, False),
        ({"limit_a": 31}, True),
        ({"limit_a": 32, "site_limit_kw": 11.1}, False),
        ({"limit_a": 32, "site_limit_kw": 11.1, "building_kw": [0] * 10 + [1] + [0] * 13}, True),
        ({"limit_a": 32, "site_limit_kw": 11.1, "building_kw": [9] * 8 + [0] * 16}, False),
        ({"limit_a": 32, "site_limit_kw": 5, "solar_kw": 7}, False),
    ],
)
def test_a_limit_is_tight_only_if_full_power_at_the_points_ratings_breaks_it(site, is_tight):
    metrics = cosim.run(wired(Idle, **site)).metrics
    assert metrics["avoidable_unmet_kwh"] == pytest.approx(45)
    assert metrics["tight_limit_unmet_kwh"] == pytest.approx(45 * is_tight)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"battery": BATTERY | {"initial_soc": 0.5}}, "starts 50% full"),
        ({"solar_kw": None}, "never discharged"),
        ({"export_per_kwh": None}, "full price of import"),
        ({"plan_kw": 5}, "measured at its vehicles"),
        (
            {"circuits": {"spare": {"limit_a": 9}}, "charge_points": {"a": {}}},
            "no charge point is on spare",
        ),
    ],
)
def test_a_note_names_what_is_assumed_or_has_no_effect(changes, words):
    assert words in notes_of(sunny_day(**changes))
    assert words not in notes_of(sunny_day())


def test_a_logs_charge_points_are_said_to_be_ignored_at_a_site_without_any(tmp_path):
    log = write_log(tmp_path, {"arrival": 1, "departure": 4, "energy_kwh": 5, "charge_point": "a"})
    site = {"log": {"file": str(log)}}
    assert "are ignored" in notes_of({"aggregators": {"site": site}})
    assert "ignored" not in notes_of({"aggregators": {"site": site | {"charge_points": {"a": {}}}}})


def test_the_report_states_the_bill_by_part_and_draws_meter_and_circuits(tmp_path):
    world = sunny_day(circuits={"main": {"limit_a": 16}}, charge_points={"a": {"circuit": "main"}})
    page = (cosim.run(world).save(tmp_path / "out") / "report.html").read_text(encoding="utf-8")
    for words in (
        "34.00 for 170.0 kWh imported, 20.00 in demand charges, 3.00 of the stationary",
        "less 3.30 for 66.0 kWh exported",
        "180.0 kWh available: 50% used, 37% exported, 13% curtailed",
        "main 14.5 of 16 A on L1",
        'alt="site: the meter"',
        'alt="site: the circuits"',
    ):
        assert words in page


def test_a_policy_keeps_its_own_metric_named_demand_cost():
    class Billing(Idle):
        def findings(self):
            return cosim.Findings(metrics={"demand_cost": 7})

    result = cosim.run(exact_world(Billing, {"cars": exact_fleet(8, 9, 2)}))
    assert result.summary["agents"]["site"]["demand_cost"] == 7
    assert result.metrics["demand_cost"] == 0
