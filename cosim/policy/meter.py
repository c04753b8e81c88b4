"""What shares a site's meter with its vehicles, as a policy sees it."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True)
class SiteBattery:
    """The stationary battery. Energy is counted in it, and power at the meter."""

    stored_kwh: float
    capacity_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    wear_cost_per_kwh: float
    """Of each kWh that it gives."""


@dataclass(frozen=True, kw_only=True)
class Meter:
    """Arrays have an entry a period, starting with this one.

    The meter reads building less solar, plus battery and vehicles.
    """

    building_kw: np.ndarray
    """The present reading, and then a forecast."""
    solar_kw: np.ndarray
    """Likewise, before any is curtailed."""
    import_limit_kw: np.ndarray
    """The lowest within each period. Infinite where there is none."""
    export_limit_kw: np.ndarray
    export_per_kwh: np.ndarray
    battery: SiteBattery | None
    month: np.ndarray
    """Periods with one number share a billed peak. This period's is 0."""
    peak_cost_per_kw: np.ndarray
    """The demand charge, times the share of that period's month that the run covers."""
    billed_periods: int
    """How many periods of the horizon lie within the run."""
    peak_so_far_kw: float
    """This month's highest mean import over a clock quarter hour that has ended. It is kept, as
    are the fields beside it, only at a site that is not plain."""
    quarter_so_far_kwh: float
    """The import since the present clock quarter hour began."""
