"""Seeded random sites whose drivers keep their word, but whose future is not known."""

import numpy as np

PATTERNS = ["workplace", "home", "public", "several_stays"]


def uncertain_site(seed, policy, days=2):
    rng, hour = np.random.default_rng(seed), np.arange(24)
    vehicles, pattern = int(rng.integers(4, 20)), PATTERNS[seed % 4]
    fleet = {"vehicles": vehicles, "pattern": pattern, "reserve_soc": float(rng.choice([0, 0.7]))}
    if pattern != "public":
        fleet["honesty"] = {"unannounced": float(rng.choice([0, 0.3, 1])), "late_arrival": 0.1}
    building_kw = vehicles * rng.uniform(0.5, 1.5, 24)
    site = {
        "policy": policy,
        "fleets": {"cars": fleet},
        "building_kw": building_kw.tolist(),
        "solar_kw": (vehicles * rng.uniform(0, 2) * np.sin((hour - 6) / 3.8).clip(0)).tolist(),
        "site_limit_kw": float(building_kw.max() + vehicles * rng.uniform(0.7, 2.5)),
        "export_per_kwh": 0.04,
        "demand_charge_per_kw": float(rng.choice([0, 15])),
    }
    if rng.random() < 0.5:
        kw = 1.0 * vehicles
        site["battery"] = {"capacity_kwh": 2 * kw, "max_charge_kw": kw, "max_discharge_kw": kw}
    if rng.random() < 0.6:
        site["circuits"] = {"main": {"limit_a": 16 + vehicles * rng.uniform(1.5, 4)}}
        site["charge_points"] = {
            phases: {"phases": phases, "max_a": 32, "min_a": 6, "circuit": "main"}
            for phases in ("L1", "L2-L3", "L1-L2-L3")
        }
    time = {"days": days, "step_minutes": int(rng.choice([15, 30, 60])), "start_empty": True}
    taper = {"capacity_kwh": 60, "max_charge_kw": 11, "max_discharge_kw": 11, "taper_from_soc": 0.8}
    models = {"sedan": taper} if rng.random() < 0.3 else {}
    return {"seed": seed, "time": time, "vehicle_models": models, "aggregators": {"site": site}}
