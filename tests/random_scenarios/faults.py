"""Finds the rules that a scenario breaks, and the smallest scenario that still breaks one."""

import copy
import warnings
from pathlib import Path

import tomli_w

import cosim
from random_scenarios import failure_rules, site_rules  # noqa: F401 (they add to TABLE_RULES)
from random_scenarios.dice import Dice
from random_scenarios.run_rules import RUN_RULES
from random_scenarios.table_rules import TABLE_RULES

SHRINKING_RUNS = 150
KEPT_KEYS = {"time", "start", "days", "step_minutes", "horizon_h", "name", "history_days"}
KEPT_KEYS |= {"iterations", "population", "generations", "particles", "scenarios", "paths", "gap"}
"""The rules need these, or their defaults make a run slow."""


def rules_for(seed):
    dice = Dice(f"rules {seed}")
    return [*TABLE_RULES, *(name for name, (_, odds) in RUN_RULES.items() if dice.one_in(odds))]


def faults_of(scenario, rules, run=cosim.run):
    """What went wrong, by the name of the rule, or by the kind of error that a run raised."""
    faults, reruns = {}, {}

    def rerun(overrides):
        if (key := repr(overrides)) not in reruns:
            reruns[key] = run(scenario, overrides=overrides)
        return reruns[key]

    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            result = run(scenario)
            for name in rules:
                try:
                    if name in TABLE_RULES:
                        TABLE_RULES[name](result)
                    else:
                        RUN_RULES[name][0](result, rerun)
                except AssertionError as error:
                    faults[name] = str(error)
        except Exception as error:
            faults[type(error).__name__] = str(error)
    return faults


def shrunk(scenario, still_fails):
    """Drops tables and keys, the outermost first, and halves sizes, while the fault stays."""
    places, runs = [(key,) for key in scenario], 0
    while places and runs < SHRINKING_RUNS:
        *parents, key = place = places.pop(0)
        trial = table = copy.deepcopy(scenario)
        for parent in parents:
            table = table[parent]
        value = table.pop(key)
        if halves := key == "vehicles" and isinstance(value, int):
            table[key] = value // 2
        if key not in KEPT_KEYS and table.get(key) != value:
            runs += 1
            if still_fails(trial):
                scenario = trial
                places[:0] = [place] * halves
                continue
        if isinstance(value, dict):
            places += [(*place, inner) for inner in value]
    return scenario


def report(scenario, faults, rules, folder, run=cosim.run):
    """Tells of the faults, and writes a small scenario with the first of them into the folder."""
    first = next(iter(faults))
    needed = [first] if first in rules else rules

    def still_fails(trial):
        try:
            cosim.load_scenario(trial)
        except cosim.InputError:
            return False
        return first in faults_of(trial, needed, run)

    small, file = shrunk(scenario, still_fails), folder / "scenario.toml"
    file.write_text(tomli_w.dumps(small), encoding="utf-8")
    logs = [
        Path(each["log"]["file"]) for each in small.get("aggregators", {}).values() if "log" in each
    ]
    seed = scenario["seed"]
    return "\n\n".join(
        [
            f"Seed {seed} fails. Repeat it with --first-seed {seed} --seeds 1.",
            *(f"{name}: {detail}" for name, detail in faults.items()),
            f"These files are enough for {first}:",
            *(f"# {each}\n{each.read_text(encoding='utf-8')}" for each in [file, *logs]),
        ]
    )
