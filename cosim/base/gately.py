"""Shares the gain of cooperation so that all players are equally inclined to disrupt it."""

import numpy as np
from numpy.typing import ArrayLike

from cosim.base.errors import InputError


def gately_point(
    alone: ArrayLike, together: float, without_each: ArrayLike | None = None
) -> np.ndarray | None:
    """Each player's payoff under equal disruption propensity, or None if there is no surplus.

    `alone` are the disagreement payoffs and `together` the value of all. `without_each` is the
    value of the others without each player in turn; two players need none.
    """
    own = np.asarray(alone, dtype=float)
    if without_each is None and own.shape != (2,):
        raise InputError(
            f"{own.size} players need without_each: the others' value without each one."
        )
    others = own[::-1] if without_each is None else np.asarray(without_each, dtype=float)
    if (
        own.ndim != 1
        or others.shape != own.shape
        or not np.isfinite([*own, *others, together]).all()
    ):
        raise InputError(
            "alone and without_each need one finite number a player, and together one."
        )
    surplus = together - own.sum()
    if surplus <= 1e-9 * np.abs(own).sum():
        return None
    claims = together - others - own
    if claims.min() < -1e-9 * surplus or claims.sum() <= 0:
        raise InputError(
            f"player {claims.argmin()} adds no more to the others than it gets alone, so no split "
            "has equal propensities. Check without_each, or leave that player out."
        )
    return own + surplus * claims / claims.sum()
