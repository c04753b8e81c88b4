"""Arrays indexed by a stay's or driver's number, of which a policy never knows the largest."""

import numpy as np


def with_room_for(ids: np.ndarray, by_id: np.ndarray) -> np.ndarray:
    """`by_id`, or a copy with zeros added. It at least doubles, so that copies are rare."""
    size = ids.max(initial=-1) + 1
    return by_id if size <= len(by_id) else np.append(by_id, np.zeros(size, by_id.dtype))
