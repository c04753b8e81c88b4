"""How honest each driver has been."""

import numpy as np

from cosim.policy.battery_tables import Vehicles


def honesty_of(vehicles: Vehicles, prior: float, weight_h: float) -> np.ndarray:
    """1 less the share of declared capacity that the driver has taken away.

    Every driver starts with `weight_h` declared hours of the prior's honesty.
    """
    declared_h = vehicles.declared_so_far_h + weight_h
    missed_h = vehicles.missed_so_far_h + weight_h * (1 - prior)
    if weight_h > 0:
        return 1 - missed_h / declared_h
    unknown = np.full(len(vehicles), 1.0 - prior)
    return 1 - np.divide(missed_h, declared_h, out=unknown, where=declared_h > 0)
