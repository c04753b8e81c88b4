"""Runs with outages that a test chooses."""

from dataclasses import replace

import numpy as np

import cosim
from cosim.base.timeline import HOUR_MS
from cosim.behaviour.outages import OUTAGE
from cosim.running.result import result_of
from cosim.running.runs import simulate
from cosim.world.inputs import read_inputs

OWN_UNITS = {"own": {"in_network": "all"}}


def with_outages(scenario, outages, overrides=None, **generators):
    """The world and its audited result. An outage is a unit's name, and its first and last hour."""
    inputs = read_inputs(cosim.load_scenario(scenario, overrides))
    names = inputs.generators.name
    rows = [(names.index(name), start * HOUR_MS, end * HOUR_MS) for name, start, end in outages]
    given = replace(inputs.generators, given_outages=np.array(sorted(rows), OUTAGE), **generators)
    played = simulate(replace(inputs, generators=given))
    assert not any(played[1].values()), played[1]
    return played[0], result_of(*played)
