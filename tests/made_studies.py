"""Studies made from columns of numbers, whose right findings are known."""

import functools

import numpy as np
import pandas as pd
from worlds import one_site

import cosim
from cosim.results.summary import resolved_scenario
from cosim.studies.result import estimate_tables

KEY = "aggregators.site.policy"


@functools.cache
def _scenario():
    return resolved_scenario(cosim.load_scenario(one_site()))


def made_study(values, columns, key=KEY, failed=(), **summary):
    """Each column is anything that spreads to a row a variant and a column a run."""
    shape = np.broadcast_shapes((len(values), 1), *map(np.shape, columns.values()))
    variant, run = (each.ravel() for each in np.indices(shape))
    head = {"run": run, "variant": variant, "seed": 0, "status": "ok", "error": ""}
    runs = pd.DataFrame(
        head | {name: np.broadcast_to(each, shape).ravel() * 1.0 for name, each in columns.items()}
    )
    for number, which in failed:
        lost = (runs.variant == number) & runs.run.isin(which)
        runs.loc[lost, list(columns)] = np.nan
        runs.loc[lost, ["status", "error"]] = "failed", "PolicyError: no"
    variants = [{key: each} for each in values] if values[1:] else [{}]
    scenarios = summary.pop("scenarios", [_scenario()] * len(values))
    summary = {
        "format": 1,
        "kind": "study",
        "versions": {},
        "seed": 0,
        "scenario": scenarios[0],
        "variant_scenarios": scenarios[1:],
        "variants": variants,
        "notes": [],
        "runs": shape[1],
        "runs_reused": 0,
        "runs_failed": int((runs.status != "ok").sum()),
        "confidence": 0.95,
        "precision": None,
        "target": None,
        "audit": {"violations": 0},
        "solver": {"fallbacks": int(runs.get("solver_fallbacks", pd.Series()).sum())},
    } | summary
    return cosim.Study(summary, {"runs": runs, **estimate_tables(runs, variants, 0.95)})


def car_park(short, cost, runs=40, seed=0, **columns):
    """By variant, the chance that one of 50 drivers is short, and the mean cost of 500 kWh."""
    random = np.random.default_rng(seed)
    stays_short = random.binomial(50, np.reshape(short, (-1, 1)), (len(short), runs))
    day = random.normal(0, 10, runs)
    return {
        "stays": 50,
        "stays_ended": 50,
        "stays_short": stays_short,
        "energy_unmet_kwh": 0.01 * stays_short,
        "energy_pending_kwh": 0,
        "charged_kwh": 500,
        "energy_cost": np.reshape(cost, (-1, 1)) + day + random.normal(0, 1, stays_short.shape),
    } | columns
