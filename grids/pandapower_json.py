"""Reads pandapower's JSON as data.

pandapower imports any module that a file names, builds its classes, and opens a table given as a
path. So the document is first rebuilt from tables and plain values alone.
"""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp

from grids.costs import add_cost_through
from grids.errors import GridError

_PLAIN = re.compile(
    r"numpy:(array|bool_?|u?int(8|16|32|64|c)?|float(16|32|64)?)|builtins:(tuple|set|frozenset)"
)
_TABLE = re.compile(r"pandas(\.core\.frame)?:DataFrame|pandas(\.core\.series)?:Series")
_TABLE_KEYS = {
    *("orient", "dtype", "typ", "is_multiindex", "is_multicolumn"),
    *("index_name", "index_names", "column_name", "column_names"),
}
# Controllers, characteristics and drawings. A power flow here uses none of them.
_UNUSED = re.compile(r"(pandapower|geopandas|shapely|networkx|geojson|pandas)[.:].*")


def network_of_json(text: str, path: Path) -> tuple[pp.pandapowerNet, list[str]]:
    """The network, and notes on what could not be kept exactly."""
    document = json.loads(text)
    if not isinstance(document, dict) or document.get("_class") != "pandapowerNet":
        raise GridError(f"{path} is not a pandapower network. Save it with pandapower.to_json.")
    net = pp.from_json_string(json.dumps(_only_data(document, path)))
    notes = ["its controllers are not run."] if len(net.get("controller", ())) else []
    net["controller"] = pp.create_empty_network().controller
    pp.convert_format(net)
    notes += [
        f"each {kind} keeps its set power in the power flow, and is no part of the base load."
        for kind in ("motor", "storage", "ward", "xward", "asymmetric_load", "dcline")
        if net[kind].in_service.any()
    ]
    for cost in net.pwl_cost[net.pwl_cost.power_type == "p"].itertuples():
        start_mw, end_mw, per_mwh = np.array(cost.points, dtype=float).T
        per_h = np.cumsum([start_mw[0] * per_mwh[0], *((end_mw - start_mw) * per_mwh)])
        net.pwl_cost = net.pwl_cost.drop(cost.Index)
        notes += add_cost_through(net, cost.et, cost.element, np.append(start_mw[0], end_mw), per_h)
    return net, list(dict.fromkeys(notes))


def _only_data(node: Any, path: Path) -> Any:
    if isinstance(node, list):
        return [_only_data(item, path) for item in node]
    if not isinstance(node, dict):
        return node
    if "_module" not in node:
        return {key: _only_data(value, path) for key, value in node.items()}
    kind, content = f"{node['_module']}:{node.get('_class')}", node.get("_object")
    label = {"_module": node["_module"], "_class": node.get("_class")}
    if kind == "pandapower.auxiliary:pandapowerNet":
        content = json.loads(content) if isinstance(content, str) else content
        return label | {"_object": _only_data(dict(content or {}), path)}
    if _TABLE.fullmatch(kind):
        options = _only_data({key: node[key] for key in _TABLE_KEYS & set(node)}, path)
        return label | options | {"_object": json.dumps(_only_data(json.loads(str(content)), path))}
    if _PLAIN.fullmatch(kind):
        return label | {"_object": _only_data(content, path)}
    if _UNUSED.fullmatch(kind):
        return None
    raise GridError(
        f"{path} holds an object of {kind.replace(':', '.')[:80]}. No code that a network file "
        "names is loaded: remove the object, and save the network again."
    )
