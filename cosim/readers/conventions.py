"""What a format's specification fixes, and its files therefore leave unsaid."""

import re
from collections.abc import Collection, Sequence

PVGIS_TIME = re.compile(r"\d{8}:\d{4}")


def is_ocpi(fields: Collection[str]) -> bool:
    """A charge detail record or a session, of version 2.1 to 2.3."""
    return ("start_date_time" in fields or "start_datetime" in fields) and (
        ("total_energy" in fields or "kwh" in fields)
        and any(own in fields for own in ("auth_method", "charging_periods", "last_updated"))
    )


def unsaid(headers: Sequence[str], first_row: Sequence[str]) -> tuple[str, dict[str, str]]:
    """The format's name, and the unit or zone that it implies for each header."""
    if is_ocpi(headers):
        times = [each for each in headers if re.fullmatch("(start|end|stop)_date_?time", each)]
        hours = ["total_time", "total_parking_time"]
        return "OCPI", {
            "total_energy": "kWh",
            **dict.fromkeys(times, "UTC"),
            **dict.fromkeys(hours, "h"),
        }
    if areas := [header for header in headers if header.startswith("entryPerArea.")]:
        return "Nord Pool", dict.fromkeys(areas, "price/MWh")
    if "PTID" in headers and "Time Stamp" in headers:
        return "NYISO", dict.fromkeys(("Load", "Integrated Load"), "MW")
    for header, cell in zip(headers, first_row, strict=True):
        if header.startswith("time") and PVGIS_TIME.fullmatch(cell.strip()):
            return "PVGIS", {header: "UTC", "P": "W"}
    return "", {}
