"""Says how a file is understood, without simulating anything."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.base.errors import InputError, suggestion
from cosim.readers import series_layouts
from cosim.readers.log_columns import LogColumns
from cosim.readers.log_times import read_log_times
from cosim.readers.logs import ChargingLog, log_in
from cosim.readers.numbered_steps import HOUR, PERIOD
from cosim.readers.options import Reading, listed, setting
from cosim.readers.series import read_series, series_in
from cosim.readers.series_choice import JOINT, SeveralSeries
from cosim.readers.tables import Table, read_table
from cosim.readers.text import read_bytes
from cosim.readers.time_series import TimeSeries
from cosim.readers.zones import to_epoch_ms
from grids.errors import GridError
from grids.files import network_text
from grids.mat_files import case_in, is_mat

KINDS = ("log", "series", "grid")


def inspect(
    file: str | os.PathLike[str], *, kind: str | None = None, **reading: Any
) -> dict[str, Any]:
    """The kind of a data file, its figures, the rows dropped by reason, and notes.

    `kind` is `log`, `series` or `grid`, where the file leaves it in doubt. `reading` takes
    `columns`, `date_order`, `time_zone`, `unit`, `series` and the other keys of a data file.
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
    if kind is None and (options.series or options.cumulative is not None or table.keys):
        kind = "series"
    if kind is None and options.columns:
        kind = "series" if set(options.columns) <= set(series_layouts.FIELDS) else "log"
    if kind is None:
        return _either(table)
    return _log_facts(log_in(table)) if kind == "log" else _one_series_facts(table)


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
    evidence, as_log = LogColumns(table).evidence(), None
    # `Hour ending` names a step, and no stay's end.
    if evidence - bool(table.called(rf"({HOUR}|{PERIOD}) ending")) >= 2:
        try:
            log = log_in(_afresh(table))
            times = (to_epoch_ms(pd.DatetimeIndex(log.stays[n])) for n in ("arrival", "departure"))
            if not _are_steps(*times):
                return _log_facts(log)
        except InputError as error:
            as_log = InputError(
                f"{error} (It was taken for a charging log. For a series, give --kind series.)"
            )
    has_steps = _has_steps(table) if as_log else True
    if as_log and evidence == 3 and has_steps is False:
        raise as_log
    try:
        facts = _one_series_facts(table)
    except InputError as error:
        raise (
            as_log
            if as_log and not has_steps
            else InputError(
                f"{error} (It was taken for a series. For a charging log, give --kind log.)"
            )
        ) from None
    is_dense = facts["step_s"] <= 3600 and facts["values"] >= max(12, facts["gaps"])
    if as_log and evidence == 3 and not has_steps and not is_dense:
        raise as_log
    return facts


def _afresh(table: Table) -> Table:
    """A reading that is only tried leaves no notes behind."""
    return replace(table, notes=list(table.notes))


def _has_steps(table: Table) -> bool | None:
    """None where the times cannot be read as a log's."""
    try:
        times = read_log_times(_afresh(table), LogColumns(table))
    except InputError:
        return None
    return _are_steps(times.arrival_ms, times.departure_ms)


def _are_steps(start_ms: np.ndarray, end_ms: np.ndarray) -> bool:
    """Intervals that follow one another without a pause are a meter's, not drivers'.

    Some meters end an hour at 00:59, and each of several series repeats the intervals.
    """
    known = ~np.isnan(start_ms + end_ms)
    starts_ms, first = np.unique(start_ms[known], return_index=True)
    if len(starts_ms) < 3 or len(np.unique((end_ms - start_ms)[known])) > 4:
        return False
    pauses_ms = starts_ms[1:] - end_ms[known][first][:-1]
    return bool(np.mean(~np.isin(pauses_ms, (0, 1, 1000, 60_000))) <= 0.1)


def _one_series_facts(table: Table, choices: int = 2) -> dict[str, Any]:
    """Of several series the first is shown, with the names of all: by rows, then by columns."""
    try:
        return _series_facts(series_in(_afresh(table)))
    except SeveralSeries as several:
        if not choices:
            raise
        names = [JOINT.join(filter(None, (table.reading.series, name))) for name in several.names]
    first = replace(table, reading=replace(table.reading, series=names[0]))
    facts = _one_series_facts(first, choices - 1)
    facts["notes"].append(
        f"{table.path.name}: it holds {len(names):,} series: {listed(names, 30)}. These figures "
        f"are the first's. Choose one with {setting('series', 'NAME')}."
    )
    return facts | {"series": names}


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
    known, start = (
        series.values[~np.isnan(series.values)],
        None if series.is_typical else series.start,
    )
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
        flow = ReferencePowerFlow(grid).solve(1.0, nothing)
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
