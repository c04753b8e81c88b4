"""Each check of an equipped site can fail, on a corrupted record or a stricter scenario."""

import numpy as np
import pytest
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
