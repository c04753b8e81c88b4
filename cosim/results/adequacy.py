"""Loss of load: a run's figures, tables and notes. docs/adequacy.md defines each."""

import numpy as np
import pandas as pd

from cosim.base.timeline import HOUR_MS
from cosim.behaviour.streams import Streams
from cosim.world.conditions import Conditions
from cosim.world.inputs import Inputs
from cosim.world.supply import PowerSupply


def adequacy_metrics(supply: PowerSupply) -> dict[str, float]:
    balance = supply.balance
    return {
        "loss_of_load_h": float(balance.hours @ (balance.shed_mw > 0)),
        "energy_not_served_mwh": float(balance.hours @ balance.shed_mw),
        "loss_of_load_events": int(balance.starts_event.sum()),
        "lowest_margin_mw": float((balance.available_mw - balance.load_mw).min()),
    }


def adequacy_counts(supply: PowerSupply) -> dict[str, float]:
    """For a study: whether load was lost, and the size of a loss that no run may have shown."""
    failing = [
        (min(failures.mean_down_h, supply.timeline.end_h), supply.units.capacity_mw[units].max())
        for _, failures, units in supply.units.groups
        if failures and len(units)
    ]
    return {
        "adequacy_runs": 1,
        "run_h": supply.timeline.end_h,
        "any_load_lost": int(supply.balance.starts_event.any()),
        "one_outage_h": max((hours for hours, _ in failing), default=0.0),
        "one_outage_mwh": max((hours * mw for hours, mw in failing), default=0.0),
    }


def adequacy_columns(supply: PowerSupply) -> dict[str, np.ndarray]:
    balance, timeline = supply.balance, supply.timeline
    return {
        name: balance.sums(getattr(balance, name), timeline.step_ms) / timeline.step_h
        for name in ("available_mw", "shed_mw")
    }


def loss_of_load_table(supply: PowerSupply) -> pd.DataFrame:
    """A row an event. `down_mw` and `units_down` are of its worst moment."""
    balance, outages, units = supply.balance, supply.outages, supply.units
    short = np.flatnonzero(balance.shed_mw > 0)
    first = np.flatnonzero(balance.starts_event[short])
    shed_mw, hours = balance.shed_mw[short], balance.hours[short]
    worst = [each[balance.shed_mw[each].argmax()] for each in np.split(short, first)[1:]]
    down = [
        outages["thing"][(outages["start_ms"] <= at_ms) & (at_ms < outages["end_ms"])]
        for at_ms in balance.start_ms[worst].tolist()
    ]
    start_ms, length_h = balance.start_ms[short[first]], np.add.reduceat(hours, first)
    largest_first = [each[np.argsort(-units.capacity_mw[each], kind="stable")] for each in down]
    return pd.DataFrame(
        {
            "start": supply.timeline.timestamps(start_ms),
            "end": supply.timeline.timestamps(start_ms + np.rint(length_h * HOUR_MS).astype(int)),
            "hours": length_h,
            "energy_not_served_mwh": np.add.reduceat(shed_mw * hours, first),
            "peak_shed_mw": balance.shed_mw[worst],
            "vehicles_mwh": np.add.reduceat(balance.vehicles_mw[short] * hours, first),
            "down_mw": np.array([units.capacity_mw[each].sum() for each in down]),
            "units_down": np.array(
                [", ".join(units.name[unit] for unit in each) or "none" for each in largest_first],
                object,
            ),
        }
    )


def adequacy_notes(inputs: Inputs) -> list[str]:
    units, timeline = inputs.generators, inputs.timeline
    if units is None:
        return []
    conditions = Conditions(inputs.scenario, timeline, inputs.grid, Streams(inputs.scenario.seed))
    total_mw, load_mw = units.capacity_mw.sum(), conditions.base_load_kw[: timeline.periods] / 1000
    notes = list(units.notes)
    if load_mw.max() > total_mw * (1 + 1e-9):
        notes.append(
            f"units: all of them together give {total_mw:,.6g} MW, and the base load reaches "
            f"{load_mw.max():,.6g} MW. They fall short even when all are up. Check that "
            "capacity_mw is in MW, and base_load.peak_kw in kW."
        )
    if not load_mw.any():
        notes.append("units: there is no base load. If there should be, set base_load.peak_kw.")
    elif load_mw.max() < total_mw / 100:
        notes.append(
            f"units: they give {total_mw:,.6g} MW, and the base load is only {load_mw.max():,.6g} "
            "MW. Check that capacity_mw is in MW, and base_load.peak_kw in kW."
        )
    notes += [
        f"units.{name}: they are down more than they are up. Check that mean_up_h and mean_down_h "
        "are not swapped."
        for name, group in inputs.scenario.units.items()
        if group.failures and group.failures.down_probability > 0.5
    ]
    if not any(failures for _, failures, _ in units.groups):
        notes.append("units: none has failures, so all are always up.")
    return notes
