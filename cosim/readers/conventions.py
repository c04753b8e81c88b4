"""What a format's specification fixes, and its files therefore leave unsaid."""

import re
from collections.abc import Collection, Sequence

from cosim.readers.headers import words

_PVGIS_TIME = re.compile(r"\d{8}:\d{4}")


def is_ocpi(fields: Collection[str]) -> bool:
    """A charge detail record or a session, of version 2.1 to 2.3."""
    return ("start_date_time" in fields or "start_datetime" in fields) and (
        ("total_energy" in fields or "kwh" in fields)
        and any(own in fields for own in ("auth_method", "charging_periods", "last_updated"))
    )


def unsaid(headers: Sequence[str], row: Sequence[str]) -> tuple[str, dict[str, str]]:
    """The format's name, and the unit or zone that it implies for each header."""
    if is_ocpi(headers):
        times = [each for each in headers if re.fullmatch("(start|end|stop)_date_?time", each)]
        hours = ["total_time", "total_parking_time"]
        return "OCPI", {
            "total_energy": "kWh",
            **dict.fromkeys(times, "UTC"),
            **dict.fromkeys(hours, "h"),
        }
    spelt = {header: words(header) for header in headers}

    def called(pattern: str) -> list[str]:
        return [header for header in headers if re.fullmatch(pattern, spelt[header])]

    if areas := called("entry ?per ?area .+"):
        return "Nord Pool", dict.fromkeys(areas, "price/MWh")
    if called("delivery start cet") and (prices := called("(.+ )?price [a-z]{3}")):
        return "Nord Pool", {header: f"{spelt[header][-3:]}/MWh" for header in prices}
    if called("ptid") and called("time stamp"):
        return "NYISO", dict.fromkeys(called("(integrated )?load"), "MW")
    for header in called("time( utc)?"):
        if _PVGIS_TIME.fullmatch(row[headers.index(header)].strip()):
            return "PVGIS", {header: "UTC", **dict.fromkeys(called("p"), "W")}
    return "", {}
