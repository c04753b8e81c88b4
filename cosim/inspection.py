"""Says how a file is understood, without simulating anything."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError, suggestion
from cosim.readers import series_layouts
from cosim.readers.log_columns import LogColumns
from cosim.readers.logs import ChargingLog, log_in
from cosim.readers.options import Reading
from cosim.readers.series import read_series, series_in
from cosim.readers.tables import Table, read_table
from cosim.readers.text import read_bytes
from cosim.readers.time_series import TimeSeries
from grids.errors import GridError
from grids.files import network_text
from grids.mat_files import case_in, is_mat

KINDS = ("log", "series", "grid")


def inspect(
    file: str | os.PathLike[str], *, kind: str | None = None, **reading: Any
) -> dict[str, Any]:
    """The kind of a data file, its figures, the rows dropped by reason, and notes.

    `kind` is `log`, `series` or `grid`, where the file leaves it in doubt. `reading` takes
    `columns`, `date_order`, `time_zone`, `unit` and the other keys of a scenario's data file.
    """
    if kind not in (None, *KINDS):
        raise InputError(f"there is no kind of file {kind!r}. {suggestion(str(kind), KINDS)}")
    path, options = Path(file), Reading(**reading)
    content = read_bytes(path)
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path} is a scenario. Inspect the data files that it names.")
    if kind == "grid" or (kind is None and _is_grid(content, path)):
        return _grid_facts(path)
    if is_mat(content) and kind != "log":
        return _series_facts(read_series(path, options))
    table = read_table(path, options, content)
    del content
    if kind is None and options.columns:
        kind = "series" if set(options.columns) <= set(series_layouts.FIELDS) else "log"
    if kind is None:
        return _either(table)
    return _log_facts(log_in(table)) if kind == "log" else _series_facts(series_in(table))


def _is_grid(content: bytes, path: Path) -> bool:
    if is_mat(content):
        try:
            return case_in(content, path) is not None
        except GridError as error:
            raise InputError(str(error)) from None
    start = network_text(content[:2000])
    return path.suffix.lower() == ".m" or bool(re.search(r'"_module"\s*:|"pandapowerNet"', start))


def _either(table: Table) -> dict[str, Any]:
    """A log names a start, an end and energy. With less, it may well be a series."""
    evidence = LogColumns(table).evidence()
    if evidence == 3:
        log = log_in(table)
        start, end = log.stays.arrival, log.stays.departure
        # Intervals that all follow one another without a pause are a meter's, not drivers'.
        if len(start) < 3 or (end - start).nunique() > 3 or (start != end.shift())[1:].mean() > 0.1:
            return _log_facts(log)
        table.notes.clear()
    try:
        return _series_facts(series_in(table))
    except InputError as error:
        if evidence < 2:
            raise InputError(
                f"{error} (It was taken for a series. For a charging log, give --kind log.)"
            ) from None
    table.notes.clear()
    try:
        return _log_facts(log_in(table))
    except InputError as error:
        raise InputError(
            f"{error} (It was taken for a charging log. For a series, give --kind series.)"
        ) from None


def _log_facts(log: ChargingLog) -> dict[str, Any]:
    stays, declared = log.stays, log.last_declared
    early_h = ((declared - stays.departure) / pd.Timedelta(hours=1)).dropna()
    return {
        "kind": "log",
        "rows": log.rows,
        "dropped": {reason: len(lines) for reason, lines in log.dropped_lines.items()},
        "sessions": len(stays),
        "energy_kwh": round(float(stays.energy_kwh.sum()), 6),
        "start": stays.arrival.min().isoformat(),
        "end": stays.departure.max().isoformat(),
        "time_zone": None if stays.arrival.dt.tz is None else str(stays.arrival.dt.tz),
        "mean_stay_h": float(((stays.departure - stays.arrival) / pd.Timedelta(hours=1)).mean()),
        "declared": len(early_h),
        "left_early": float((early_h > 0).mean()) if len(early_h) else None,
        "left_over_1_h_early": float((early_h > 1).mean()) if len(early_h) else None,
        "understood": log.understood,
        "notes": log.notes,
        "dropped_lines": {reason: lines.tolist() for reason, lines in log.dropped_lines.items()},
    }


def _series_facts(series: TimeSeries) -> dict[str, Any]:
    known, start = series.values[~np.isnan(series.values)], series.start
    end = start + pd.Timedelta(seconds=len(series.values) * series.step_s) if start else None
    if start and end and series.zone_is_guessed:
        start, end = start.tz_localize(None), end.tz_localize(None)
    return {
        "kind": "series",
        "rows": series.rows,
        "dropped": series.dropped,
        "values": len(known),
        "gaps": len(series.values) - len(known),
        "min": float(known.min()),
        "max": float(known.max()),
        "mean": float(known.mean()),
        "unit": series.unit,
        "step_s": series.step_s,
        "start": start.isoformat() if start else None,
        "end": end.isoformat() if end else None,
        "understood": series.understood,
        "notes": series.notes,
    }


def _grid_facts(path: Path) -> dict[str, Any]:
    from grids.loading import grid_notes, load_grid_file
    from grids.power_flow import ReferencePowerFlow

    try:
        grid = load_grid_file(path)
    except GridError as error:
        raise InputError(str(error)) from None
    notes, units = list(grid_notes(grid)), grid.units
    try:
        nothing = np.zeros(len(grid.bus_names))
        flow = ReferencePowerFlow(grid).solve(1.0, nothing, units.nominal_mw)
    except Exception as error:  # pandapower raises many kinds
        raise InputError(f"{path}: no power flow can be run ({error}). Mend it.") from None
    if flow is None:
        notes.append(f"{path.name}: its power flow does not converge. Check its units of measure.")
    return {
        "kind": "grid",
        "rows": len(grid.bus_names),
        "dropped": {},
        "buses": len(grid.bus_names),
        "branches": len(grid.branch_names),
        "units": len(units.bus),
        "units_with_cost": int(units.cost.any(axis=1).sum()),
        "capacity_mw": float(units.max_mw.sum()) if np.isfinite(units.max_mw).all() else None,
        "load_mw": round(grid.load_mw, 9),
        "min_voltage_pu": float(np.nanmin(flow.voltage_pu)) if flow else None,
        "max_voltage_pu": float(np.nanmax(flow.voltage_pu)) if flow else None,
        "understood": {"buses": f"{grid.bus_names[0]}, ..., {grid.bus_names[-1]}"},
        "notes": notes,
    }
