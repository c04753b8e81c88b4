"""Islands and diagram coordinates."""

import json

import networkx as nx
import numpy as np
import pandapower as pp
from pandapower.topology import create_nxgraph

# DC buses have indices of their own, which the graph would take for those of AC buses.
_AC_ONLY = {"include_vsc": False, "include_line_dc": False}


def unsupplied_buses(net: pp.pandapowerNet) -> set[int]:
    """Indices of the buses that are out of service or have no path to a slack."""
    slacks = {
        *net.ext_grid.bus[net.ext_grid.in_service],
        *net.gen.bus[net.gen.in_service & net.gen.slack],
        *net.vsc.bus[net.vsc.in_service & (net.vsc.control_mode_ac == "slack")],
    }
    graph = create_nxgraph(net, include_dclines=False, **_AC_ONLY)
    supplied = {bus for part in nx.connected_components(graph) if part & slacks for bus in part}
    return set(net.bus.index) - supplied


def bus_coordinates(net: pp.pandapowerNet) -> np.ndarray:
    """(x, y) of each bus: the network's own where it has them all, otherwise a graph layout."""
    if "geo" in net.bus and all(isinstance(point, str) for point in net.bus.geo):
        points = [json.loads(point) for point in net.bus.geo]
        if all(points):
            return np.array([point["coordinates"][:2] for point in points], dtype=float)
    graph = nx.Graph(
        create_nxgraph(net, respect_switches=False, include_out_of_service=True, **_AC_ONLY)
    )
    # Kamada-Kawai draws feeders best, but is quadratic in memory.
    if len(graph) <= 300 and nx.is_connected(graph):
        layout = nx.kamada_kawai_layout(graph, weight=None)
    else:
        layout = nx.spring_layout(graph, weight=None, seed=0)
    return np.array([layout[bus] for bus in net.bus.index])
