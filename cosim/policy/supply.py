"""The generation that a dispatcher sees."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Supply:
    """The units as they are now, one entry each. Nothing tells of a failure or repair to come."""

    name: tuple[str, ...]
    capacity_mw: np.ndarray
    is_up: np.ndarray
    available_mw: float
    """What those that are up can give; under a commitment, those that also run."""
    loss_mw: float = 0.0
    """What a network itself took in the last period: its losses, less any constant generation."""
