"""The voltages and currents of a feeder that its limits apply to, each on one side."""

from dataclasses import dataclass, fields, replace

import numpy as np

from grids.admittances import Admittances, admittances
from grids.errors import GridError
from grids.flow import Taps
from grids.grid import Grid
from grids.limits import Limits
from grids.responses import Responses

PERCENT = 100.0


@dataclass(frozen=True, eq=False)
class Watched:
    """Each is `idle + response @ conj(S / u)` in percent, whose real part may rise to `most`.

    For a current, that holds for its magnitude. A lower limit is an upper one of the negative.
    """

    response: np.ndarray
    idle: np.ndarray
    most: np.ndarray
    limit: np.ndarray
    """The place in `Limits.names`."""
    is_current: np.ndarray

    @property
    def safe(self) -> np.ndarray:
        """A little short of `most`, for what is of the second order."""
        return self.most - np.where(self.is_current, 0.2, 0.01)

    def level(self, values: np.ndarray) -> np.ndarray:
        """What `most` applies to."""
        return np.where(self.is_current, np.abs(values), values.real)

    def __getitem__(self, rows: np.ndarray) -> "Watched":
        return Watched(*(getattr(self, field.name)[rows] for field in fields(self)))


def watched(grid: Grid, limits: Limits, taps: Taps, responses: Responses) -> Watched:
    network = admittances(grid, limits.phases, taps)
    parts = [*_voltages(grid, limits, taps, responses), *_currents(network, limits, responses)]
    return Watched(
        *(
            np.concatenate([getattr(part, field.name) for part in parts])
            for field in fields(Watched)
        )
    )


def node_limits(network: Admittances, limits: Limits, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """The tightest upper limit at each node, or with -1 the negative lower one, and its bus."""
    own_pu = sign * (limits.upper if sign > 0 else limits.lower)[limits.voltages][:: limits.phases]
    bus = np.full(len(network.idle_pu), -1)
    for each in np.argsort(-own_pu):
        if network.node[each] >= 0:
            bus[network.node[each]] = each
    return np.where(bus >= 0, own_pu[bus], np.inf), bus


def most_percent(network: Admittances, limits: Limits) -> np.ndarray:
    """The highest loading at each end of a branch."""
    return np.append(limits.upper[limits.loadings][:: limits.phases], np.inf)[network.branch]


def _currents(network: Admittances, limits: Limits, responses: Responses) -> list[Watched]:
    """Of the ends that carry the same current, only the weakest."""
    phases = limits.phases
    per_mva, most, branch = (
        np.repeat(each, phases)
        for each in (network.percent_per_mva, most_percent(network, limits), network.branch)
    )
    # A rating in MVA allows the least current at the highest voltage.
    per_mva = per_mva * np.where(
        np.repeat(network.is_by_power, phases), limits.upper[limits.voltages].max(), 1
    )
    weakest: dict[bytes, int] = {}
    for row in np.argsort(-per_mva / most)[: np.count_nonzero(per_mva / most)]:
        current = np.append(
            responses.current[row], responses.idle_current[row] * per_mva[row] / PERCENT
        )
        current = np.rint(2000 * current.view(float)).astype(int)
        weakest.setdefault(min(current.tobytes(), (-current).tobytes()), row)
    rows = np.array(sorted(weakest.values()), dtype=int)
    return [
        Watched(
            sign * responses.current[rows] * per_mva[rows, None],
            sign * responses.idle_current[rows] * per_mva[rows],
            most[rows],
            limits.loadings.start + branch[rows] * phases + rows % phases,
            np.ones(len(rows), bool),
        )
        for sign in (1, -1)
    ]


def _voltages(grid: Grid, limits: Limits, taps: Taps, responses: Responses) -> list[Watched]:
    """Behind a regulated bus, a voltage must hold with that bus at the edge of its band, and with
    the taps at the end of their range. Whichever comes about, it then holds.
    """
    phases, network = limits.phases, admittances(grid, limits.phases, taps)
    response = responses.voltage.reshape(len(network.idle_pu), phases, -1)
    idle_pu, parts = np.abs(network.idle_pu), []
    behind = _behind_regulators(grid, phases, taps)
    for sign in (1, -1):
        most_pu, bus = node_limits(network, limits, sign)
        (nodes,) = np.nonzero(np.isfinite(most_pu) & ~_lies_between(network, responses, most_pu))
        helping_pu = np.abs(admittances(grid, phases, _end_of_range(grid, -sign)).idle_pu)
        part = Watched(
            sign * PERCENT * response[nodes].reshape(len(nodes) * phases, response.shape[2]),
            sign * PERCENT * np.repeat(helping_pu[nodes], phases),
            PERCENT * np.repeat(most_pu[nodes], phases),
            (bus[nodes, None] * phases + np.arange(phases)).ravel(),
            np.zeros(len(nodes) * phases, bool),
        )
        parts.append(part)
        for changer, is_behind in zip(grid.tap_changers, behind, strict=True):
            held, step_pu = (
                network.node[changer.bus],
                abs(changer.pu_per_step) * (not changer.target_pu),
            )
            edge_pu = (
                max(changer.upper_pu, changer.lower_pu + step_pu)
                if sign > 0
                else min(changer.lower_pu, changer.upper_pu - step_pu)
            )
            own = replace(
                part,
                response=part.response - sign * PERCENT * response[held].mean(axis=0),
                idle=sign * PERCENT * np.repeat(idle_pu[nodes] * edge_pu / idle_pu[held], phases),
            )
            parts.append(own[np.repeat(is_behind[nodes], phases)])
    return parts


def _lies_between(network: Admittances, responses: Responses, most_pu: np.ndarray) -> np.ndarray:
    """The nodes along a line that draw nothing, and so are never worse than both neighbours."""
    positive, nodes = network.positive, len(most_pu)
    ends = np.concatenate([positive.start, positive.end])
    others = np.concatenate([positive.end, positive.start])
    is_loaded = np.abs(responses.current).reshape(len(ends), -1).max(axis=1, initial=0) > 0.01
    is_special = np.tile(positive.ratio != 1, 2) | (most_pu[ends] < most_pu[others])
    is_between = (np.bincount(ends, is_loaded, nodes) <= 2) & (positive.bus_shunt == 0)
    is_between[np.concatenate([ends[is_special], responses.node, network.slacks])] = False
    # The far end of an unloaded cable rises above its near end.
    rise_pu = np.abs(network.idle_pu[ends]) - np.abs(network.idle_pu[others])
    is_between[ends[rise_pu > 1e-5]] = False
    return is_between


def _end_of_range(grid: Grid, direction: int) -> Taps:
    """The positions that raise the voltages most, or with -1 lower them most."""
    return tuple(
        float(
            np.clip(each.position + direction * 0.25 / each.pu_per_step, each.lowest, each.highest)
        )
        for each in grid.tap_changers
    )


def _behind_regulators(grid: Grid, phases: int, taps: Taps) -> list[np.ndarray]:
    """For each tap changer, the nodes whose voltage it moves."""
    network, behind = admittances(grid, phases, taps), []
    held = np.full(len(network.idle_pu), -1)
    for number, changer in enumerate(grid.tap_changers):
        moved = tuple(tap + (other == number) for other, tap in enumerate(taps))
        share = np.abs(admittances(grid, phases, moved).idle_pu / network.idle_pu) - 1
        is_behind, node = share / changer.pu_per_step > 0.15, network.node[changer.bus]
        if not is_behind[node] or not np.isin(held[is_behind], [-1, node]).all():
            raise GridError(
                f"{changer.kind} {changer.index} of {grid.name} does not move the voltage that its "
                "controller watches, or shares buses with another. Switch that controller off."
            )
        held[is_behind] = node
        behind.append(is_behind)
    return behind
