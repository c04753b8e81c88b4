"""The usual answers to an event within a period."""

from cosim.policy.observations import Event
from cosim.policy.roles import SitePolicy


def take_spare_power(event: Event) -> dict[int, float] | None:
    """Starts a newcomer on whatever the site has to spare."""
    if event.kind == "plug_in" and event.needed_kwh > 0:
        return {event.id: min(event.max_charge_kw, event.spare_kw)}
    return None


def take_spare_power_unless_shared(policy: SitePolicy, event: Event) -> dict[int, float] | None:
    """For use as `react`. A site that shares knows the answer, and does not ask."""
    return None if policy.shares_by else take_spare_power(event)


def charge_if_urgent(event: Event, period_end_h: float) -> dict[int, float] | None:
    """Full power for a vehicle that cannot afford to wait for the next period."""
    left_h = max(event.declared_departure_h - period_end_h, 0)
    if max(event.charge_time_h, event.needed_kwh / event.max_charge_kw) > left_h + 1e-10:
        return {event.id: min(event.max_charge_kw, event.power_kw + event.spare_kw)}
    return None
