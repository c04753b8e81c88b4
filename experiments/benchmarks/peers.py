"""A day of the same stays in v2g-cosim, ACN-Sim and EV2Gym.

COSIM_ACNSIM_PYTHON and COSIM_EV2GYM_PYTHON name the interpreters that have the peers.
"""

import os
import tempfile
from pathlib import Path

from benchmarks import workload

AGREEMENT = 0.005


def measure(quick: bool) -> dict[str, float | str]:
    return _against("acnsim", 100 if quick else 1000, "llf") | _against(
        "ev2gym", 300 if quick else 10_000, "uncontrolled"
    )


def _against(peer: str, vehicles: int, policy: str) -> dict[str, float | str]:
    variable = f"COSIM_{peer.upper()}_PYTHON"
    with tempfile.TemporaryDirectory() as folder:
        world = workload.logged_day(vehicles, policy, Path(folder))
        own = workload.ours(world, repeats=7)
        figures: dict[str, float | str] = {
            f"{policy}_{vehicles}_{name}": value for name, value in own.items()
        }
        if not os.environ.get(variable):
            return figures | {peer: f"skipped: {variable} is not set"}
        workload.stays(vehicles).to_json(stays := Path(folder, "stays.json"), orient="values")
        runner = Path(__file__).with_name("runners") / f"run_{peer}.py"
        limit_kw = world["aggregators"]["site"]["site_limit_kw"]
        other = workload.in_new_process(os.environ[variable], runner, stays, limit_kw)
    difference = abs(own["delivered_kwh"] / other["delivered_kwh"] - 1)
    if difference > AGREEMENT:
        raise RuntimeError(
            f"{peer} delivers {difference:.2%} more or less, so the times do not compare"
        )
    other |= {
        "energy_difference": difference,
        "speed_ratio": other["simulate_s"] / own["simulate_s"],
    }
    return figures | {f"{peer}_{name}": value for name, value in other.items()}
