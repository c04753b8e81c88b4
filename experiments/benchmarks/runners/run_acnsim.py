"""Least laxity first in ACN-Sim, under its own interpreter: STAYS.json LIMIT_KW."""

import json
import sys
import time
from datetime import datetime
from pathlib import Path

started = time.perf_counter()
from acnportal import acnsim, algorithms  # noqa: E402

VOLTS = 1000  # so that an ampere is a kW
stays, limit_kw = json.loads(Path(sys.argv[1]).read_text()), float(sys.argv[2])
imported = time.perf_counter()

network, events = acnsim.ChargingNetwork(), acnsim.EventQueue()
for number, (arrival, departure, kwh, kw) in enumerate(stays):
    network.register_evse(acnsim.EVSE(str(number), max_rate=kw), VOLTS, 0)
    vehicle = acnsim.EV(
        arrival, departure, kwh, str(number), str(number), acnsim.Battery(kwh, 0, kw)
    )
    events.add_event(acnsim.PluginEvent(arrival, vehicle))
network.add_constraint(acnsim.Current(network.station_ids), limit_kw, "site")
policy = algorithms.SortedSchedulingAlgo(algorithms.least_laxity_first)
simulator = acnsim.Simulator(
    network, policy, events, datetime(2026, 3, 2), period=15, verbose=False
)
simulator.run()
figures = {"start_up_s": imported - started, "simulate_s": time.perf_counter() - imported}
print(json.dumps(figures | {"delivered_kwh": acnsim.total_energy_delivered(simulator)}))
