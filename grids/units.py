"""Generating units."""

from dataclasses import dataclass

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
        return cls(
            bus=net.bus.index.get_indexer(both("bus", 0).astype(int)),
            is_slack=both("slack", 0).astype(bool),
            nominal_mw=both("p_mw", 0),
            min_mw=both("min_p_mw", -np.inf),
            max_mw=both("max_p_mw", np.inf),
            min_mvar=both("min_q_mvar", -np.inf),
            max_mvar=both("max_q_mvar", np.inf),
            cost=np.array([costs.get(key, [0, 0, 0]) for key in keys], dtype=float),
        )

    def following(self, load_ratio: float) -> np.ndarray:
        """Set points in proportion to the load, within limits. The slack takes the rest."""
        return np.minimum(np.maximum(self.nominal_mw * load_ratio, self.min_mw), self.max_mw)


def column(table: pd.DataFrame, name: str, default: float) -> np.ndarray:
    """An optional numeric column of a pandapower table, with its gaps filled."""
    if name not in table:
        return np.full(len(table), float(default))
    return table[name].astype(float).fillna(default).to_numpy()
