"""The largest inputs that are accepted. Past them, a run would exhaust memory or never end."""

from cosim.base.errors import InputError
from grids.files import MAX_GRID_BYTES as MAX_GRID_BYTES

MAX_FILE_BYTES = 1_000_000_000
"""A data file, unpacked."""
MAX_CELLS = 200_000_000
"""Rows times columns of a table."""
MAX_SERIES_STEPS = 50_000_000
"""From a series' first value to its last, gaps included."""
MAX_VEHICLES = 5_000_000
"""In all of a scenario's fleets and stations."""
MAX_STAYS = 50_000_000
"""Drawn for one run."""
MAX_PERIODS = 1_500_000
"""In one run."""
MAX_RUNS = 1_000_000
"""In one study."""


def check_limit(subject: str, count: float, limit: int, things: str, remedy: str) -> None:
    if count > limit:
        shown = f"{count:,.0f}" if count < 1e15 else "far too many"
        raise InputError(f"{subject} has {shown} {things}; the limit is {limit:,}. {remedy}")
