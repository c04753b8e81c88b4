"""Seeded random sites, and the least bill of each by a plain cvxpy model of its whole run."""

import cvxpy as cp
import numpy as np
from worlds import exact_fleet

CAR = {
    "capacity_kwh": 50,
    "max_charge_kw": 7,
    "max_discharge_kw": 7,
    "charge_efficiency": 0.92,
    "discharge_efficiency": 0.9,
    "min_soc": 0.1,
    "kwh_per_km": 1,
}
TURN = np.exp(-2j * np.pi / 3)
# Amperes in each line for 1 kW at 230 V.
AMPERES = {
    "L1": np.array([1, 0, 0]) * 1000 / 230,
    "L1-L2": np.array([1, -1, 0]) * (1 - TURN) / 3 * 1000 / 230,
    "L1-L2-L3": np.array([1, TURN, TURN**2]) * 1000 / 690,
}


def random_site(seed, battery, discharge=False, odd_prices=False, days=2, horizon_h=48, step=60):
    """It ends on Friday 1 May. Its series go on, and would be worth preparing for."""
    rng, hour = np.random.default_rng(seed), np.arange(24 * days)

    def series(values):
        return {
            "values": np.resize(np.round(values, 3), len(values) + 48).tolist(),
            "days": days + 2,
        }

    price = rng.uniform(0.05, 0.4, len(hour))
    export = price * rng.uniform(0, 0.8)
    if odd_prices:
        price[rng.choice(len(hour), 3)] = -rng.uniform(0.02, 0.2, 3)
        export = np.where(rng.random(len(hour)) < 0.2, 0.25, np.minimum(export, price))
    sun = np.sin((hour % 24 - 6) * np.pi / 12).clip(min=0) * rng.uniform(0.4, 1, len(hour))
    # A mixed-integer model cannot have cones, and without pairs of lines it needs none.
    phases = ["L1", "L1-L2-L3"] if odd_prices else list(AMPERES)
    fleets = {}
    for car in range(5):
        arrival_h = rng.integers(4, 56) / 4
        fleets[f"car{car}"] = exact_fleet(
            arrival_h, arrival_h + rng.integers(24, 38) / 4, round(rng.uniform(4, 16), 2)
        ) | {"weekdays_only": True, "charge_points": [phases[car % len(phases)]]}
    wear = {"wear_cost_per_kwh": 0.03}
    site = {
        "policy": {"name": "mpc", "objective": "cost", "discharge": discharge} | wear,
        "building_kw": series(rng.uniform(2, 14, len(hour))),
        "solar_kw": series(sun * rng.uniform(10, 45)),
        "site_limit_kw": rng.uniform(24, 32, 4).round(1).tolist(),
        "export_limit_kw": round(rng.uniform(3, 12), 1),
        "export_per_kwh": series(export),
        "demand_charge_per_kw": round(rng.uniform(3, 25), 1),
        "circuits": {
            "main": {"limit_a": round(rng.uniform(36, 50))},
            "wall": {"limit_a": round(rng.uniform(22, 30)), "within": "main"},
        },
        "charge_points": {
            each: {"phases": each, "circuit": "main" if each == "L1-L2-L3" else "wall"}
            for each in phases
        },
        "fleets": fleets,
    }
    if battery:
        site["battery"] = {
            "capacity_kwh": round(rng.uniform(10, 40)),
            "max_charge_kw": round(rng.uniform(4, 12)),
            "max_discharge_kw": round(rng.uniform(4, 12)),
            "initial_soc": 0.3,
            "wear_cost_per_kwh": 0.02,
        }
    start = f"{np.datetime64('2026-05-02') - days}T00:00"
    time = {"start": start, "days": days, "step_minutes": step, "horizon_h": horizon_h}
    return {
        "time": time | {"start_empty": True},
        "forecast": {"name": "perfect"},
        "prices": {"per_kwh": series(price)},
        "vehicle_models": {"ideal": CAR},
        "aggregators": {"site": site},
    }


def least_bill(world):
    """By quarter hour, for up to 5 days. The battery keeps one power through each period."""
    site, days = world["aggregators"]["site"], world["time"]["days"]
    count, quarter = 96 * days, np.arange(96 * days)
    price, export, building, solar = (
        np.repeat(each["values"], 4)[:count]
        for each in (
            world["prices"]["per_kwh"],
            *(site[key] for key in ("export_per_kwh", "building_kw", "solar_kw")),
        )
    )
    rules, cost, meter, amperes = [], 0, building - solar, {"main": 0, "wall": 0}

    def not_both(first, second, where):
        if where.any():
            is_first = cp.Variable(where.sum(), boolean=True)
            rules.extend([first[where] <= 100 * is_first, second[where] <= 100 * (1 - is_first)])

    pays_to_waste = np.minimum(price, export) < 0
    for fleet in site["fleets"].values():
        stay, hour = fleet["stays"][0], quarter % 96 / 4
        is_there = (stay["arrival_h"] <= hour) & (hour < stay["departure_h"])
        draw, feed = cp.Variable((2, count), bounds=[0, 100])
        rules += [draw <= 7 * is_there, feed <= 7 * is_there * site["policy"]["discharge"]]
        not_both(draw, feed, pays_to_waste & is_there & site["policy"]["discharge"])
        driven = fleet["daily_km"] * (hour == stay["arrival_h"])
        stored = 45 + cp.cumsum((0.92 * draw - feed / 0.9) / 4 - driven)
        rules += [stored >= 5, stored <= (50 if site["policy"]["discharge"] else 45)]
        rules += [stored[hour == stay["departure_h"]] >= 45]
        cost += site["policy"]["wear_cost_per_kwh"] * cp.sum(feed) / 4
        meter = meter + draw - feed
        (phases,) = fleet["charge_points"]
        for circuit in {"main", site["charge_points"][phases]["circuit"]}:
            amperes[circuit] += AMPERES[phases][:, None] @ (draw - feed)[None, :]
    for circuit, current in amperes.items():
        limit_a = site["circuits"][circuit]["limit_a"]
        if "L1-L2" in site["charge_points"]:
            rules += [cp.abs(current) <= limit_a]
        else:
            rules += [cp.abs(cp.real(current[0])) <= limit_a]  # the first line carries the most

    if battery := site.get("battery"):
        period = quarter * 15 // world["time"]["step_minutes"]
        draw, feed = cp.Variable((2, period[-1] + 1), bounds=[0, 100])[:, period]
        rules += [draw <= battery["max_charge_kw"], feed <= battery["max_discharge_kw"]]
        not_both(draw, feed, pays_to_waste)
        size_kwh = battery["capacity_kwh"]
        stored = battery["initial_soc"] * size_kwh + cp.cumsum(0.95 * draw - feed / 0.95) / 4
        rules += [stored >= 0, stored <= size_kwh]
        cost += battery["wear_cost_per_kwh"] * cp.sum(feed) / 4
        meter = meter + draw - feed

    bought, sold, curtailed = cp.Variable((3, count), bounds=[0, 100])
    most_sold = site["export_limit_kw"]
    rules += [bought - sold == meter + curtailed, sold <= most_sold]
    rules += [bought <= np.tile(np.repeat(site["site_limit_kw"], 24), days)]
    rules += [curtailed <= (solar - building - most_sold).clip(min=0)]
    not_both(bought, sold, export > price)
    not_both(curtailed, bought - sold + most_sold, pays_to_waste)
    in_april = quarter < count - 96
    for month, share in ((in_april, (days - 1) / 30), (~in_april, 1 / 31)):
        if month.any():
            cost += site["demand_charge_per_kw"] * share * cp.max(bought[month])
    problem = cp.Problem(cp.Minimize(cost + (price @ bought - export @ sold) / 4), rules)
    return problem.solve("HIGHS" if problem.is_mixed_integer() else "CLARABEL")


def bill_of(result, world):
    wear = world["aggregators"]["site"]["policy"]["wear_cost_per_kwh"]
    parts = (
        result.metrics.get(key, 0) for key in ("energy_cost", "demand_cost", "battery_wear_cost")
    )
    return sum(parts) + wear * result.metrics["discharged_kwh"]
