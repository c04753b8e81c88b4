"""Draws a valid scenario that is small enough to run in about a second."""

import pandas as pd

from random_scenarios.dice import Dice
from random_scenarios.equipment import equip
from random_scenarios.failures import let_fail
from random_scenarios.feeder import on_a_feeder
from random_scenarios.policies import POLICIES, draw_policy

BUSES = {"four_bus": 4, "ieee30": 30, "ieee33": 33, "ieee39": 39, "ieee39_ten_units": 39}
DATES = ("2026-03-02", "2026-03-06", "2028-02-28", "1999-12-31")
EVES_OF_CLOCK_CHANGES = {
    "Europe/Berlin": ("2026-03-28", "2026-10-24"),
    "America/Denver": ("2026-03-07", "2026-10-31"),
}
FEATURED = [(role, name) for role, names in POLICIES.items() for name in names]
"""Seeds take these in turn, so that any so many in a row run every built-in policy."""


def draw_scenario(seed, folder):
    """A dictionary for `cosim.run`. Its logs are written into the folder."""
    return let_fail(Dice(f"{seed} failures"), _without_failures(seed, folder))


def _without_failures(seed, folder):
    dice = Dice(seed)
    featured = dict([FEATURED[seed % len(FEATURED)]])
    dispatcher = _dispatcher(dice, featured)
    zone = dice.choice(list(EVES_OF_CLOCK_CHANGES)) if dice.one_in(4) else None
    time = _time(dice, dispatcher, zone)
    models = {f"model{number}": _vehicle_model(dice) for number in range(2)}
    aggregators, stations = {}, {}

    first_policy = "regulation" if "regulation" in dispatcher else None
    if featured.get("rolling") == "relief" and not dice.one_in(4):
        first_policy = "track"
    for name, policy in [("site", featured.get("aggregator", first_policy)), ("other", None)]:
        if name == "site" or dice.one_in(4):
            aggregators[name] = _aggregator(dice, policy, [*models, "van"], dispatcher)
            # Only a log gives a run its time zone.
            if (zone and name == "site") or dice.one_in(4):
                aggregators[name]["log"] = _log(dice, folder / f"{name}.csv", time, zone)
                if dice.one_in(3):
                    del aggregators[name]["fleets"]
            if (own := Dice(f"{seed} {name} equipment")).one_in(2):
                equip(own, aggregators[name])
    if "station" in featured or dice.one_in(2 if "rolling" in dispatcher else 5):
        stations["depot"] = _station(dice, featured.get("station"), list(models), time)

    scenario = {
        "seed": seed,
        "time": time,
        "forecast": _forecast(dice),
        "prices": {} if dice.one_in(4) else {"per_kwh": dice.prices()},
        "dispatcher": dispatcher,
        "vehicle_models": models,
        "aggregators": aggregators,
        "stations": stations,
    }
    if "regulation" in dispatcher:
        scenario["regulation"] = _regulation(dice)
    for stage in {"day_ahead", "regulation"} & (dispatcher.keys() - featured.keys()):
        if Dice(f"{seed} {stage}").one_in(2):
            dispatcher[stage] = {"name": f"cosim.templates.{stage}:MyPolicy"}
    needs_grid = "day_ahead" in dispatcher or dispatcher.get("rolling") == {"name": "economic"}
    if not needs_grid and (own := Dice(f"{seed} feeder")).one_in(4):
        return on_a_feeder(own, scenario, folder)
    if needs_grid or dice.one_in(4):
        return scenario | _grid(dice, [*aggregators.values(), *stations.values()])
    return scenario | dice.keys(2, base_load={"peak_kw": dice.one_of(0, 25, 400, 80_000)})


def _dispatcher(dice, featured):
    stages = {}
    if "rolling" in featured or dice.one_in(5):
        stages["rolling"] = featured.get("rolling")
    regulates = "regulation" in featured or featured.get("aggregator") == "regulation"
    if regulates or "day_ahead" in featured:
        stages["day_ahead"] = featured.get("day_ahead")
        if regulates or dice.one_in(2):
            stages["regulation"] = featured.get("regulation")
    return {role: draw_policy(dice, role, name) for role, name in stages.items()}


def _time(dice, dispatcher, zone):
    step_minutes = dice.one_of(7, 15, 30, 45, 60, 60, dice.randint(1, 60))
    if "day_ahead" in dispatcher:
        step_minutes = dice.one_of(5, 10, 15, 20, 30, 30, 60, 60, 60)
    periods = 1 if dice.one_in(20) else dice.randint(*((8, 20) if dispatcher else (24, 50)))
    horizon = dice.one_of(1, 5, 12, 12) if dispatcher else dice.one_of(1, 8, 30, 30)
    start = pd.Timestamp(dice.choice(EVES_OF_CLOCK_CHANGES[zone] if zone else DATES))
    start += pd.Timedelta(
        hours=dice.randint(17, 24) if zone else dice.one_of(0, 6, 8, 13, 16, 18, 23),
        minutes=dice.one_of(0, 0, 30, dice.randrange(60)),
        seconds=dice.one_of(0, 0, 0, 17),
    )
    return {
        "start": start.isoformat(),
        "days": round((periods - dice.one_of(0, 0, 0.4)) * step_minutes / 1440, 9),
        "step_minutes": step_minutes,
        "horizon_h": max(
            round(horizon * step_minutes / 60, 2), 1 if "day_ahead" in dispatcher else 0
        ),
    } | dice.keys(start_empty=True)


def _forecast(dice):
    return dice.keys(
        4,
        name="perfect",
        load_error=dice.share(),
        price_error=dice.share(),
        swap_time_error_h=dice.one_of(0, 4),
        swap_charge_error=dice.share(),
    )


def _vehicle_model(dice):
    return {"capacity_kwh": dice.one_of(8, 30, 75, 400)} | dice.keys(
        2,
        max_charge_kw=dice.one_of(2.3, 11, 22, 120),
        max_discharge_kw=dice.one_of(3, 11, 60),
        charge_efficiency=dice.one_of(1, 0.7),
        discharge_efficiency=dice.one_of(1, 0.7),
        min_soc=dice.one_of(0, 0.35),
        max_soc=dice.one_of(0.65, 0.9),
        taper_from_soc=dice.one_of(0, 0.6, 0.85),
        kwh_per_km=dice.between(0.1, 0.9),
        battery_cost_per_kwh=dice.one_of(0, 400),
    )


def _aggregator(dice, policy_name, models, dispatcher):
    policy = draw_policy(dice, "aggregator", policy_name)
    fleets = {name: _fleet(dice, models) for name in ["cars", "guests"][: dice.one_of(1, 1, 2)]}
    aggregator = {"policy": policy, "fleets": fleets}
    aggregator |= dice.keys(2, site_limit_kw=dice.one_of(0, 1.5, 6, 11, 11, 25, 2000))
    aggregator |= dice.keys(
        4,
        chargers=dice.one_of(0, 1, 3, 3, 50),
        retail_per_kwh=dice.prices(),
        discharge_per_kwh=dice.prices(),
        count_wear=True,
    )
    if not (policy["name"] == "regulation" and "day_ahead" in dispatcher):
        odds = 1 if policy["name"] in ("priority", "track") and "rolling" not in dispatcher else 4
        aggregator |= dice.keys(odds, plan_kw=dice.series(-25, 35))
    return aggregator


def _fleet(dice, models):
    pattern = dice.one_of(
        "home", "workplace", "several_stays", "public", "acn_workplace", None, None
    )
    fleet = {"pattern": pattern} if pattern else {"stays": _stays(dice)}
    fleet |= {"vehicles": dice.one_of(0, 1, 3, 6, 6, 10, 14)} | dice.keys(8, weekdays_only=True)
    honesty = dice.keys(
        early_leave=dice.share(),
        early_h=dice.one_of(0.2, 8),
        persistence=dice.share(),
        correlation=dice.share(),
    )
    past = dice.keys(4, wear=dice.share(), wear_sd=dice.share())
    past |= {"days": 3} if fleet["vehicles"] % 2 else {}
    past |= dice.one_of({}, {}, {"declared_h": 20, "missed_h": 20 * dice.share()})
    if pattern == "acn_workplace" and dice.one_in(2):
        return fleet | {"batteries": "ideal", "honesty": honesty, "past": past}
    fleet["models"] = dict.fromkeys(dice.sample(models, dice.randint(1, 2)), 1)
    fleet |= dice.keys(target_soc=dice.one_of(0.3, 1))
    if pattern != "acn_workplace":
        fleet |= dice.keys(daily_km=dice.one_of(0, 120, 500), daily_sd_km=dice.one_of(0, 90))
        past |= dice.keys(4, soc=dice.share())
    if pattern == "public":
        fleet["visits"] = dice.keys(
            hourly_weights=[1, *dice.choices([0, 1, 4], k=23)],
            stay_h=dice.one_of(0.2, 6),
            stay_sd_h=dice.one_of(0, 4),
        )
    elif pattern != "acn_workplace":
        fleet |= dice.keys(notice_h=dice.one_of(0, 1, 72))
        honesty |= dice.keys(
            4,
            no_show=dice.share(),
            late_arrival=dice.share(),
            unannounced=dice.share(),
            late_h=dice.one_of(0.2, 8),
        )
    return fleet | {"honesty": honesty, "past": past}


def _stays(dice):
    hours = [quarter / 4 for quarter in sorted(dice.sample(range(96), 2 * dice.randint(1, 3)))]
    if dice.one_in(2):  # the last one lasts overnight
        hours.append(hours.pop(0))
    spread_h, stays = dice.one_of(0, 0, 0.5, 4), []
    for arrival_h, departure_h in zip(hours[::2], hours[1::2], strict=True):
        stay = {"arrival_h": arrival_h, "departure_h": departure_h}
        stay |= {"arrival_sd_h": spread_h, "departure_sd_h": spread_h}
        for key in ("charge_hours", "discharge_hours"):
            stay |= dice.keys(5, **{key: sorted(dice.sample(range(24), dice.randint(0, 20)))})
        if dice.one_in(3):
            stay["target_soc"], stay["max_soc"] = sorted([dice.share(), dice.between(0.4, 1)])
        stays.append(stay)
    return stays


def _log(dice, path, time, zone):
    """The first stay starts within the run, as one must. Others may be under way at its start."""
    start, run_s = pd.Timestamp(time["start"], tz=zone), round(time["days"] * 86_400)
    step_s, stays = 60 * time["step_minutes"], []
    for number in range(dice.one_of(1, 4, 9)):
        after_s = dice.randrange(-7200 if number else 0, run_s - 1)
        stay_s = dice.one_of(60, step_s, 3 * step_s, *dice.choices(range(1800, 40_000), k=3))
        arrival = start + pd.Timedelta(seconds=after_s - after_s % dice.one_of(1, step_s))
        declared_s = dice.one_of(stay_s, stay_s, stay_s // 2, 2 * stay_s)
        mean_kw = 0 if dice.one_in(8) else dice.between(0.3, 9)
        stays.append(
            {
                "id": f"{path.stem}{number}",
                "arrival": arrival,
                "departure": arrival + pd.Timedelta(seconds=stay_s),
                "energy_kwh": round(mean_kw * stay_s / 3600, 3),
                "declared_departure": arrival + pd.Timedelta(seconds=declared_s),
                "max_kw": dice.one_of(3.7, 11, 11, 50),
            }
        )
    table = pd.DataFrame(stays)
    table["declared_departure"] = table.declared_departure.mask([dice.one_in(5) for _ in stays])
    left_out = [column for column in ("declared_departure", "max_kw") if dice.one_in(2)]
    table.drop(columns=left_out).to_csv(path, index=False, date_format="%Y-%m-%d %H:%M:%S%z")
    log = {"file": str(path)} | ({"time_zone": zone} if zone else {})
    return log | dice.keys(max_kw=dice.one_of(3, 22), assumed_stay_h=dice.one_of(0.2, 10))


def _station(dice, policy_name, models, time):
    busiest_h = pd.Timestamp(time["start"]).hour + dice.between(0, 18 * time["days"])
    return {
        "policy": draw_policy(dice, "station", policy_name or dice.one_of("track", None)),
        "vehicles": dice.one_of(0, 1, 5, 10, 20, 20),
        "model": dice.one_of("compact", *models),
        "arrival_h": round(busiest_h % 24, 2),
    } | dice.keys(
        spare_ratio=dice.one_of(0, 0.2, 0.5, 2),
        arrival_sd_h=dice.one_of(0, 1, 10),
        daily_km=dice.one_of(0, 15, 400),
        daily_sd_km=dice.one_of(0, 90),
        patience_h=dice.one_of(0, 2, 24),
        racks=dice.one_of(1, 3, 40),
        max_reversals=dice.randint(0, 3),
        site_limit_kw=dice.one_of(0, 4, 15, 600),
        plan_kw=dice.series(-25, 35),
    )


def _regulation(dice):
    def pay():
        return dice.keys(2, capacity_per_mw=dice.one_of(0, 80), score=dice.between(0.1, 1))

    return {"history_days": dice.randint(1, 3), "units": pay(), "vehicles": pay()} | dice.keys(
        scale_mw=dice.one_of(0.01, 0.1, 4),
        deviation=dice.between(0.01, 1),
        correlation=dice.between(-0.9, 0.99),
        mileage_ratio=dice.one_of(0, 8),
        deployment_cost_per_mwh=dice.one_of(0, 90),
        shortfall_cost_per_mwh=dice.one_of(2, 500_000),
    )


def _grid(dice, agents):
    """Also gives each agent its bus."""
    network = dice.one_of("four_bus", dice.choice(list(BUSES)))
    for agent in agents:
        agent["bus"] = dice.randint(1, BUSES[network])
    limits = dice.keys(
        5, min_voltage_pu=0.97, max_voltage_pu=1.03, max_loading_percent=dice.one_of(15, 70)
    )
    shape = [dice.between(0.3, 1) for _ in range(dice.one_of(1, 5, 24))]
    base_load = dice.keys(4, shape=shape, bus_kw={"3": dice.series(-100, 600)})
    return {"grid": {"network": network} | limits, "base_load": base_load}
