"""Times work in whichever v2g-cosim its interpreter has, through the public API alone.

Each line of its input is a function's name and arguments in JSON, and it answers with a line.
"""

import importlib.metadata
import json
import sys
import time

import numpy as np

import cosim


def version():
    return importlib.metadata.version("v2g-cosim")


def study_run(scenario, runs):
    """The mean of a study's runs, without its first run and its estimates."""
    ends_s = []
    table = cosim.study(
        scenario, runs=1 + runs, workers=1, progress=lambda *_: ends_s.append(time.process_time())
    ).runs
    if (table.status != "ok").any() or table.audit_violations.any() or table.solver_fallbacks.any():
        raise RuntimeError("a run failed, broke the audit, or fell back from its solver")
    if len(ends_s) != 1 + runs:
        raise RuntimeError("progress did not mark each run")
    return {"s": (ends_s[-1] - ends_s[0]) / runs, "kwh": table.energy_delivered_kwh.mean()}


def replay(log, options):
    started_s = time.process_time()
    summary = cosim.replay(log, **options).summary
    taken_s = time.process_time() - started_s
    if summary["audit"]["violations"] or summary["solver"]["fallbacks"]:
        raise RuntimeError("the run broke the audit, or fell back from its solver")
    return {"s": taken_s, "kwh": summary["metrics"]["energy_delivered_kwh"]}


def gym_step(scenario, days):
    """The mean step of whole days, with every vehicle asking for half its rating."""
    from cosim.gym import AggregatorEnv

    env, steps, taken_s = AggregatorEnv(scenario), 0, 0.0
    action = np.full(env.action_space.shape, 0.5)
    for day in range(days):
        env.reset(seed=day)
        started_s, is_over = time.process_time(), False
        while not is_over:
            is_over, steps = any(env.step(action)[2:4]), steps + 1
        taken_s += time.process_time() - started_s
    return {"s": taken_s / steps}


for line in sys.stdin:
    name, *arguments = json.loads(line)
    print(json.dumps(globals()[name](*arguments)), flush=True)
