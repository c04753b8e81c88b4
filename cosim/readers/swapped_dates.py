"""Dates that a spreadsheet opened in the wrong order: it swaps day and month where it can."""

import numpy as np
import pandas as pd

from cosim.base.timeline import DAY_MS


def swapped_back(wall_ms: np.ndarray, is_open: np.ndarray) -> np.ndarray | None:
    """The times, by column and row, with day and month exchanged; None if they are sound.

    The exchange must bring rows that follow one another, or a row's times, far closer together.
    """
    days = np.floor(wall_ms / DAY_MS)
    codes, distinct = pd.factorize(days.ravel())
    dates = pd.DatetimeIndex(distinct.astype("M8[D]"))
    can_swap = (dates.day <= 12) & (dates.day != dates.month)
    if not can_swap.any() or not (dates.day > 12).any():
        return None
    months = (dates.year - 1970) * 12 + dates.day - 1
    other = months.to_numpy().astype("M8[M]").astype("M8[D]").astype(int) + dates.month - 1
    shifts = np.append(np.where(can_swap, other - distinct, 0), 0)  # the last is for no date
    shift = shifts[codes].reshape(days.shape) * is_open
    if len(pd.unique(days[shift != 0])) < 3:
        return None
    mended = days + shift
    is_closer = _leaps(mended[0]) < _leaps(days[0]) / 4
    if len(days) > 1:
        before, after = (np.sum(np.abs(each[1] - each[0]) > 20) for each in (days, mended))
        is_closer = (is_closer and after <= before) or before >= 3 + 4 * after
    return wall_ms + shift * DAY_MS if is_closer else None


def _leaps(days: np.ndarray) -> float:
    """The days from each row to the next, added up."""
    return float(np.abs(np.diff(days[~np.isnan(days)])).sum())
