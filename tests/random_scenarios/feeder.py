"""Puts a scenario on a small feeder, with fleets at their homes."""

import functools

from feeders import saved, village

BUSES = range(2, 15)


@functools.cache
def _file(folder, has_generation):
    """One for all seeds, so that it is read once. What follows no course is in no load."""
    net = village()
    net.storage = net.storage[:0]
    net.sgen = net.sgen if has_generation else net.sgen[:0]
    return saved(net, folder / f"village{has_generation:d}.json")


def on_a_feeder(dice, scenario, folder):
    generation = dice.keys(2, generation={"shape": dice.series(0, 1)})
    grid = {"network": _file(folder.parent, bool(generation)), "phases": dice.one_of(1, 3)}
    grid |= dice.keys(load_margin=dice.share(), min_voltage_pu=0.98, max_loading_percent=40)
    for station in scenario["stations"].values():
        station["bus"] = dice.choice(BUSES)
    for site in scenario["aggregators"].values():
        site |= {"bus": dice.choice(BUSES), "network_limits": dice.one_of(True, True, False)}
        for fleet in () if site.get("circuits") else site.get("fleets", {}).values():
            if not dice.one_in(4):
                fleet["buses"] = dice.one_of("loads", dice.sample(BUSES, dice.randint(1, 4)))
            if fleet.get("buses") == "loads" and not dice.one_in(3):
                fleet["share"] = fleet.pop("vehicles") / 10
    base_load = dice.keys(2, spread=dice.one_of(0.3, 1.5), peak_kw=dice.one_of(0, 20, 120))
    return scenario | {"grid": grid, "base_load": base_load} | generation
