"""Each check of an equipped site can fail, on a corrupted record or a stricter scenario."""

import numpy as np
import pytest
from random_scenarios.dice import Dice
from random_scenarios.drawing import draw_scenario
from random_scenarios.equipment import equip
from worlds import exact_fleet, exact_world, finished

import cosim
from cosim.audit import audit


class Trader(cosim.AggregatorPolicy):
    def decide(self, now):
        return np.full(len(now.vehicles), -10.0 if now.period in (17, 18, 19) else 2.0)


def site():
    fleets = {
        "cars": exact_fleet(7, 22, 40, vehicles=2) | {"charge_points": ["wall"]},
        "vans": exact_fleet(7.5, 22, 40) | {"charge_points": ["pair"], "reserve_soc": 0.5},
    }
    return exact_world(
        Trader,
        fleets,
        site_limit_kw=30,
        export_limit_kw=12,
        building_kw=[10, 25, 8, 20],
        solar_kw=[0, 0, 40, 0],
        export_per_kwh=0.02,
        demand_charge_per_kw=18,
        battery={"capacity_kwh": 20, "max_charge_kw": 8, "max_discharge_kw": 6},
        circuits={"main": {"limit_a": 40}, "garage": {"limit_a": 20, "within": "main"}},
        charge_points={
            "wall": {"count": 2, "phases": "L1", "max_a": 16, "min_a": 6, "circuit": "garage"},
            "pair": {"count": 1, "phases": "L1-L2", "max_kw": 7, "circuit": "main"},
        },
    )


STRICTER = [
    ("site_limit", "site_limit_kw", 29.99),
    ("site_limit", "export_limit_kw", 11.99),
    ("curtailment", "export_limit_kw", 12.01),
    ("site_battery", "battery.capacity_kwh", 19.99),
    ("site_battery", "battery.max_charge_kw", 7.99),
    ("site_battery", "battery.max_discharge_kw", 1),
    ("site_battery", "battery.charge_efficiency", 0.94),
    ("site_battery", "battery", None),
    ("circuit_limits", "circuits.garage.limit_a", 19.99),
    ("circuit_limits", "circuits.main.limit_a", 34),
    ("circuit_limits", "phase_voltage_v", 229),
    ("power_limits", "charge_points.wall.max_a", 8),
    ("power_limits", "charge_points.pair.max_kw", 6.99),
    ("charger_count", "charge_points.wall.count", 1),
    ("charger_count", "fleets.cars.charge_points", ["pair"]),
    ("least_current", "charge_points.wall.min_a", 9),
    ("reserve", "fleets.vans.reserve_soc", 0.51),
    ("bill", "export_per_kwh", None),
    ("demand_charge", "demand_charge_per_kw", 18.01),
    ("meter", "building_kw", None),
]


@pytest.mark.parametrize(("check", "key", "value"), STRICTER)
def test_the_audit_holds_a_run_to_the_scenarios_own_numbers(check, key, value):
    world = finished(site())
    assert not any(audit(world).values())
    world.scenario = cosim.load_scenario(site(), {f"aggregators.site.{key}": value})
    assert audit(world)[check] > 0


def test_the_audit_notices_a_vehicle_that_dawdles_below_its_reserve():
    scenario = exact_world(Trader, {"cars": exact_fleet(7, 16, 40) | {"reserve_soc": 0.3}})
    world = finished(scenario)
    assert not any(audit(world).values())
    world.scenario = cosim.load_scenario(scenario, {"aggregators.*.fleets.cars.reserve_soc": 0.31})
    assert audit(world)["reserve"] == 1


def add(array, amount, at=0):
    array[at] += amount


CORRUPTIONS = [
    ("meter", lambda site: add(site.meter_kw, 0.01)),
    ("meter", lambda site: add(site.meter._record, 0.01, at=1)),
    ("meter", lambda site: add(site.meter._record, -1, at=-5)),
    ("curtailment", lambda site: add(site.meter._record, 0.01, at=3)),
    ("bill", lambda site: add(site.energy_cost, 0.01)),
    ("demand_charge", lambda site: add(site.meter.peaks.peak_kw, 0.01)),
    ("site_battery", lambda site: site.meter.battery.run(1, 0.01)),
]


@pytest.mark.parametrize(("check", "corrupt"), CORRUPTIONS)
def test_the_audit_notices_a_corrupted_meter(check, corrupt):
    world = finished(site())
    corrupt(world.sites[0])
    assert audit(world)[check] > 0


class Wild(cosim.AggregatorPolicy):
    """Asks for anything, at any event, in any way of sharing."""

    def decide(self, now):
        random = self.random
        self.shares_by = [None, None, "request", "laxity"][random.integers(4)]
        self.rounds_up = random.random() < 0.5
        return random.choice([-60, -3, -0.5, 0, 0.5, 3, 60, 60], len(now.vehicles))

    def react(self, event):
        return {event.id: self.random.choice([-60, 0, 1, 60])}

    def battery_kw(self, now):
        return [None, -60, -2, 0, 2, 60][self.random.integers(6)]


@pytest.mark.seeds(10)
def test_no_policy_can_break_the_audit(seed, tmp_path):
    drawn = draw_scenario(seed, tmp_path)
    fleets = drawn["aggregators"]["site"].get("fleets", {"cars": {"vehicles": 0}})
    for fleet in fleets.values():
        fleet |= {"vehicles": fleet.get("vehicles", 0) + 6, "charge_points": []}
        fleet |= {"buses": None, "share": None}
    own = {"policy": Wild, "fleets": fleets}
    equip(Dice(seed), own)
    scenario = {key: drawn[key] for key in ("seed", "time", "vehicle_models", "prices")}
    found = audit(finished(scenario | {"aggregators": {"site": own}}))
    assert not {check for check, count in found.items() if count}
