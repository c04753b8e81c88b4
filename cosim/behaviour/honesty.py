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
    arrival_ms, departure_ms = stays["arrival_ms"], stays["departure_ms"]

    def happens(kind: str, rate: float) -> np.ndarray:
        return breaches(kind, rate, tendency, shock, honesty, streams, *when).nonzero()[0]

    def lost_ms(kind: str, mean_h: float, which: np.ndarray) -> np.ndarray:
        """An exponential time, cut off so that something is left of the stay."""
        room_ms = departure_ms[which] - arrival_ms[which] - 1
        quantile = streams.draw(kind, "length", *when).random(len(stays))
        return cut_exponential(quantile[which], mean_h * HOUR_MS, room_ms)

    if honesty.late_arrival and len(late := happens("late", honesty.late_arrival)):
        arrival_ms[late] += lost_ms("late", honesty.late_h, late)
    if honesty.early_leave and len(early := happens("early", honesty.early_leave)):
        departure_ms[early] -= lost_ms("early", honesty.early_h, early)
    if honesty.no_show:
        absent = happens("no_show", honesty.no_show)
        arrival_ms[absent] = departure_ms[absent] = NEVER
    if honesty.unannounced:
        unannounced = happens("unannounced", honesty.unannounced)
        stays["booked_ms"][unannounced[arrival_ms[unannounced] < NEVER]] = NEVER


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
    mixed = math.sqrt(honesty.persistence) * tendency + math.sqrt(1 - honesty.persistence) * chance
    if correlation := honesty.correlation:
        mixed = math.sqrt(correlation) * shock + math.sqrt(1 - correlation) * mixed
    return mixed < ndtri(rate)


def cut_exponential(
    quantile: np.ndarray, mean_ms: float, room_ms: np.ndarray | float
) -> np.ndarray:
    """Exponential times, given that they are within the room."""
    if mean_ms == 0:
        return np.zeros(len(quantile), np.int64)
    return (-mean_ms * np.log1p(quantile * np.expm1(-room_ms / mean_ms))).astype(np.int64)
