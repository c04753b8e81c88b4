"""Draws failures of charge points, racks and generating units."""


def _failures(dice):
    """Mostly several in a run of some hours; but also never, and nearly always."""
    return {
        "mean_up_h": dice.one_of(0.3, 1, 3, 3, 8, 1e5),
        "mean_down_h": dice.one_of(0.01, 0.5, 2, 2, 30),
    }


def let_fail(dice, scenario):
    for site in scenario["aggregators"].values():
        if dice.one_in(2):
            _points(dice, site)
    for station in scenario["stations"].values():
        if dice.one_in(2):
            station |= {"racks": station.get("racks", 4), "failures": _failures(dice)}
    has_relief = scenario["dispatcher"].get("rolling", {}).get("name") == "relief"
    if has_relief or dice.one_in(3):
        _units(dice, scenario)
    return scenario


def _points(dice, site):
    groups = site.get("charge_points", {})
    are_residents = "log" not in site and all(
        fleet.get("buses") and fleet.get("pattern") not in ("public", "acn_workplace")
        for fleet in site["fleets"].values()
    )
    at_homes = are_residents and not dice.one_in(4)
    failing = [each for each in groups.values() if not dice.one_in(3)]
    if not failing or dice.one_in(3):
        site["failures"] = _failures(dice)
    for points in groups.values():
        if any(points is each for each in failing):
            points["failures"] = _failures(dice)
        if at_homes:
            points.pop("count", None)
        elif "failures" in points or "failures" in site:
            points.setdefault("count", dice.one_of(1, 3, 6))
    if at_homes:
        site.pop("chargers", None)
    elif not groups:
        site.setdefault("chargers", dice.one_of(1, 3, 6, 12))


def _units(dice, scenario):
    network = scenario.get("grid", {}).get("network", ".json")
    if not network.endswith(".json"):
        scenario["units"] = {"own": {"in_network": "all", "failures": _failures(dice)}}
        return
    base_load = scenario.setdefault("base_load", {})
    peak_mw = (base_load.setdefault("peak_kw", 60) + 20) / 1000
    scenario["units"] = {
        name: {"count": dice.one_of(0, 1, 2, 3), "capacity_mw": peak_mw * dice.one_of(0.3, 0.5, 1)}
        | ({} if dice.one_in(4) else {"failures": _failures(dice)})
        for name in ("coal", "gas")[: dice.randint(1, 2)]
    }
