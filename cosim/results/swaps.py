"""A swap station's figures and table."""

import numpy as np
import pandas as pd

from cosim.base.timeline import HOUR_MS, NEVER
from cosim.world.station import StationSite


def swap_metrics(site: StationSite) -> dict[str, np.generic]:
    came = site.requests["arrival_ms"] < site.timeline.end_ms
    return {
        "swaps_requested": came.sum(),
        "swaps_served": (site.swaps["served_ms"] < NEVER).sum(),
        "unserved_swaps": (site.swaps["gave_up_ms"] < NEVER).sum(),
        "swap_wait_h": _waits_h(site)[came].sum(),
        "day_end_stock_short": np.sum(site.spares - np.array(site.day_end_stock, dtype=int)),
        "swap_pending_kwh": _pending_kwh(site),
        "reversals": np.int64(site.chargers.reversals),
        "discharges_refused": np.int64(site.chargers.discharges_refused),
    }


def _pending_kwh(site: StationSite) -> np.generic:
    """What the batteries on racks, or in line for one, lack at the end."""
    chargers = site.chargers
    in_line = site.swaps["battery_in"][list(site.backlog)]
    unfilled = np.concatenate([chargers.battery_of[chargers.connected()], in_line])
    return (site.spec["max_kwh"] - chargers.stored_kwh[unfilled]).sum()


def _waits_h(site: StationSite) -> np.ndarray:
    over_ms = np.minimum(site.swaps["served_ms"], site.swaps["gave_up_ms"])
    return (np.minimum(over_ms, site.timeline.end_ms) - site.requests["arrival_ms"]) / HOUR_MS


def swap_table(site: StationSite) -> pd.DataFrame:
    came = site.requests["arrival_ms"] < site.timeline.end_ms
    requests, swaps, visits = site.requests[came], site.swaps[came], site.chargers.visits[came]
    served = swaps["served_ms"] < NEVER
    outcome = np.select([served, swaps["gave_up_ms"] < NEVER], ["served", "gave up"], "waiting")
    return pd.DataFrame(
        {
            "station": site.name,
            "vehicle": requests["vehicle"] + 1,
            "arrival": site.timeline.timestamps(requests["arrival_ms"]),
            "trip_kwh": requests["trip_kwh"],
            "outcome": outcome.astype(object),
            "wait_h": _waits_h(site)[came],
            "battery_in": pd.Series(swaps["battery_in"] + 1, dtype="Int64").where(served),
            "battery_in_kwh": swaps["battery_in_kwh"],
            "battery_out": pd.Series(swaps["battery_out"] + 1, dtype="Int64").where(served),
            "rack_h": np.where(
                visits["end_ms"] < NEVER, (visits["end_ms"] - visits["start_ms"]) / HOUR_MS, np.nan
            ),
        }
    )
