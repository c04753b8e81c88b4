"""Units' costs are quadratic here, and some files give them in pieces."""

import numpy as np
import pandapower as pp


def add_cost_through(
    net: pp.pandapowerNet, kind: str, element: int, power_mw: np.ndarray, cost_per_h: np.ndarray
) -> list[str]:
    """Adds the convex quadratic nearest to a piecewise linear cost. Says so if it differs."""
    along_mw = np.linspace(power_mw.min(), power_mw.max(), 50)
    along = np.interp(along_mw, power_mw, cost_per_h)
    powers = np.vander(along_mw, 3, increasing=True)
    terms = np.linalg.lstsq(powers, along)[0]
    if terms[2] < 0:
        terms = np.append(np.linalg.lstsq(powers[:, :2], along)[0], 0)
    pp.create_poly_cost(net, element, kind, terms[1], terms[0], cp2_eur_per_mw2=terms[2])
    if np.allclose(powers @ terms, along, atol=1e-6):
        return []
    return ["piecewise linear costs were replaced by the nearest quadratic ones."]
