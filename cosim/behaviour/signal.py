"""The regulation signal: a history that policies may fit, and the run's own, which they may not."""

import numpy as np
from scipy.signal import lfilter

from cosim.behaviour.streams import Streams
from cosim.policy.regulation import STEPS_PER_HOUR
from cosim.scenario.regulation import Regulation

STEPS_PER_DAY = 24 * STEPS_PER_HOUR
GENERATED_HISTORY_DAYS = 28


def draw_signal(
    settings: Regulation, steps: int, streams: Streams
) -> tuple[np.ndarray, np.ndarray]:
    """The history and the run's signal, per unit. Every run of a seed has the same history."""
    history_steps = (settings.history_days or GENERATED_HISTORY_DAYS) * STEPS_PER_DAY
    return (
        _generated(settings, history_steps, Streams(streams.seed).draw("signal history")),
        _generated(settings, steps, streams.draw("signal")),
    )


def _generated(settings: Regulation, steps: int, stream: np.random.Generator) -> np.ndarray:
    shocks = stream.standard_normal(steps)
    shocks[1:] *= np.sqrt(1 - settings.correlation**2)
    return np.clip(settings.deviation * lfilter([1.0], [1.0, -settings.correlation], shocks), -1, 1)
