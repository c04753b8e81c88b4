"""Reads pandapower's JSON as data.

pandapower imports any module that a file names, builds its classes, and opens a table given as a
path. So the document is first rebuilt from tables, curves and plain values alone.
"""

import json
import re
from pathlib import Path
from typing import Any

import pandapower as pp

from grids.errors import GridError
from grids.tap_changers import TAP_SETTINGS

_PLAIN = re.compile(
    r"numpy:(array|bool_?|u?int(8|16|32|64|c)?|float(16|32|64)?)|builtins:(tuple|set|frozenset)"
)
_TABLE = re.compile(r"pandas(\.core\.frame)?:DataFrame|pandas(\.core\.series)?:Series")
_TABLE_KEYS = {
    *("orient", "dtype", "typ", "is_multiindex", "is_multicolumn"),
    *("index_name", "index_names", "column_name", "column_names"),
}
_CURVE = re.compile(r"pandapower\.control\.util\.characteristic:(Spline|LogSpline)?Characteristic")
_CURVE_KEYS = {"x_vals", "y_vals", "_x_vals", "_y_vals", "index", "interpolator_kind", "kwargs"}
_TAP_CONTROL = re.compile(r"pandapower\.control\.[\w.]+:(Discrete|Continuous)TapControl")
# Other controllers, and drawings. A power flow here uses none of them.
_UNUSED = re.compile(r"(pandapower|geopandas|shapely|networkx|geojson|pandas)[.:].*")


def network_of_json(text: str, path: Path) -> pp.pandapowerNet:
    document = json.loads(text)
    if not isinstance(document, dict) or document.get("_class") != "pandapowerNet":
        raise GridError(f"{path} is not a pandapower network. Save it with pandapower.to_json.")
    net = pp.from_json_string(json.dumps(_only_data(document, path)))
    # The controllers are no objects, and pandapower's conversion of old files would use them so.
    controllers = net.controller.filter(["object", "in_service"])
    net["controller"] = pp.create_empty_network().controller
    pp.convert_format(net)
    net["controller"] = controllers
    return net


def _plain(node: Any) -> Any:
    """Numbers, texts and lists, without the labels of their types."""
    if isinstance(node, dict):
        return _plain(node.get("_object"))
    return [_plain(item) for item in node] if isinstance(node, list) else node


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
    if _CURVE.fullmatch(kind):
        fields = json.loads(content) if isinstance(content, str) else dict(content or {})
        points = _only_data({key: fields[key] for key in _CURVE_KEYS & set(fields)}, path)
        return label | {"_object": json.dumps(points | {"_interpolator": None})}
    if _TAP_CONTROL.fullmatch(kind):
        fields = json.loads(content) if isinstance(content, str) else dict(content or {})
        settings = {key: _plain(fields[key]) for key in TAP_SETTINGS if key in fields}
        return settings | {"class": node["_class"]}
    if _PLAIN.fullmatch(kind):
        return label | {"_object": _only_data(content, path)}
    if _UNUSED.fullmatch(kind):
        return None
    raise GridError(
        f"{path} holds an object of {kind.replace(':', '.')[:80]}. No code that a network file "
        "names is loaded: remove the object, and save the network again."
    )
