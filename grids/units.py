"""Generating units."""

from dataclasses import dataclass, replace

import numpy as np
import pandapower as pp
import pandas as pd


@dataclass(frozen=True)
class Units:
    """A network's generators, then its external grids. A missing limit is infinite."""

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
        gens = net.gen.assign(p_mw=net.gen.p_mw * net.gen.scaling)
        grids = net.ext_grid.assign(p_mw=0.0, slack=True)

        def both(name: str, default: float) -> np.ndarray:
            return np.concatenate([column(table, name, default) for table in (gens, grids)])

        terms = ["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]
        costs = {
            (row["et"], row["element"]): row[terms].tolist() for _, row in net.poly_cost.iterrows()
        }
        keys = [(kind, index) for kind in ("gen", "ext_grid") for index in net[kind].index]
        max_mw, hot_start_cost = both("max_p_mw", np.inf), both("hot_start_cost", 0)
        ramp_mw_per_h = both("ramp_mw_per_h", np.nan)
        is_slack, initial_h = both("slack", 0).astype(bool), both("initial_h", np.inf)
        return cls(
            bus=net.bus.index.get_indexer(both("bus", 0).astype(int)),
            is_slack=is_slack,
            nominal_mw=both("p_mw", 0),
            min_mw=both("min_p_mw", -np.inf),
            max_mw=max_mw,
            min_mvar=both("min_q_mvar", -np.inf),
            max_mvar=both("max_q_mvar", np.inf),
            cost=np.array([costs.get(key, [0, 0, 0]) for key in keys], dtype=float),
            ramp_mw_per_h=np.where(np.isnan(ramp_mw_per_h), np.abs(max_mw), ramp_mw_per_h),
            min_up_h=np.ceil(both("min_up_h", 1)).clip(1),
            min_down_h=np.ceil(both("min_down_h", 1)).clip(1),
            hot_start_cost=hot_start_cost,
            cold_start_cost=np.maximum(both("cold_start_cost", 0), hot_start_cost),
            cooling_h=both("cooling_h", 0),
            initial_h=np.where(is_slack & (initial_h <= 0), np.inf, initial_h),
        )

    def bounded(self, load_mw: float) -> "Units":
        """With ten times the load in place of a missing limit. Only a slack can draw power then."""
        far_mw = 10 * max(load_mw, 1.0)
        return replace(
            self,
            min_mw=np.where(np.isinf(self.min_mw), -far_mw * self.is_slack, self.min_mw),
            max_mw=np.nan_to_num(self.max_mw, posinf=far_mw),
            ramp_mw_per_h=np.nan_to_num(self.ramp_mw_per_h, posinf=far_mw),
        )

    @property
    def step_ramp_mw(self) -> np.ndarray:
        """How far each can move in the 5 minutes between two regulation signals."""
        return self.ramp_mw_per_h / 12

    def cost_per_h(self, unit_mw: np.ndarray) -> np.ndarray:
        """The cost of running at `unit_mw`, whose last axis is the units."""
        fixed, linear, square = self.cost.T
        return fixed + linear * unit_mw + square * unit_mw**2

    def start_cost(self, state_h: np.ndarray) -> np.ndarray:
        """The cost of being on in the next hour, after states like `initial_h`."""
        is_hot = -state_h <= self.min_down_h + self.cooling_h
        return np.where(is_hot, self.hot_start_cost, self.cold_start_cost) * (state_h <= 0)

    @staticmethod
    def after_hour(state_h: np.ndarray, is_on: np.ndarray) -> np.ndarray:
        """States like `initial_h`, an hour later."""
        return np.where(is_on, np.maximum(state_h, 0) + 1, np.minimum(state_h, 0) - 1)

    def following(self, load_ratio: float) -> np.ndarray:
        """Set points in proportion to the load, within limits. The slack takes the rest."""
        return np.minimum(np.maximum(self.nominal_mw * load_ratio, self.min_mw), self.max_mw)


def column(table: pd.DataFrame, name: str, default: float) -> np.ndarray:
    """An optional numeric column of a pandapower table, with its gaps filled."""
    if name not in table:
        return np.full(len(table), float(default))
    return table[name].astype(float).fillna(default).to_numpy()
