"""Keeps the modules importable that a release named in its entry points."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "agents.aggregators.pricing": "agents.pricing.aggregator",
    "agents.aggregators.priority": "agents.priority.aggregator",
    "agents.aggregators.regulation": "agents.regulation.fleet",
    "agents.dispatchers.bilevel": "agents.swap.dispatcher",
    "agents.dispatchers.commitment": "agents.regulation.day_ahead",
    "agents.dispatchers.economic": "agents.priority.dispatcher",
    "agents.dispatchers.regulation": "agents.regulation.deployment",
    "agents.stations.track": "agents.swap.station",
}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:  # type: ignore[override]
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def install() -> None:
    sys.meta_path.append(_Forwarder())
