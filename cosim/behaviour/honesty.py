"""Turns declared stays into what drivers really do."""

import numpy as np
from scipy.special import ndtri

from cosim.behaviour.streams import Streams
from cosim.scenario.fleets import Honesty
from cosim.timeline import HOUR_MS, NEVER


def break_word(
    stays: np.ndarray, tendency: np.ndarray, honesty: Honesty, streams: Streams, day: int, slot: int
) -> None:
    """Changes the true times of one day's `slot`, which start out as declared.

    Each kind of breach happens where a standard normal falls below the quantile of its rate. That
    normal mixes the day's common shock, the driver's `tendency` and chance, so the mix changes who
    breaks their word and when, but not how often.
    """

    def breaches(kind: str, rate: float) -> np.ndarray:
        if rate == 0:
            return np.zeros(len(stays), dtype=bool)
        chance = streams.draw(kind, day, slot).standard_normal(len(stays))
        shock = streams.common().draw("shock", day).standard_normal()
        own = np.sqrt(honesty.persistence) * tendency + np.sqrt(1 - honesty.persistence) * chance
        mixed = np.sqrt(honesty.correlation) * shock + np.sqrt(1 - honesty.correlation) * own
        return mixed < ndtri(rate)

    def lost_ms(kind: str, rate: float, mean_h: float) -> np.ndarray | int:
        """An exponential time, cut off so that something is left of the stay."""
        if rate == 0:
            return 0
        mean_ms, room_ms = mean_h * HOUR_MS, stays["departure_ms"] - stays["arrival_ms"] - 1
        quantile = streams.draw(kind, "length", day, slot).random(len(stays))
        length_ms = -mean_ms * np.log1p(quantile * np.expm1(-room_ms / mean_ms))
        return np.where(breaches(kind, rate), length_ms.astype(np.int64), 0)

    stays["arrival_ms"] += lost_ms("late", honesty.late_arrival, honesty.late_h)
    stays["departure_ms"] -= lost_ms("early", honesty.early_leave, honesty.early_h)
    absent = breaches("no_show", honesty.no_show)
    unannounced = breaches("unannounced", honesty.unannounced) & ~absent
    stays["booked_ms"][unannounced] = NEVER
    stays["arrival_ms"][absent] = stays["departure_ms"][absent] = NEVER
