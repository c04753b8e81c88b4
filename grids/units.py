"""Generating units."""

from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd


@dataclass(frozen=True)
class Units:
    """A network's generators, its external grids, then its controllable static generators.

    A missing limit is infinite.
    """

    bus: np.ndarray
    is_slack: np.ndarray
    nominal_mw: np.ndarray
    min_mw: np.ndarray
    max_mw: np.ndarray
    min_mvar: np.ndarray
    max_mvar: np.ndarray
    cost: np.ndarray
    """A row a unit: money per h, per MWh, and per MW squared and h."""
    ramp_mw_per_h: np.ndarray
    """This and the rest are optional columns of `gen` and `ext_grid`, with the same names."""
    min_up_h: np.ndarray
    min_down_h: np.ndarray
    hot_start_cost: np.ndarray
    cold_start_cost: np.ndarray
    cooling_h: np.ndarray
    """A start is hot for this long after the minimum down time."""
    initial_h: np.ndarray
    """How long it has been on at the start of a run; negative for off."""

    @classmethod
    def of(cls, net: pp.pandapowerNet) -> "Units":
        """Reads a network whose elements are all in service."""
        gens, static = (
            table.assign(p_mw=table.p_mw * table.scaling)
            for table in (net.gen, net.sgen[is_unit(net.sgen)])
        )
        for limit in ("min_p_mw", "max_p_mw"):
            gens[limit] = np.where(is_held(gens), gens.p_mw, column(gens, limit, np.nan))
        tables = {
            "gen": gens,
            "ext_grid": net.ext_grid.assign(p_mw=0.0, slack=True),
            "sgen": static.assign(slack=False),
        }

        def joined(name: str, default: float) -> np.ndarray:
            return np.concatenate([column(table, name, default) for table in tables.values()])

        terms = ["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]
        costs = {
            (row["et"], row["element"]): np.nan_to_num(row[terms].to_numpy(float))
            for _, row in net.poly_cost.iterrows()
        }
        keys = [(kind, index) for kind, table in tables.items() for index in table.index]
        max_mw, hot_start_cost = joined("max_p_mw", np.inf), joined("hot_start_cost", 0)
        ramp_mw_per_h = joined("ramp_mw_per_h", np.nan)
        is_slack, initial_h = joined("slack", 0).astype(bool), joined("initial_h", np.inf)
        return cls(
            bus=net.bus.index.get_indexer(joined("bus", 0).astype(int)),
            is_slack=is_slack,
            nominal_mw=joined("p_mw", 0),
            min_mw=joined("min_p_mw", -np.inf),
            max_mw=max_mw,
            min_mvar=joined("min_q_mvar", -np.inf),
            max_mvar=joined("max_q_mvar", np.inf),
            cost=np.array([costs.get(key, [0, 0, 0]) for key in keys], dtype=float),
            ramp_mw_per_h=np.where(np.isnan(ramp_mw_per_h), np.abs(max_mw), ramp_mw_per_h),
            min_up_h=np.ceil(joined("min_up_h", 1)).clip(1),
            min_down_h=np.ceil(joined("min_down_h", 1)).clip(1),
            hot_start_cost=hot_start_cost,
            cold_start_cost=np.maximum(joined("cold_start_cost", 0), hot_start_cost),
            cooling_h=joined("cooling_h", 0),
            initial_h=np.where(is_slack & (initial_h <= 0), np.inf, initial_h),
        )

    def following(self, load_ratio: float) -> np.ndarray:
        """Set points in proportion to the load. The slack takes the rest.

        None goes further beyond a limit than the network's own set point does.
        """
        nominal_mw = self.nominal_mw
        at_least_mw = np.maximum(nominal_mw * load_ratio, np.minimum(self.min_mw, nominal_mw))
        return np.minimum(at_least_mw, np.maximum(self.max_mw, nominal_mw))


def is_unit(sgen: pd.DataFrame) -> np.ndarray:
    """The static generators that can be dispatched: pandapower keeps a bus's further units so."""
    return (column(sgen, "controllable", 0) > 0) & np.isfinite(column(sgen, "max_p_mw", np.inf))


def is_held(gen: pd.DataFrame) -> np.ndarray:
    """The generators that an optimal power flow leaves at their set power."""
    return (column(gen, "controllable", 1) == 0) & (column(gen, "slack", 0) == 0)


def column(table: pd.DataFrame, name: str, default: float) -> np.ndarray:
    """An optional numeric column of a pandapower table, with its gaps filled."""
    if name not in table:
        return np.full(len(table), float(default))
    return table[name].astype(float).fillna(default).to_numpy()
