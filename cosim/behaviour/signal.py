"""The regulation signal: a history that policies may fit, and the run's own, which they may not."""

import numpy as np

from cosim.base.autoregression import autoregression
from cosim.base.errors import InputError
from cosim.base.limits import MAX_SERIES_STEPS, check_limit
from cosim.behaviour.streams import Streams
from cosim.policy.regulation import STEPS_PER_HOUR
from cosim.scenario.regulation import Regulation

STEPS_PER_DAY = 24 * STEPS_PER_HOUR
GENERATED_HISTORY_DAYS = 28
DEFAULT_SCALE = 0.02


def draw_signal(
    settings: Regulation, peak_mw: float, steps: int, start_h: float, streams: Streams
) -> tuple[np.ndarray, np.ndarray]:
    """The history and the run's signal in MW. Every run of a seed has the same history."""
    if settings.signal:
        recorded_mw = _recorded_mw(settings, peak_mw)
        return _split(recorded_mw, settings.history_days, steps, start_h, streams.run)
    history_steps = (settings.history_days or GENERATED_HISTORY_DAYS) * STEPS_PER_DAY
    remedy = "Lower regulation.history_days."
    check_limit("the history", history_steps, MAX_SERIES_STEPS, "steps", remedy)
    history = _generated(settings, history_steps, Streams(streams.seed).draw("signal history"))
    scale_mw = _scale_mw(settings, peak_mw)
    return scale_mw * history, scale_mw * _generated(settings, steps, streams.draw("signal"))


def _scale_mw(settings: Regulation, peak_mw: float) -> float:
    if not (settings.scale_mw or peak_mw):
        raise InputError("regulation.scale_mw: there is no base load to take it from. Set it.")
    return settings.scale_mw or DEFAULT_SCALE * peak_mw


def _recorded_mw(settings: Regulation, peak_mw: float) -> np.ndarray:
    """5-minute means."""
    assert settings.signal is not None
    if settings.signal.first_day:
        raise InputError(
            "regulation.signal.first_day: the run starts after the history. "
            "Remove it, and set regulation.history_days."
        )
    series = settings.signal.read().resampled(3600 / STEPS_PER_HOUR)
    if (gaps := np.isnan(series.values)).any():
        raise InputError(
            f"regulation.signal: {gaps.sum():,} steps of 5 minutes have no value, the first "
            f"{gaps.argmax() / STEPS_PER_HOUR:.1f} h in. Fill them, or set gaps = 'interpolate'."
        )
    if series.quantity == "power":
        if settings.scale_mw:
            raise InputError(f"regulation.scale_mw: the signal is in {series.unit}. Remove it.")
        return series.values * series.to_kw_or_per_kwh / 1000
    if not settings.scale_mw and (largest := np.abs(series.values).max(initial=0)) > 1.5:
        raise InputError(
            f"regulation.signal: it reaches {largest:g}, so it is not per unit. "
            "Set its unit, such as 'MW', or regulation.scale_mw."
        )
    return series.values * _scale_mw(settings, peak_mw)


def _split(
    recorded_mw: np.ndarray, history_days: int | None, steps: int, start_h: float, run: int
) -> tuple[np.ndarray, np.ndarray]:
    """Runs take the days after the history in turn, and start again when those are used up."""
    history_days = history_days or max(len(recorded_mw) // STEPS_PER_DAY // 2, 1)
    first = history_days * STEPS_PER_DAY + round(start_h * STEPS_PER_HOUR)
    stride = -(-steps // STEPS_PER_DAY) * STEPS_PER_DAY
    starts = range(first, len(recorded_mw) - steps + 1, stride)
    if not starts:
        raise InputError(
            f"regulation.signal: it has {len(recorded_mw) / STEPS_PER_DAY:.2f} days, and "
            f"{history_days} of history and the run need {(first + steps) / STEPS_PER_DAY:.2f}. "
            "Lower regulation.history_days or time.days, or give a longer signal."
        )
    start = starts[run % len(starts)]
    return recorded_mw[: history_days * STEPS_PER_DAY], recorded_mw[start : start + steps]


def _generated(settings: Regulation, steps: int, stream: np.random.Generator) -> np.ndarray:
    course = autoregression(stream.standard_normal(steps), settings.correlation)
    return np.clip(settings.deviation * course, -1, 1)
