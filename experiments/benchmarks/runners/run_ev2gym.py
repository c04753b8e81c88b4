"""Uncontrolled charging in EV2Gym, under its own interpreter: STAYS.json.

Observation and reward are empty, which is its fastest setting.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

started = time.perf_counter()
import ev2gym  # noqa: E402
import numpy as np  # noqa: E402
import yaml  # noqa: E402
from ev2gym.models import ev2gym_env  # noqa: E402
from ev2gym.models.ev import EV  # noqa: E402

PERIODS, FLOOR_KWH = 96, 10
stays = json.loads(Path(sys.argv[1]).read_text())
example = Path(ev2gym.__file__).parent / "example_config_files" / "V2GProfitMax.yaml"
config = yaml.safe_load(example.read_text()) | {
    "simulation_length": PERIODS,
    "number_of_charging_stations": len(stays),
    "heterogeneous_ev_specs": False,
    "transformer": {"max_power": 1e9},
}


def load_stays(_env):
    vehicles = [
        EV(
            id=0,
            location=number,
            battery_capacity_at_arrival=FLOOR_KWH,
            time_of_arrival=arrival,
            time_of_departure=departure - 1,  # it counts the departure's period as plugged in
            battery_capacity=FLOOR_KWH + kwh,
            max_ac_charge_power=kw,
            transition_soc=1,
            timescale=15,
        )
        for number, (arrival, departure, kwh, kw) in enumerate(stays)
    ]
    return sorted(vehicles, key=lambda vehicle: vehicle.time_of_arrival)


ev2gym_env.load_ev_profiles = load_stays
with tempfile.TemporaryDirectory() as folder:
    (path := Path(folder, "config.yaml")).write_text(yaml.safe_dump(config))
    env = ev2gym_env.EV2Gym(
        config_file=str(path),
        seed=0,
        state_function=lambda *_: np.zeros(1),
        reward_function=lambda *_: 0,
    )
# Making the environment reads its data files, so that counts as start-up.
ready, is_over = time.perf_counter(), False
while not is_over:
    is_over = env.step(np.ones(env.number_of_ports))[2]
figures = {"start_up_s": ready - started, "simulate_s": time.perf_counter() - ready}
delivered_kwh = sum(station.total_energy_charged for station in env.charging_stations)
print(json.dumps(figures | {"delivered_kwh": float(delivered_kwh)}))
