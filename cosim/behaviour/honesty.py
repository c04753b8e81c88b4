"""Turns declared stays into what drivers really do."""

import functools
import math

import numpy as np
from scipy.special import ndtri

from cosim.base.timeline import HOUR_MS, NEVER
from cosim.behaviour.streams import Streams
from cosim.scenario.fleets import Honesty


def common_shock(honesty: Honesty, streams: Streams, day: int) -> float:
    """The day's standard normal, which all fleets share."""
    return _shock(streams.common(), day) if honesty.correlation else 0.0


@functools.lru_cache(maxsize=64, typed=True)
def _shock(common: Streams, day: int) -> float:
    return common.draw("shock", day).standard_normal()


def break_word(
    stays: np.ndarray,
    tendency: np.ndarray,
    shock: np.ndarray | float,
    honesty: Honesty,
    streams: Streams,
    *when: int,
) -> None:
    """Changes the true times of stays, which start out as declared. `when` picks their luck."""

    def happens(kind: str, rate: float) -> np.ndarray:
        return breaches(kind, rate, tendency, shock, honesty, streams, *when)

    def lost_ms(kind: str, rate: float, mean_h: float) -> np.ndarray:
        """An exponential time, cut off so that something is left of the stay."""
        room_ms = stays["departure_ms"] - stays["arrival_ms"] - 1
        quantile = streams.draw(kind, "length", *when).random(len(stays))
        length_ms = cut_exponential(quantile, mean_h * HOUR_MS, room_ms)
        return length_ms * happens(kind, rate)

    if honesty.late_arrival:
        stays["arrival_ms"] += lost_ms("late", honesty.late_arrival, honesty.late_h)
    if honesty.early_leave:
        stays["departure_ms"] -= lost_ms("early", honesty.early_leave, honesty.early_h)
    if honesty.no_show or honesty.unannounced:
        absent = happens("no_show", honesty.no_show)
        unannounced = happens("unannounced", honesty.unannounced) & ~absent
        stays["booked_ms"][unannounced] = NEVER
        stays["arrival_ms"][absent] = stays["departure_ms"][absent] = NEVER


def breaches(
    kind: str,
    rate: float,
    tendency: np.ndarray,
    shock: np.ndarray | float,
    honesty: Honesty,
    streams: Streams,
    *when: int,
) -> np.ndarray:
    """Which drivers break their word in this way.

    A breach happens where a standard normal falls below the quantile of its rate. That normal
    mixes the day's common shock, the driver's `tendency` and chance, so the mix changes who
    breaks their word and when, but not how often.
    """
    if rate == 0:
        return np.zeros(len(tendency), dtype=bool)
    chance = streams.draw(kind, *when).standard_normal(len(tendency))
    own = math.sqrt(honesty.persistence) * tendency + math.sqrt(1 - honesty.persistence) * chance
    mixed = math.sqrt(honesty.correlation) * shock + math.sqrt(1 - honesty.correlation) * own
    return mixed < ndtri(rate)


def cut_exponential(
    quantile: np.ndarray, mean_ms: float, room_ms: np.ndarray | float
) -> np.ndarray:
    """Exponential times, given that they are within the room."""
    if mean_ms == 0:
        return np.zeros(len(quantile), np.int64)
    return (-mean_ms * np.log1p(quantile * np.expm1(-room_ms / mean_ms))).astype(np.int64)
