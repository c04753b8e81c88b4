"""The worked example of Zhang et al. (2015) as scenarios, and its published results."""

import math
from typing import Any

# Table 2: kWh offered, periods, mean capacity taken away and declared, and wear in percent.
# Vehicle 19's wear is that of Table 3, from which the paper's results follow.
VEHICLES = [
    (7, [9], 2.1, 6.3, 12),
    (7, [9], 3.1, 5.6, 5),
    (7, [9], 5.5, 6.8, 16),
    (7, [9], 2.5, 7.0, 12),
    (7, [10], 5.2, 7.2, 21),
    (7, [9, 10], 2.6, 9.8, 8),
    (7, [9, 10], 3.6, 5.9, 14),
    (7, [9, 10], 2.1, 6.2, 6),
    (7, [10, 11], 3.9, 8.2, 23),
    (7, [9, 10, 11], 6.5, 12.6, 14),
    (7, [9, 10, 11], 1.1, 12.9, 2),
    (7, [9, 10, 11], 1.1, 6.9, 3),
    (14, [9, 10], 5.5, 12.3, 11),
    (14, [9, 10], 1.8, 8.9, 4),
    (14, [10, 11], 4.4, 8.2, 13),
    (14, [10, 11], 2.0, 8.1, 5),
    (14, [9, 10, 11], 1.4, 9.2, 14),
    (14, [9, 10, 11], 5.9, 11.3, 4),
    (21, [9, 10, 11], 5.7, 8.8, 2),
    (21, [9, 10, 11], 4.6, 13.5, 3),
]
PLAN_KW = {9: -72.31, 10: -49.03, 11: -11.45}
MARGINS = [0.0, 0.1, 0.2, 0.3]
KEEP_PROBABILITY = 0.8471  # the mean of normal(0.85, 0.1) capped at 1

WEIGHTS = [0.3185, 0.2051, 0.4764]
SERVING = [[1, 2, 4, 11, 12, 13, 14, 17, 18, 19, 20], [6, 8, 13, 14, 15, 16, 19, 20], [16, 20]]
BUS_2_KW = [71.22, 162.31, 171.44, 182.88, 0, 0, 0, 0, -72.31, -49.03, -11.45, 0]  # Table 1
USED_KWH = [7, 7, 0, 7, 0, 7, 0, 7, 0, 0, 7, 7, 14, 14, 7, 14, 7, 7, 14, 21]  # Table 8
RELIABILITY = [
    [16.11, 68.12, 84.60, 93.39],
    [26.51, 58.91, 81.27, 92.61],
    [71.77, 93.68, 93.67, 93.72],
]

CAPACITY_KWH = 100
PAPERS_READING = {"entropy_count": 19, "full_power": True}


def example(**parameters: Any) -> dict[str, Any]:
    """The 20 vehicles, all keeping their word, under the aggregator `example`."""
    fleets = {
        f"vehicle {number}": _fleet(1, periods, offered_kwh)
        | {"past": {"soc": 0.9, "wear": wear / 100, "missed_h": taken, "declared_h": declared}}
        for number, (offered_kwh, periods, taken, declared, wear) in enumerate(VEHICLES, start=1)
    }
    policy = {
        "name": "priority",
        "prior_weight_h": 0,
        "keep_rankings": True,
        "keep_probability": KEEP_PROBABILITY,
    }
    plan_kw = [PLAN_KW.get(hour + 1, 0) for hour in range(24)]
    return _world(
        3, {"example": {"policy": policy | parameters, "plan_kw": plan_kw, "fleets": fleets}}
    )


def enrolled(period: int, margin: float) -> int:
    return math.ceil((1 + margin) * math.ceil(-PLAN_KW[period] / 7))


def trial(period: int, margin: float, correlation: float = 0.0) -> dict[str, Any]:
    """An aggregator for one period's plan, with drivers as the formula assumes them.

    Each leaves within the hour with the same chance, after the enrolment is made.
    """
    honesty = {"early_leave": 1 - KEEP_PROBABILITY, "persistence": 0, "correlation": correlation}
    fleet = _fleet(enrolled(period, margin), [9], 7)
    return {
        "policy": {"name": "priority", "margin": margin, "keep_probability": KEEP_PROBABILITY},
        "plan_kw": PLAN_KW[period],
        "fleets": {"drivers": fleet | {"past": {"soc": 0.9}, "honesty": honesty}},
    }


def trials(aggregators: dict[str, Any]) -> dict[str, Any]:
    """One hour of several `trial`s."""
    return _world(1, aggregators)


def _fleet(vehicles: int, periods: list[int], offered_kwh: float) -> dict[str, Any]:
    times = {"arrival_h": periods[0] - 1, "departure_h": periods[-1]}
    return {
        "vehicles": vehicles,
        "models": {"ideal": 1},
        "daily_km": 0,
        "target_soc": 0.9 - offered_kwh / CAPACITY_KWH,
        "stays": [times | {"arrival_sd_h": 0, "departure_sd_h": 0}],
    }


def _world(hours: int, aggregators: dict[str, Any]) -> dict[str, Any]:
    model = {
        "capacity_kwh": CAPACITY_KWH,
        "max_charge_kw": 7,
        "max_discharge_kw": 7,
        "discharge_efficiency": 1,
    }
    return {
        "name": "priority example",
        "time": {
            "start": "2026-03-02T08:00",
            "days": hours / 24,
            "step_minutes": 60,
            "horizon_h": hours,
        },
        "vehicle_models": {"ideal": model},
        "aggregators": aggregators,
    }
