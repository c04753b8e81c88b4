"""Bounds on a feeder's voltages while its limits hold, by interval arithmetic."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from grids.admittances import Admittances
from grids.limits import Limits
from grids.responses import Responses
from grids.watched import most_percent, node_limits

COLLAPSE = -0.5
"""No voltage is taken to fall further."""


class Box(NamedTuple):
    """Complex numbers whose real and imaginary parts lie between those of two corners."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Box":
        """Of each column."""
        return cls(
            values.real.min(axis=0) + 1j * values.imag.min(axis=0),
            values.real.max(axis=0) + 1j * values.imag.max(axis=0),
        )

    @property
    def size(self) -> np.ndarray:
        """How far each part gets from 0."""
        return _by_part(np.maximum, -self.low, self.high)

    def within(self, other: "Box") -> "Box":
        return Box(_by_part(np.clip, self.low, *other), _by_part(np.clip, self.high, *other))

    def around(self, other: "Box") -> "Box":
        return Box(
            _by_part(np.minimum, self.low, other.low), _by_part(np.maximum, self.high, other.high)
        )


class BoxMap:
    """A matrix that takes a box to a box."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._matrix, self._real, self._imag = matrix, np.abs(matrix.real), np.abs(matrix.imag)

    def __call__(self, box: Box) -> Box:
        centre, half = self._matrix @ ((box.low + box.high) / 2), (box.high - box.low) / 2
        both = np.column_stack([half.real, half.imag])
        straight, across = self._real @ both, self._imag @ both
        half = straight[:, 0] + across[:, 1] + 1j * (across[:, 0] + straight[:, 1])
        return Box(centre - half, centre + half)


class Inverse(NamedTuple):
    """One over each terminal's voltage, which is relative to its idle one."""

    middle: np.ndarray
    width: np.ndarray
    """How far the real part can be from the middle."""
    turn: np.ndarray
    """How large the imaginary part can be."""

    @classmethod
    def of(cls, change: Box) -> "Inverse":
        most, least = 1 / (1 + change.low.real), 1 / (1 + change.high.real)
        return cls((most + least) / 2, (most - least) / 2, change.size.imag * most)

    def currents(self, powers: Box, is_turned: bool = False) -> Box:
        """Of conjugate powers."""
        turned = self.turn * (powers.size.imag + 1j * powers.size.real) * is_turned
        low, high = (_by_part(np.abs, corner) * self.width + turned for corner in powers)
        return Box(powers.low * self.middle - low, powers.high * self.middle + high)


class Enclosure:
    """A voltage stays within its limits, and within the drops that its path's ratings allow."""

    def __init__(
        self, network: Admittances, limits: Limits, responses: Responses, is_regulated: bool
    ) -> None:
        self._is_regulated = is_regulated
        ends = slice(len(responses.current) // 2, None)
        self._to_currents, self._to_drops = BoxMap(responses.current[ends]), BoxMap(responses.paths)
        self._to_rest = BoxMap(responses.own_voltage - responses.paths @ responses.current[ends])
        self._to_voltages = BoxMap(responses.own_voltage)
        most_mva = most_percent(network, limits) / np.maximum(network.percent_per_mva, 1e-9)
        most_mva = np.minimum(np.repeat(most_mva, limits.phases), 1e9)
        corner = (most_mva + np.abs(responses.idle_current))[ends] * (1 + 1j)
        self._rated = Box(-corner, corner)
        lowest, highest = (
            sign * node_limits(network, limits, sign)[0][responses.node] / responses.terminal_pu - 1
            for sign in (-1, 1)
        )
        self._allowed = Box(np.maximum(lowest, COLLAPSE) - 1j, highest + 1j)

    def inverse_voltages(self, base: Box, powers: Box) -> Inverse:
        """Under these conjugate powers. The limits are widened to take in what `base` does."""
        base_currents = Inverse.of(self._allowed).currents(base)
        allowed = _short_of_collapse(self._allowed.around(self._to_voltages(base_currents)))
        rated = self._rated.around(self._to_currents(base_currents))
        change = self._change(powers, allowed, rated)
        if self._is_regulated:
            # Currents follow the regulated voltage below a transformer, and not above it.
            return Inverse.of(
                _short_of_collapse(change.around(Box(allowed.low.real, allowed.high.real)))
            )
        return Inverse.of(self._change(powers, change.within(allowed), rated).within(allowed))

    def _change(self, powers: Box, assumed: Box, rated: Box) -> Box:
        currents = Inverse.of(assumed).currents(powers)
        drops = self._to_drops(self._to_currents(currents).within(rated))
        rest = self._to_rest(currents)
        change = Box(drops.low + rest.low, drops.high + rest.high).within(
            self._to_voltages(currents)
        )
        # Currents turn with their voltages, so a reactance takes a little off the magnitude too.
        return Box(change.low - change.size.imag**2, change.high)


def _short_of_collapse(change: Box) -> Box:
    return Box(np.maximum(change.low.real, COLLAPSE) + 1j * change.low.imag, change.high)


def _by_part(function: Callable[..., np.ndarray], *values: np.ndarray) -> np.ndarray:
    return function(*(each.real for each in values)) + 1j * function(
        *(each.imag for each in values)
    )
