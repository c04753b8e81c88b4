"""Draws a site's meter, battery, circuits and reserves."""

import pandas as pd

PHASES = ("L1", "L1", "L2", "L3", "L1-L2", "L2-L3", "L3-L1", "L1-L2-L3", None)


def equip(dice, aggregator):
    """Adds some of each to an aggregator, and may name charge points in its log."""
    aggregator |= dice.keys(
        2,
        building_kw=dice.series(dice.one_of(0, 0, -8), dice.one_of(5, 30)),
        solar_kw=dice.series(0, dice.one_of(8, 60)),
        battery=_battery(dice),
        demand_charge_per_kw=dice.one_of(18, 300),
    ) | dice.keys(
        site_limit_kw=dice.series(3, 40),
        export_limit_kw=dice.one_of(0, 5, dice.series(0, 20)),
        export_per_kwh=dice.prices(),
    )
    fleets = aggregator.get("fleets", {}).values()
    for fleet in fleets:
        if fleet.get("batteries") != "ideal" and dice.one_in(3):
            stays = [fleet, *fleet.get("stays", [])]
            targets = [each.get("target_soc", 0.9) for each in stays]
            fleet["reserve_soc"] = min(dice.one_of(0.3, 0.6, 0.9), *targets)
    if dice.one_in(3):
        return
    aggregator.pop("chargers", None)
    aggregator |= dice.keys(phase_voltage_v=120)
    circuits = aggregator["circuits"] = {}
    for name in ("main", "garage", "yard")[: dice.one_of(0, 1, 2, 3, 3)]:
        within = dice.keys(2, within=dice.choice(list(circuits))) if circuits else {}
        circuits[name] = {"limit_a": dice.one_of(0, 10, 16, 16, 25, 40, 40, 500)} | within
    names = ["wall", "post", "fast"][: dice.randint(1, 3)]
    aggregator["charge_points"] = {name: _points(dice, list(circuits)) for name in names}
    for fleet in fleets:
        fleet |= dice.keys(charge_points=dice.sample(names, dice.randint(1, len(names))))
    if "log" in aggregator and dice.one_in(2):
        table = pd.read_csv(aggregator["log"]["file"], dtype=str)
        table["charge_point"] = dice.choices([*names, ""], k=len(table))
        table.to_csv(aggregator["log"]["file"], index=False)


def _battery(dice):
    return {
        "capacity_kwh": dice.one_of(0, 2, 20, 20, 200),
        "max_charge_kw": dice.one_of(0, 4, 10, 10, 50),
        "max_discharge_kw": dice.one_of(0, 4, 10, 10, 50),
    } | dice.keys(
        charge_efficiency=dice.one_of(1, 0.7),
        discharge_efficiency=dice.one_of(1, 0.7),
        initial_soc=dice.share(),
        wear_cost_per_kwh=dice.between(0, 0.1),
        shave_above_kw=dice.one_of(0, 8, 20),
        reserve_soc=dice.share(),
    )


def _points(dice, circuits):
    points = dice.keys(
        2, count=dice.one_of(0, 1, 2, 4, 9), max_a=dice.one_of(10, 16, 32), min_a=dice.one_of(6, 8)
    ) | dice.keys(max_kw=dice.one_of(7, 50))
    if phases := dice.choice(PHASES):
        points["phases"] = phases
    if circuits and not dice.one_in(5):
        points["circuit"] = dice.choice(circuits)
    return points
