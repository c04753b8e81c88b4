"""The energy that an offer cannot put off."""

import numpy as np

from cosim.policy.offers import Offer


def due_kwh(offer: Offer, step_h: float) -> np.ndarray:
    """Its `min_kwh`, raised wherever `max_kw` could not make up for less afterwards."""
    flat_out_kwh = np.cumsum(offer.max_kw) * step_h
    return flat_out_kwh + np.maximum.accumulate((offer.min_kwh - flat_out_kwh)[::-1])[::-1]
