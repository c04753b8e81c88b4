"""The table of what was down, and when."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cosim.base.timeline import NEVER, Timeline
from cosim.world.simulation import Simulation


def outage_tables(simulation: Simulation) -> dict[str, pd.DataFrame]:
    """Empty where nothing can fail."""
    parts, timeline = [], simulation.timeline
    if supply := simulation.supply:
        units = supply.units
        parts.append(
            _rows("units", "unit", units.name, units.capacity_mw, supply.outages, timeline)
        )
    if not parts:
        return {}
    table = pd.concat([each for each in parts if len(each)] or parts[:1])
    return {"outages": table.sort_values("start", kind="stable", ignore_index=True)}


def _rows(
    agent: str,
    kind: str,
    names: Sequence[str],
    capacity_mw: np.ndarray,
    outages: np.ndarray,
    timeline: Timeline,
) -> pd.DataFrame:
    """One that lasts past the run has no end."""
    outages = outages[outages["start_ms"] < timeline.end_ms]
    end_ms = np.where(outages["end_ms"] > timeline.end_ms, NEVER, outages["end_ms"])
    return pd.DataFrame(
        {
            "agent": agent,
            "kind": kind,
            "name": np.array(names, object)[outages["thing"]],
            "start": timeline.timestamps(outages["start_ms"]),
            "end": timeline.timestamps(end_ms),
            "capacity_mw": capacity_mw[outages["thing"]],
        }
    )
