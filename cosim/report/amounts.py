"""Power and energy in words."""


def amount(kilo: float, unit: str) -> str:
    """A value in kW or kWh (`unit` is "W" or "Wh"), with the prefix that suits it."""
    if abs(kilo) >= 100_000:
        return f"{kilo / 1000:,.1f} M{unit}"
    if abs(kilo) >= 10_000:
        return f"{kilo / 1000:,.2f} M{unit}"
    return f"{kilo:,.0f} k{unit}" if abs(kilo) >= 1000 else f"{round(kilo, 1) + 0:.1f} k{unit}"
