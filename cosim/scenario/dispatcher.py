"""The scenario sections of the grid and its dispatcher."""

from pathlib import Path
from typing import Literal, Self

from pydantic import ValidationInfo, field_validator, model_validator

from cosim.base.ranges import NotNegative, Positive
from cosim.scenario.section import PolicyChoice, Section, beside_scenario


class GridSettings(Section):
    """The network, and limits in place of its own."""

    network: str
    """A built-in case, a function of `pandapower.networks`, or a network file."""
    phases: Literal[1, 3] = 1
    """1 solves the flow as balanced. 3 solves each line, and needs zero-sequence data."""
    profiles: bool = True
    """Whether loads, generators and storage follow the network's own profiles, if it has any."""
    min_voltage_pu: Positive | None = None
    """The lowest voltage at every bus. By default the network's own, or 0.9."""
    max_voltage_pu: Positive | None = None
    """The highest voltage at every bus. By default the network's own, or 1.1."""
    max_loading_percent: Positive | None = None
    """The highest loading of every branch. By default the network's own, or 100."""
    load_margin: NotNegative = 0.0
    """The share by which the loads' forecast is raised, for policies with `network_limits`."""
    cost_scale: Positive = 1.0
    """Multiplies the running and start costs of the network's units, to fit `prices`."""

    @field_validator("network")
    @classmethod
    def _locate(cls, network: str, info: ValidationInfo) -> str:
        return beside_scenario(network, info) if Path(network).suffix else network

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if max(self.min_voltage_pu or 0, self.max_voltage_pu or 0) > 10:
            raise ValueError("its voltage limits are per unit: write 0.95, and not 95 or 218")
        if (self.min_voltage_pu or 0) >= (self.max_voltage_pu or float("inf")):
            raise ValueError("min_voltage_pu must be below max_voltage_pu")
        return self


class Dispatcher(Section):
    """The dispatcher's stages. Each has a policy of its own, or `"none"`."""

    rolling: PolicyChoice = PolicyChoice(name="none")
    """Plans the agents' power over the horizon, each period."""
    day_ahead: PolicyChoice = PolicyChoice(name="none")
    """Commits the units and buys regulation capacity, by the hour. It needs a grid."""
    regulation: PolicyChoice = PolicyChoice(name="none")
    """Deploys that capacity against the signal, every 5 minutes. It needs `day_ahead`."""
