"""Years of the Reliability Test System, and the capacity credit of 20,000 vehicles on it."""

import time

import cosim


def measure(quick: bool) -> dict:
    started = time.perf_counter()
    study = cosim.study("adequacy", runs=10 if quick else 1000, workers=2)
    figures = {"thousand_years_s": time.perf_counter() - started}
    figures["loss_of_load_h"] = float(study.estimate("loss_of_load_h").value[0])

    fleets = {"cars": {"vehicles": 100 if quick else 20_000}}
    overrides = {
        "aggregators.homes": {"policy": {"name": "track", "discharge": True}, "fleets": fleets},
        "dispatcher.rolling": "relief",
    }
    started = time.perf_counter()
    credit = cosim.capacity_credit(
        "adequacy", overrides=overrides, max_days=10 if quick else 2000, workers=2
    )
    return figures | {
        "credit_s": time.perf_counter() - started,
        "credit_mw": credit.mw,
        "credit_half_width_percent": 100 * (credit.high_mw - credit.mw) / abs(credit.mw),
        "credit_days": credit.days,
        "credit_plain_runs": credit.plain_runs,
    }
