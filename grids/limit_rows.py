"""A feeder's branch and voltage limits as rows in the agents' power, on the safe side.

Voltages and currents are linear in the currents drawn, and a current is power over voltage. So
each terminal's voltage is first enclosed, and a row takes each power at the voltage that is worst
for it. docs/feeder.md gives what that costs.
"""

from dataclasses import dataclass

import numpy as np

from grids.admittances import admittances, why_no_admittances
from grids.enclosure import Box, BoxMap, Enclosure, Inverse
from grids.errors import GridError
from grids.flow import Point, PowerFlow
from grids.limits import Limits
from grids.responses import Responses
from grids.watched import PERCENT, Watched, watched

_NEGLIGIBLE = 1e-3
"""Of a row's largest coefficient: what line charging and the like leave in other columns."""
_ALLOWANCES = {1: 6, 3: 1}
"""A room of fewer is worth an AC flow, which costs far more with three phases."""


@dataclass(frozen=True, eq=False)
class LimitRows:
    """`abs(base + coefficients @ drawn_kw - feeding @ fed_kw) <= bound` in each period.

    Rows are in percent, of a rating or of the nominal voltage, and those of currents are complex.
    No power at all keeps every row. Where the base load alone breaks a limit, its row has no room.
    """

    base: np.ndarray
    """By period and row."""
    coefficients: np.ndarray
    """By row and column."""
    feeding: np.ndarray
    """The same but for a few percent, since what is safe differs with the power's direction."""
    bound: np.ndarray
    """By period and row."""
    limit: np.ndarray
    """Each row's place in `Limits.names`. Several rows may guard one limit."""


class FeederLimits:
    """For fixed columns: each has a port, and draws up to `draw_kw` and feeds up to `feed_kw`."""

    def __init__(
        self,
        solver: PowerFlow,
        limits: Limits,
        base_ports: np.ndarray,
        ports: np.ndarray,
        draw_kw: np.ndarray,
        feed_kw: np.ndarray,
    ) -> None:
        """`base_ports` are those at which the network itself may draw or feed."""
        grid, phases = solver.grid, solver.phases
        if cause := why_no_admittances(grid) or "controllable sgen" * (
            not grid.units.is_slack.all()
        ):
            raise GridError(
                f"{grid.name} has a {cause}, so its limits are not those of a feeder. "
                "Use a dispatcher that checks plans by AC flow."
            )
        self._solver, self._limits, self._base_ports = solver, limits, base_ports
        self._draw_kw, self._feed_kw = draw_kw, feed_kw
        network = admittances(grid, phases, solver.taps)
        responses = Responses.of(network, np.concatenate([base_ports, ports]))
        self._base_shares = responses.shares[: len(base_ports)]
        self._mw_per_kw = responses.shares[len(base_ports) :] / 1000
        self._voltage_per_kw = np.abs(responses.own_voltage) @ self._mw_per_kw.T
        self._enclosure = Enclosure(network, limits, responses, bool(solver.taps))
        self._watched = watched(grid, limits, solver.taps, responses)
        self._to_watched = BoxMap(self._watched.response)

    def rows(self, load_scale: np.ndarray, added_mw: np.ndarray) -> LimitRows:
        """For these periods' operating points, without the rows that no power can make bind."""
        solver, ports = self._solver, self._base_ports
        loads_mva, others_mva = solver.grid.saved_mva(solver.phases)
        port_mva = np.outer(load_scale, loads_mva[ports]) + others_mva[ports] + added_mw[:, ports]
        base_mva = port_mva.conj() @ self._base_shares
        base = Box.of(base_mva)
        powers = Box(
            base.low - self._feed_kw @ self._mw_per_kw, base.high + self._draw_kw @ self._mw_per_kw
        )
        inverse = self._enclosure.inverse_voltages(base, powers)
        kept = self._within_reach(inverse.currents(powers, is_turned=True))
        worst, allowance, slope, doubt = self._at_worst_voltages(kept, base_mva, inverse)

        # Where the allowance on the base load takes much of the room, a row may start from that
        # load's AC flow instead. It then counts that agents raise that load's own currents too.
        room = kept.safe - kept.level(worst)
        is_exact = room < (0 if solver.taps else _ALLOWANCES[solver.phases] * allowance)
        is_exact &= np.where(kept.is_current, worst.real > 0, not solver.taps)
        exact = self._by_ac_flow(kept, is_exact, load_scale, added_mw)
        close = np.flatnonzero(is_exact.any(axis=0))
        largest_mva = np.abs(base_mva[is_exact.any(axis=1)]).max(axis=0, initial=0)
        largest_mva *= (inverse.middle + inverse.width) ** 3
        feedback = np.zeros(doubt.shape)
        feedback[close] = (np.abs(kept.response[close]) * largest_mva) @ self._voltage_per_kw
        size, largest_kw = np.abs(slope), np.maximum(self._draw_kw, self._feed_kw)
        reach = (size + doubt) @ largest_kw
        gains = (kept.safe - exact) * reach > room * (reach + feedback @ largest_kw)
        is_exact &= (exact <= kept.most) & (gains | (room < 0))

        is_used = size >= _NEGLIGIBLE * size.max(axis=1, keepdims=True, initial=0)
        is_used |= ~kept.is_current[:, None]
        unseen = ((size + doubt) * ~is_used) @ largest_kw
        rows = self._finished(kept, worst + unseen, slope * is_used, doubt * is_used, ~is_exact)
        start = exact * np.where(kept.is_current, np.exp(1j * np.angle(worst)), 1)
        more = self._finished(
            kept[close],
            start[:, close],
            slope[close],
            (doubt + feedback)[close],
            is_exact[:, close],
        )
        return LimitRows(
            base=np.hstack([rows.base, more.base]),
            coefficients=np.vstack([rows.coefficients, more.coefficients]),
            feeding=np.vstack([rows.feeding, more.feeding]),
            bound=np.hstack([rows.bound, more.bound]),
            limit=np.concatenate([rows.limit, more.limit]),
        )

    def _within_reach(self, currents: Box) -> Watched:
        every = self._watched
        reach = Box(*(corner + every.idle for corner in self._to_watched(currents)))
        furthest = every.level(reach.high.real + 1j * reach.size.imag)
        return every[(furthest > every.safe) & ((reach.high.real > 0) | ~every.is_current)]

    def _at_worst_voltages(
        self, kept: Watched, base_mva: np.ndarray, inverse: Inverse
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The base load's values and the allowance in them; the change per kW and its doubt."""
        (middle, width, turn), response = inverse, kept.response
        real, imag = np.abs(response.real), np.abs(response.imag)
        per_mw, per_mvar = real * width + imag * turn, imag * width + real * turn
        # A current's imaginary part adds to its magnitude with either sign.
        largest = response * (middle + width) * kept.is_current[:, None]
        allowance = np.abs(base_mva.real) @ per_mw.T + np.abs(base_mva.imag) @ per_mvar.T
        worst = (kept.idle + base_mva @ (response * middle).T).real + allowance
        slope = response.real * middle + 1j * largest.imag
        return (
            worst + 1j * (kept.idle + base_mva @ largest.T).imag,
            allowance,
            slope @ self._mw_per_kw.T,
            per_mw @ self._mw_per_kw.T,
        )

    def _by_ac_flow(
        self, kept: Watched, is_wanted: np.ndarray, load_scale: np.ndarray, added_mw: np.ndarray
    ) -> np.ndarray:
        """The base load's own level, by period and row; beyond the limit where it is not known."""
        level = np.tile(kept.most + 1, (len(is_wanted), 1))
        (periods,) = np.nonzero(is_wanted.any(axis=1))
        flows = self._solver.solve_each(
            [Point(load_scale[each], added_mw[each]) for each in periods]
        )
        unit = np.where(kept.is_current, 1, PERCENT * np.sign(kept.most))
        for period, flow in zip(periods, flows, strict=True):
            if flow:
                level[period] = self._limits.values(flow)[kept.limit] * unit
        return level

    def _finished(
        self,
        kept: Watched,
        base: np.ndarray,
        slope: np.ndarray,
        doubt: np.ndarray,
        applies: np.ndarray,
    ) -> LimitRows:
        """In a period in which a row does not apply or cannot bind, its bound is beyond reach."""
        drawing, feeding = slope + doubt, slope - doubt
        moves = np.hstack([drawing * self._draw_kw, -feeding * self._feed_kw])
        rise = np.maximum(moves.real, 0).sum(axis=1)
        sideways = np.abs(base.imag) + np.abs(moves.imag).sum(axis=1)
        bound = np.maximum(kept.safe, kept.level(base))
        can_bind = applies & (kept.level(base.real + rise + 1j * sideways) > bound)
        can_bind &= (base.real + rise > 0) | ~kept.is_current
        # A voltage's row has one side, so the other is put beyond reach too.
        reach = np.abs(moves).sum(axis=1)
        bound = np.where(kept.is_current, bound, bound - base.real + reach)
        base = np.where(kept.is_current, base, reach)
        used = can_bind.any(axis=0) & (reach > 0)
        return LimitRows(
            base=np.where(can_bind, base, 0)[:, used],
            coefficients=drawing[used],
            feeding=feeding[used],
            bound=np.where(can_bind, bound, 2 * reach)[:, used],
            limit=kept.limit[used],
        )
