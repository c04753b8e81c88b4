"""Amounts, times and lists in words."""

from collections.abc import Sequence
from datetime import datetime


def amount(kilo: float, unit: str) -> str:
    """A value in kW or kWh (`unit` is "W" or "Wh"), with the prefix that suits it."""
    if abs(kilo) >= 100_000:
        return f"{kilo / 1000:,.1f} M{unit}"
    if abs(kilo) >= 10_000:
        return f"{kilo / 1000:,.2f} M{unit}"
    return f"{kilo:,.0f} k{unit}" if abs(kilo) >= 1000 else f"{round(kilo, 1) + 0:.1f} k{unit}"


def duration(hours: float) -> str:
    return f"{60 * hours:.3g} min" if hours < 1.5 else f"{hours:,.1f} h".replace(".0 h", " h")


def share(part: float, whole: float) -> str:
    """Never 0% of something, nor 100% of less than all."""
    fraction = part / whole
    if 0 < fraction < 0.001 or 0.999 < fraction < 1 - 1e-9:
        return "under 0.1%" if fraction < 0.5 else "over 99.9%"
    return f"{fraction:.1%}" if fraction < 0.1 or 0.99 < fraction < 1 - 1e-9 else f"{fraction:.0%}"


def day(time: datetime) -> str:
    return f"{time:%a} {time.day} {time:%b %Y}"


def moment(time: datetime) -> str:
    return f"{day(time)} at {time:%H:%M}"


def listed(words: Sequence[str], most: int = 3) -> str:
    """`a, b and c`, or `a, b, c and 12 more`."""
    if len(words) > most + 1:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return (", and " if any(" and " in each for each in words) else " and ").join(
        filter(None, [", ".join(words[:-1]), *words[-1:]])
    )
