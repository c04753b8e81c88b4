"""A network's own profiles, as SimBench keeps them.

`net.profiles` has a table for each kind, with time stamps and a column of factors for each
profile. An element names its profile in its own column `profile`.
"""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from grids.elements import GENERATORS, LOADS, profile_names
from grids.errors import GridError
from grids.grid import Grid
from grids.units import is_unit

_TABLES = {
    **dict.fromkeys(LOADS, ("load",)),
    **dict.fromkeys([*GENERATORS, "gen"], ("renewables", "powerplants")),
    "storage": ("storage",),
}
_FORMS = ("%d.%m.%Y %H:%M", "%d.%m.%Y %H:%M:%S", "ISO8601")
_REMEDY = "Mend it, or set grid.profiles = false."
_HOUR = pd.Timedelta(hours=1)
MAX_VALUES = 200_000_000


@dataclass(frozen=True, eq=False)
class Profiles:
    """Those in use, at equal steps of the wall clock. A column of -1 stands for no profile."""

    names: list[str]
    factors: np.ndarray
    """By step and profile. NaN in a gap."""
    start: pd.Timestamp
    step: pd.Timedelta
    active: np.ndarray
    """The column for the active power of each of `Grid.elements`."""
    reactive: np.ndarray
    of_units: np.ndarray

    @property
    def end(self) -> pd.Timestamp:
        return self.start + len(self.factors) * self.step


def has_profiles(grid: Grid) -> bool:
    return any(len(table) for table in _tables(grid).values())


@functools.lru_cache(maxsize=8)
def profiles_of(grid: Grid) -> Profiles | None:
    """None if the network has none, or no element names one."""
    if not has_profiles(grid):
        return None
    net, elements, tables = grid.net, grid.elements, _tables(grid)
    used: dict[tuple[str, str], int] = {}

    def column(kind: str, index: int, name: str, *suffixes: str) -> int:
        if not name or kind not in _TABLES:
            return -1
        for suffix in (*suffixes, ""):
            for table in _TABLES[kind]:
                if name + suffix in tables.get(table, ()):
                    return used.setdefault((table, name + suffix), len(used))
        raise GridError(
            f"{grid.source}: {kind} {index} has the profile {name!r}, which profiles "
            f"{' and '.join(map(repr, _TABLES[kind]))} lack. {_REMEDY}"
        )

    named = list(zip(elements.kind, elements.index, elements.profile, strict=True))
    active = [column(*each, "_pload") for each in named]
    reactive = [column(*each, "_qload", "_pload") for each in named]
    units = {"gen": net.gen, "ext_grid": net.ext_grid, "sgen": net.sgen[is_unit(net.sgen)]}
    of_units = [
        column(kind, index, name)
        for kind, table in units.items()
        for index, name in zip(table.index, profile_names(table), strict=True)
    ]
    if not used:
        return None
    stamps = {
        table: _stamps(tables[table], f"{grid.source}: profiles {table!r}")
        for table in dict.fromkeys(table for table, _ in used)
    }
    first, times = next(iter(stamps.items()))
    for table, own in stamps.items():
        if not own.equals(times):
            raise GridError(
                f"{grid.source}: profiles {first!r} and {table!r} have different times. {_REMEDY}"
            )
    values = np.column_stack(
        [
            pd.to_numeric(tables[table][name], errors="coerce").to_numpy(float)
            for table, name in used
        ]
    )
    return Profiles(
        [name for _, name in used],
        *_at_equal_steps(values, times, f"{grid.source}: profiles {first!r}"),
        *(np.array(columns, dtype=int) for columns in (active, reactive, of_units)),
    )


def _tables(grid: Grid) -> dict[str, pd.DataFrame]:
    tables = grid.net.get("profiles")
    items = tables.items() if isinstance(tables, dict) else ()
    return {name: table for name, table in items if isinstance(table, pd.DataFrame)}


def _stamps(table: pd.DataFrame, place: str) -> pd.DatetimeIndex:
    """What the clock showed. pandapower saves times that are no text as milliseconds in UTC."""
    stamps = pd.Index(table.get("time", table.index))
    if isinstance(stamps, pd.DatetimeIndex) and not stamps.hasnans:
        if stamps.max().year > 1970:
            return stamps.tz_localize(None)
        stamps = pd.Index(stamps.asi8)  # it reads those milliseconds back as nanoseconds
    if pd.api.types.is_numeric_dtype(stamps):
        if ((stamps > 1e11) & (stamps < 4e12)).all():
            return pd.to_datetime(stamps, unit="ms")
        raise GridError(f"{place} has no time stamps in a column 'time'. {_REMEDY}")
    texts = (
        stamps.astype(str).str.strip().str.replace(r"(?<=:\d\d)(Z|[+-]\d\d:?\d\d)$", "", regex=True)
    )
    for form in _FORMS:
        times = pd.to_datetime(texts, format=form, errors="coerce")
        if times.notna().any():
            break
    if times.hasnans:
        raise GridError(
            f"{place} has the time {texts[times.isna()][0]!r:.40}, which is not like "
            f"31.12.2016 23:45 or 2016-12-31 23:45. {_REMEDY}"
        )
    return times


def _at_equal_steps(
    values: np.ndarray, times: pd.DatetimeIndex, place: str
) -> tuple[np.ndarray, pd.Timestamp, pd.Timedelta]:
    """The hour that a clock change repeats is the mean of both. One that it skips is the last."""
    distinct = times.unique().sort_values()
    if len(distinct) < 2:
        raise GridError(f"{place} has fewer than two times. {_REMEDY}")
    gaps = pd.Series(distinct[1:] - distinct[:-1])
    start, step = distinct[0], gaps.mode()[0]
    if (is_between := (times - start) % step != pd.Timedelta(0)).any():
        raise GridError(f"{place} leaves its equal steps at {times[is_between][0]}. {_REMEDY}")
    repeated = times[times.duplicated()]
    if len(repeated) and (repeated.hour.isin(range(4, 23)).any() or repeated.has_duplicates):
        raise GridError(f"{place} repeats times, first {repeated[0]}. {_REMEDY}")
    row = ((times - start) // step).to_numpy()
    if row.max() * values.shape[1] > MAX_VALUES:
        raise GridError(f"{place} has too many steps, from {start} to {distinct[-1]}. {_REMEDY}")
    sums = np.zeros((row.max() + 1, values.shape[1]))
    np.add.at(sums, row, np.where(np.isfinite(values), values, np.nan))
    counts = np.bincount(row)[:, None]
    factors = sums / np.where(counts, counts, np.nan)
    an_hour = _HOUR // step
    for after in distinct[1:][(gaps == step + _HOUR).to_numpy()]:
        end = (after - start) // step
        if after.dayofweek == 6 and after.hour <= 4 and end >= 2 * an_hour:
            factors[end - an_hour : end] = factors[end - 2 * an_hour : end - an_hour]
    return factors, start, step
