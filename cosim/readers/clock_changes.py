"""The zones that a file's clock changes are tried against, and time without such changes."""

from datetime import timedelta, tzinfo

import pandas as pd

CHANGING_ZONES = (
    *("Europe/Brussels", "Europe/London", "Europe/Helsinki", "America/New_York"),
    *("America/Chicago", "America/Denver", "America/Los_Angeles", "America/Halifax"),
    *("America/Anchorage", "Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)


def standard_offset(zone: tzinfo | str | None, year: int = 2025) -> timedelta:
    """The lead over UTC in winter, in either hemisphere."""
    noons = (pd.Timestamp(year, month, 15, 12).tz_localize(zone) for month in (1, 7))
    return min(noon.utcoffset() or timedelta() for noon in noons)
