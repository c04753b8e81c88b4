"""What a network's own loads, generators and storage draw in each period."""

import math

import numpy as np
from scipy import sparse

from cosim.base.autoregression import autoregression
from cosim.base.errors import InputError
from cosim.base.timeline import Timeline
from cosim.behaviour.streams import Streams
from cosim.scenario.schema import Scenario
from cosim.scenario.series import Series
from cosim.world.profiles import profile_means, step_means
from grids.errors import GridError
from grids.grid import Grid
from grids.profiles import profiles_of

DRAW_H = 0.25
"""Households are drawn for each quarter hour, whatever the run's step."""
MEMORY_H = 1.0
LARGEST_SHARE = 1.25
"""Of nameplate. A generation shape beyond it is in some other unit."""
MOST_DENSE = 2000
"""With no more entries, a plain matrix is faster than a sparse one."""


class BusLoads:
    """The network's loads times `scale`, and what differs from that at each port.

    The difference is a sum of terms, each a course in time and its MW + j Mvar at the ports.
    Generation and storage that follow a course are part of the base load, and are `lifted` from
    the saved network. Those that follow none stay in it.
    """

    def __init__(
        self,
        scenario: Scenario,
        timeline: Timeline,
        grid: Grid,
        shape: np.ndarray,
        streams: Streams | None,
    ) -> None:
        """`shape` is the share of their saved power that loads without a profile draw."""
        assert scenario.grid is not None
        settings, elements = scenario.base_load, grid.elements
        self._grid, self._at_ports = grid, elements.at_ports(scenario.grid.phases)
        self._courses: list[np.ndarray] = []
        self._terms: list[sparse.csr_array | np.ndarray] = []
        self.scale = shape
        self.unit_mw: np.ndarray | None = None
        """By period, of the units that have a profile; NaN for the others."""
        self.generation_kw = np.zeros(len(shape))
        """Of the static generators that follow a course."""

        given = {_bus(grid, f"bus_kw.{name}", name): kw for name, kw in settings.bus_kw.items()}
        is_given = elements.is_load & np.isin(elements.bus, list(given))
        is_given &= grid.bus_load_mw[elements.bus] != 0
        self.has_profile = np.zeros(len(elements.bus), bool)
        if scenario.grid.profiles:
            self._follow_profiles(scenario, timeline, ~is_given)
        self.follows_shape = elements.is_load & ~self.has_profile & ~is_given
        if self.scale is not shape:
            self._add(shape, self.follows_shape)
        self._add(-self.scale, elements.is_load & ~(self.follows_shape & (self.scale is shape)))
        for bus, series in given.items():
            if load_mw := grid.bus_load_mw[bus]:
                self._add(series.on(timeline) / 1000 / load_mw, is_given & (elements.bus == bus))
            else:
                self._add_at(series.on(timeline) / 1000, bus, 1)

        self.is_shaped = elements.is_generator & ~self.has_profile & bool(scenario.generation)
        if scenario.generation and self.is_shaped.any():
            self._add(_generation_shares(scenario.generation.shape, timeline), self.is_shaped)
        for name, kvar in settings.bus_kvar.items():
            self._fix_reactive(_bus(grid, f"bus_kvar.{name}", name), kvar)
        self.lifted_mva = (~elements.is_load & (self.has_profile | self.is_shaped)) @ self._at_ports

        self._expected_terms = sum(term.shape[0] for term in self._terms)
        if settings.spread and streams and self.follows_shape.any():
            draws = _draws(settings.spread, int(self.follows_shape.sum()), timeline, streams)
            self._courses.append(shape[:, None] * (draws - 1))
            self._terms.append(self._at_ports[np.flatnonzero(self.follows_shape)])
        self._course = np.column_stack([np.zeros((len(shape), 0)), *self._courses])
        terms = [np.zeros((0, self._at_ports.shape[1])), *self._terms]
        is_small = sum(math.prod(term.shape) for term in terms) <= MOST_DENSE
        self._term = (
            np.vstack([term if isinstance(term, np.ndarray) else term.toarray() for term in terms])
            if is_small
            else sparse.csr_array(sparse.vstack([sparse.csr_array(term) for term in terms]))
        )
        del self._courses, self._terms

    @property
    def ports(self) -> np.ndarray:
        """Those at which the network itself draws or feeds."""
        return np.union1d(self._at_ports.indices, self._term.nonzero()[1])

    def extra_mva(self, periods: slice | np.ndarray, is_true: bool = True) -> np.ndarray:
        """By period and port. Unless `is_true`, without what households drew around the shape."""
        course = self._known(self._course[periods], is_true)
        return course @ self._term if course.size else np.zeros((len(course), self._term.shape[1]))

    def extra_kw(self, is_true: bool = True) -> np.ndarray:
        """The total of each period."""
        return 1000 * self._known(self._course, is_true) @ self._term.real.sum(axis=1)

    def _known(self, course: np.ndarray, is_true: bool) -> np.ndarray:
        return course if is_true else course * (np.arange(course.shape[1]) < self._expected_terms)

    def _follow_profiles(self, scenario: Scenario, timeline: Timeline, is_free: np.ndarray) -> None:
        grid, elements = self._grid, self._grid.elements
        try:
            profiles = profiles_of(grid)
        except GridError as error:
            raise InputError(f"grid.network: {error}") from None
        if profiles is None:
            return
        means, peak_kw = profile_means(profiles, timeline), scenario.base_load.peak_kw
        self.has_profile = is_free & (profiles.active >= 0)
        growth = 1.0 if peak_kw is None or not grid.load_mw else peak_kw / 1000 / grid.load_mw
        size = np.where(elements.is_load, growth, 1.0) * self.has_profile
        (chosen,) = np.nonzero(self.has_profile)
        active, reactive = (
            sparse.csr_array((size[chosen], (own[chosen], chosen)), (means.shape[1], len(size)))
            for own in (profiles.active, profiles.reactive)
        )
        self._courses.append(means)
        self._terms.append(active @ self._at_ports.real + 1j * (reactive @ self._at_ports.imag))
        saved_mw = elements.mva.real.sum(axis=1)
        self.generation_kw -= 1000 * means @ (active @ (saved_mw * elements.is_generator))
        if (self.has_profile & elements.is_load).any() and grid.load_mw:
            # What voltage-dependent loads differ from `scale` is constant power, so keep it small.
            shaped_mw = self.scale * saved_mw[elements.is_load & ~self.has_profile].sum()
            self.scale = (
                means @ (active @ (saved_mw * elements.is_load)) + shaped_mw
            ) / grid.load_mw
        if (has_own := (profiles.of_units >= 0) & ~grid.units.is_slack).any():
            own_mw = means[:, profiles.of_units] * grid.units.nominal_mw
            self.unit_mw = np.where(has_own, own_mw, np.nan)

    def _add(self, course: np.ndarray, is_chosen: np.ndarray) -> None:
        if is_chosen.any():
            self._courses.append(course)
            self._terms.append((is_chosen @ self._at_ports)[None])
            fed_mw = -self._grid.elements.mva.real[is_chosen & self._grid.elements.is_generator]
            self.generation_kw += 1000 * course * fed_mw.sum()

    def _add_at(self, course: np.ndarray, bus: int, mva: complex) -> None:
        self._courses.append(course)
        self._terms.append(mva * np.eye(1, self._at_ports.shape[1], bus))

    def _fix_reactive(self, bus: int, kvar: float) -> None:
        """Takes away the reactive power that the bus's loads have, and puts this in its place."""
        elements = self._grid.elements
        own_mvar = elements.mva.imag.sum(axis=1)[elements.is_load & (elements.bus == bus)].sum()
        ports = np.arange(bus, self._at_ports.shape[1], elements.buses)
        mvar = self.scale * own_mvar
        for course, term in zip(self._courses, self._terms, strict=True):
            mvar = mvar + course.reshape(len(mvar), -1) @ term[:, ports].imag.sum(axis=1)
        self._add_at(kvar / 1000 - mvar, bus, 1j)


def _bus(grid: Grid, key: str, name: str) -> int:
    try:
        return grid.bus(name)
    except GridError as error:
        raise InputError(f"base_load.{key}: {error}") from None


def _generation_shares(shape: Series, timeline: Timeline) -> np.ndarray:
    try:
        shares, largest = shape.on(timeline), shape.largest
    except InputError as error:
        raise InputError(f"generation.shape: {error}") from None
    if shape.read().quantity == "power" and largest > 0:
        shares = shares / largest
    elif largest > LARGEST_SHARE:
        raise InputError(
            f"generation.shape reaches {largest:g}, but is a share of nameplate. Give values from "
            '0 to 1, or for a file of power set generation.shape.unit, such as "kW".'
        )
    if shares.min() < -0.1:
        raise InputError("generation.shape is negative. Give what is generated as positive values.")
    return shares


def _draws(spread: float, loads: int, timeline: Timeline, streams: Streams) -> np.ndarray:
    """Log-normal factors with a mean of 1, by period and load. A longer run keeps a shorter's."""
    length = timeline.step_h / DRAW_H
    first = np.arange(timeline.periods + timeline.horizon) * length
    shocks = streams.draw("household loads").standard_normal(
        (math.ceil(first[-1] + length) + 1, loads)
    )
    normal = autoregression(shocks.T, math.exp(-DRAW_H / MEMORY_H)).T
    variance = math.log1p(spread**2)
    return step_means(np.exp(math.sqrt(variance) * normal - variance / 2), first, length)
