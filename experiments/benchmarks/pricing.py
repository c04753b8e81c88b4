"""A rolling day of cooperative pricing."""

import cosim

CASES = {
    "direct": (300, {}),
    "swarm": (300, {"control": "price_led"}),
    "continuous": (10_000, {"power": "continuous"}),
}


def measure(quick: bool) -> dict[str, float]:
    figures = {}
    for name, (vehicles, parameters) in CASES.items():
        vehicles //= 30 if quick else 1
        changes = {
            "aggregators.estate.policy": {"name": "pricing", **parameters}
            | ({"generations": 2} if quick else {}),
            "aggregators.estate.fleets.residents.vehicles": vehicles,
        }
        timing = cosim.run("pricing", overrides=changes).summary["timing"]
        figures[f"{name}_{vehicles}_s"] = timing["simulate_s"]
    return figures
