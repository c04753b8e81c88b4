"""What draws or feeds a set power: loads, static generators, storage, motors and wards."""

from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd
from scipy import sparse

from grids.connections import CONNECTIONS
from grids.units import column, is_unit

LOADS = ("load", "asymmetric_load")
GENERATORS = ("sgen", "asymmetric_sgen")
KINDS = (*LOADS, *GENERATORS, "storage", "motor", "ward")


@dataclass(frozen=True, eq=False)
class Elements:
    """Those in service that are no unit, in the order of `KINDS`."""

    kind: np.ndarray
    index: np.ndarray
    """In pandapower's table of that kind."""
    bus: np.ndarray
    profile: np.ndarray
    """The name of its profile, or an empty text."""
    mva: np.ndarray
    """What it draws as saved, MW + j Mvar, with a column for each of `CONNECTIONS`."""
    buses: int

    @classmethod
    def of(cls, net: pp.pandapowerNet) -> "Elements":
        tables = {kind: net[kind][column(net[kind], "in_service", 1) > 0] for kind in KINDS}
        tables["sgen"] = tables["sgen"][~is_unit(tables["sgen"])]
        return cls(
            kind=np.repeat(KINDS, [len(table) for table in tables.values()]),
            index=np.concatenate([table.index.to_numpy(int) for table in tables.values()]),
            bus=net.bus.index.get_indexer(
                np.concatenate([table.bus.to_numpy(int) for table in tables.values()])
            ),
            profile=np.concatenate([profile_names(table) for table in tables.values()]),
            mva=np.concatenate([_drawn_mva(kind, table) for kind, table in tables.items()]),
            buses=len(net.bus),
        )

    @property
    def is_load(self) -> np.ndarray:
        return np.isin(self.kind, LOADS)

    @property
    def is_generator(self) -> np.ndarray:
        return np.isin(self.kind, GENERATORS)

    @property
    def has_asymmetric(self) -> bool:
        return bool(self.mva[np.char.startswith(self.kind, "asymmetric")].any())

    def at_ports(self, phases: int) -> sparse.csr_array:
        """Each one's MW + j Mvar (a row) at each port."""
        element, connection = np.nonzero(self.mva)
        ports = self.bus[element] + (connection * self.buses if phases == 3 else 0)
        shape = len(self.bus), self.buses * (len(CONNECTIONS) if phases == 3 else 1)
        return sparse.csr_array((self.mva[element, connection], (element, ports)), shape)


def profile_names(table: pd.DataFrame) -> np.ndarray:
    names = table["profile"] if "profile" in table else [""] * len(table)
    return np.array(["" if pd.isna(name) else str(name) for name in names], dtype=object)


def _drawn_mva(kind: str, table: pd.DataFrame) -> np.ndarray:
    def power(active: str, reactive: str) -> np.ndarray:
        return column(table, active, 0) + 1j * column(table, reactive, 0)

    mva = np.zeros((len(table), len(CONNECTIONS)), complex)
    is_delta = table.reindex(columns=["type"]).isin(["delta"]).to_numpy()
    if kind.startswith("asymmetric"):
        lines = np.column_stack([power(f"p_{line}_mw", f"q_{line}_mvar") for line in "abc"])
        mva[:, 1:] = np.hstack([lines * ~is_delta, lines * is_delta])
    elif kind == "motor":
        share = column(table, "loading_percent", 100) / column(table, "efficiency_percent", 100)
        mvar_per_mw = np.tan(np.arccos(column(table, "cos_phi", 1)))
        mva[:, 0] = column(table, "pn_mech_mw", 0) * share * (1 + 1j * mvar_per_mw)
    else:
        mva[:, 0] = power("ps_mw", "qs_mvar") if kind == "ward" else power("p_mw", "q_mvar")
    if kind in ("load", "sgen"):
        mva[:, 4:], mva[:, :1] = mva[:, :1] * is_delta / 3, mva[:, :1] * ~is_delta
    return mva * column(table, "scaling", 1)[:, None] * (-1 if kind in GENERATORS else 1)
