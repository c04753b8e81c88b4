"""Checks the records that the day-ahead stage and the regulating fleets return."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.base.errors import suggestion
from cosim.policy.calls import as_numbers
from cosim.policy.observations import read_only
from cosim.policy.regulation import Commitment, DayAheadObservation, RegulationOffer, VehicleGroup

_HOURLY = ("mean_charge_kw", "firm_charge_kw", "firm_discharge_kw", "min_kwh", "max_kwh")
_ROUNDING = 1e-3


class Unusable(Exception):
    """What a policy returned, and the remedy."""


def checked_commitment(
    answer: Any, now: DayAheadObservation, is_barred: np.ndarray
) -> dict[str, Any]:
    """Its fields as new arrays, each with an axis of hours.

    The units that a failure bars from running are turned off, which is no slip of the policy's.
    """
    _expect(answer, Commitment)
    rows = as_numbers(answer.is_on)[0].shape[:-1][:1]
    if rows and not 1 <= rows[0] <= now.hours:
        raise Unusable(
            f"is_on with {rows[0]} rows. Give a row an hour from this one on, at most {now.hours}"
        )
    shape, fields = (*rows, len(now.units)), dict[str, Any]()
    for name in ("is_on", "unit_mw", "up_mw", "down_mw"):
        value = getattr(answer, name)
        if value is None and name in ("up_mw", "down_mw"):
            value = np.zeros(shape)
        array = _numbers(value, name, shape, flags=name == "is_on")
        # One hour alone also stands as the forecast of the next, whose losses need a schedule.
        fields[name] = array if rows else np.array([array, array])
    for name in ("fleet_kw", "fleet_up_kw", "fleet_down_kw"):
        if not isinstance(values := getattr(answer, name), Mapping):
            raise Unusable(f"{name} = {values!r:.40}. Give a dictionary by fleet")
        for agent in values.keys() - now.fleets.keys():
            hint = suggestion(str(agent), now.fleets) if now.fleets else "None does."
            raise Unusable(f"{name} for {agent!r}, which does not regulate. {hint}")
        fields[name] = {
            agent: np.atleast_1d(_numbers(value, f"{name}[{agent!r}]", rows))
            for agent, value in values.items()
        }
    if (is_odd := np.abs(np.abs(fields["is_on"] - 0.5) - 0.5) > _ROUNDING).any():
        raise Unusable(
            f"is_on with {fields['is_on'][is_odd][0]:g}. Give True and False, or 1 and 0"
        )
    is_on = fields["is_on"] = fields["is_on"] > 0.5
    is_on[0] &= ~is_barred
    if now.supply:
        is_on &= now.supply.is_up
    is_slack = now.units.is_slack & now.must_run
    for wrong, what in (
        (is_slack & ~is_on[0], "off, which is the slack. Keep `now.must_run` on"),
        (now.must_run & ~is_on[0], "off within its minimum up time. Keep `now.must_run` on"),
        (now.must_rest & is_on[0], "on within its minimum down time. Keep `now.must_rest` off"),
    ):
        if wrong.any():
            raise Unusable(f"the {now.units.name[wrong.argmax()]} {what}")
    return fields


def checked_offer(answer: Any, hours: int) -> RegulationOffer:
    """A read-only copy."""
    _expect(answer, RegulationOffer)
    if not isinstance(answer.groups, tuple | list):
        raise Unusable(f"groups = {answer.groups!r:.40}. Give a list of cosim.VehicleGroup")
    return RegulationOffer(
        fixed_kw=_numbers(answer.fixed_kw, "fixed_kw", (hours,)),
        groups=tuple(
            _checked_group(group, f"groups[{number}]", hours)
            for number, group in enumerate(answer.groups)
        ),
    )


def _checked_group(answer: Any, place: str, hours: int) -> VehicleGroup:
    _expect(answer, VehicleGroup)
    fields: dict[str, Any] = {}
    for name in VehicleGroup.__dataclass_fields__:
        shape = (hours,) if name in _HOURLY else ()
        value = _numbers(getattr(answer, name), f"{place}.{name}", shape)
        if (value < -_ROUNDING).any():
            raise Unusable(f"{place}.{name} below 0. Give 0 or more")
        if name.endswith("efficiency") and not 0 < value <= 1 + 1e-9:
            raise Unusable(f"{place}.{name} = {value}. Give a share above 0, and at most 1")
        fields[name] = value if shape else float(value)
    group = VehicleGroup(**fields)
    reach_kwh = group.stored_kwh + group.charge_efficiency * np.cumsum(group.mean_charge_kw)
    for name, bound, what in (
        ("firm_charge_kw", group.mean_charge_kw, "mean_charge_kw"),
        ("min_kwh", group.max_kwh, "max_kwh"),
        ("min_kwh", reach_kwh, "what mean_charge_kw can reach"),
    ):
        if (is_above := fields[name] > bound + _ROUNDING).any():
            raise Unusable(f"{place}.{name} above {what} in hour {is_above.argmax()}. Lower it")
    return group


def _expect(answer: Any, kind: type) -> None:
    if not isinstance(answer, kind):
        raise Unusable(f"{answer!r:.40}. Give a cosim.{kind.__name__}")


def _numbers(value: Any, name: str, shape: tuple[int, ...], flags: bool = False) -> np.ndarray:
    array, fault = as_numbers(value, *shape, flags=flags)
    if fault:
        wanted = f"finite numbers of shape {shape}" if shape else "one finite number"
        raise Unusable(f"{name} with {fault}. Give {wanted}")
    return read_only(array)
