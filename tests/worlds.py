"""Small scenarios and logs that tests share."""

import logging
from pathlib import Path

import pandas as pd
import pytest

import cosim
from cosim.running.runs import simulate
from cosim.world.inputs import read_inputs

SHARED = Path(__file__).parents[2] / "shared"
DISHONEST = {"no_show": 0.1, "late_arrival": 0.2, "early_leave": 0.25, "unannounced": 0.1}
IDEAL = {
    "capacity_kwh": 50,
    "max_charge_kw": 10,
    "max_discharge_kw": 10,
    "charge_efficiency": 1,
    "discharge_efficiency": 1,
    "kwh_per_km": 1,
}


def shared_file(name):
    if not (SHARED / name).exists():
        pytest.skip(f"{name} is not beside the checkout")
    return SHARED / name


def one_site(policy="uncontrolled", fleet=None, days=1, step_minutes=60, **aggregator):
    """One aggregator, `site`, with one fleet, `cars`, from noon."""
    return {
        "time": {"start": "2026-03-02T12:00", "days": days, "step_minutes": step_minutes},
        "aggregators": {
            "site": {"policy": policy, "fleets": {"cars": fleet or {"vehicles": 20}}, **aggregator}
        },
    }


def exact_fleet(arrival_h, departure_h, trip_kwh, vehicles=1, **window):
    """Drivers of the model `ideal` with no randomness."""
    stay = {"arrival_h": arrival_h, "departure_h": departure_h}
    return {
        "vehicles": vehicles,
        "models": {"ideal": 1},
        "daily_km": trip_kwh,
        "daily_sd_km": 0,
        "stays": [stay | {"arrival_sd_h": 0, "departure_sd_h": 0} | window],
    }


def exact_world(policy, fleets, model=None, step_minutes=60, **aggregator):
    """One day from midnight with `exact_fleet`s, by name."""
    return {
        "time": {"step_minutes": step_minutes, "start_empty": True},
        "vehicle_models": {"ideal": IDEAL | (model or {})},
        "aggregators": {"site": {"policy": policy, "fleets": fleets, **aggregator}},
    }


def small_city(**changes):
    """Everything at once, on a grid, in a second or two."""
    return {
        "time": {"start": "2026-03-02T12:00", "step_minutes": 60},
        "grid": {"network": "ieee33"},
        "dispatcher": {"rolling": "convex"},
        "aggregators": {
            "homes": {
                "bus": 18,
                "policy": "mpc",
                "fleets": {"cars": {"vehicles": 40, "honesty": DISHONEST}},
            },
            "works": {
                "bus": 25,
                "policy": "llf",
                "site_limit_kw": 30,
                "chargers": 18,
                "fleets": {"vans": {"vehicles": 20, "pattern": "several_stays"}},
            },
        },
        "stations": {"depot": {"bus": 6, "policy": "track", "vehicles": 40, "spare_ratio": 0.3}},
    } | changes


def finished(scenario, overrides=None):
    """The world itself after a run, for tests that look inside."""
    return simulate(read_inputs(cosim.load_scenario(scenario, overrides)))[0]


def local_cluster(folder):
    """A Dask cluster on loopback, with one worker in this process."""
    import distributed

    return distributed.LocalCluster(
        n_workers=1,
        processes=False,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
        local_directory=folder,
        silence_logs=logging.CRITICAL,
    )


def write_log(folder, *stays, name="log.csv"):
    """Each stay is a dictionary whose times are hours from a midnight."""
    table = pd.DataFrame(stays)
    for column in {"arrival", "departure", "declared_departure"} & set(table):
        table[column] = pd.Timestamp("2026-03-02") + pd.to_timedelta(table[column], unit="h")
    if "id" not in table:
        table.insert(0, "id", [f"s{row}" for row in range(len(table))])
    table.to_csv(folder / name, index=False)
    return folder / name


class Recorder(cosim.AggregatorPolicy):
    """Charges flat out, and keeps what it was told in its class, which outlives the run."""

    def __init_subclass__(cls):
        cls.seen, cls.events = [], []

    def decide(self, now):
        self.seen.append(now)
        return now.vehicles.max_charge_kw

    def react(self, event):
        self.events.append(event)


def recorder():
    return type("Recording", (Recorder,), {})
