"""Green Button meter data: an Atom feed of ESPI entries, as rows of text."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError
from zoneinfo import ZoneInfo

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from cosim.base.errors import InputError
from cosim.readers.clock_changes import CHANGING_ZONES, standard_offset
from cosim.readers.records import Records

_UNITS = {"72": "Wh", "38": "W"}
_FLOWS = {"1": "delivered", "4": "net", "19": "received", "20": "total"}
_REGISTERS = ("1", "2", "3", "9")
"""The kinds of accumulation whose values are a dial's, and not an interval's."""
_GAS_OR_WATER = ("7", "8", "9", "10", "11", "12", "13")


@dataclass(frozen=True)
class _Entry:
    content: Element
    title: str
    own: list[str]
    """Its address, and that of its collection."""
    related: list[str]

    def holds(self, other: "_Entry") -> bool:
        """By a link, or by an address below its own."""
        is_below = any(each.startswith(f"{own}/") for own in self.own[:1] for each in other.own)
        return is_below or not set(self.related).isdisjoint(other.own)


def green_button_records(text: str, path: Path) -> Records:
    """A row for each reading of real power or energy, with its multiplier applied."""
    feed = _parsed(text, path)
    blocks, kinds, meter_readings, meters = (
        _entries(feed, tag)
        for tag in ("IntervalBlock", "ReadingType", "MeterReading", "UsagePoint")
    )
    rows, left_out, has_register = [], set(), False
    try:
        zone = _zone(feed)
        for block in blocks:
            owners = [block, *(each for each in meter_readings if each.holds(block))]
            kind = _reading_type(kinds, owners, path)
            unit = _UNITS.get(_text(kind, "uom"))
            if unit is None or _text(kind, "commodity") in _GAS_OR_WATER:
                left_out.add(_text(kind, "uom") or "none")
                continue
            has_register |= _text(kind, "accumulationBehaviour") in _REGISTERS
            flow, length_s = _text(kind, "flowDirection") or "1", _text(kind, "intervalLength")
            labels = [_meter(meters, owners), _FLOWS.get(flow, f"flow {flow}"), unit]
            labels += [length_s and f"every {length_s} s", getattr(zone, "key", "")]
            readings = block.content.iter("IntervalReading")
            rows += [[*labels, *_interval(reading, kind, zone)] for reading in readings]
    except InputError:
        raise
    except (ValueError, ArithmeticError, OSError) as error:
        raise InputError(
            f"{path} has a time, value or multiplier that is no number ({error}). Export it again."
        ) from None
    others = f"readings that are not electric W or Wh (uom {', '.join(sorted(left_out))})"
    if not rows:
        raise InputError(f"{path} has {'only ' + others if left_out else 'no readings'}. Check it.")
    headers = ["Usage point", "Flow", "Unit", "Resolution", "Time zone", "Start", "End"]
    headers.append("Meter reading" if has_register else "Value")
    notes = [f"left out {others}."] if left_out else []
    return Records("Green Button XML", headers, rows, keys=(0, 1, 2), notes=notes)


def _parsed(text: str, path: Path) -> Element:
    """Without namespaces. A document type is refused, since it can expand or fetch entities."""
    if "IntervalBlock" not in text:
        raise InputError(
            f"{path} is a web page, or XML without Green Button intervals. Save it as CSV or xlsx."
        )
    try:
        feed = fromstring(text.strip(), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(f"{path} has a DOCTYPE, which is not read. Remove it.") from None
    except (ParseError, ValueError) as error:
        raise InputError(f"{path} is not valid XML: {error}. Export it again.") from None
    for element in feed.iter():
        element.tag = element.tag.rpartition("}")[2]
    return feed


def _entries(feed: Element, tag: str) -> list[_Entry]:
    def links(entry: Element, *relations: str) -> list[str]:
        found = (link for each in relations for link in entry.findall(f"link[@rel='{each}']"))
        return [link.get("href", "").rstrip("/") for link in found]

    return [
        _Entry(content, _text(entry, "title"), links(entry, "self", "up"), links(entry, "related"))
        for entry in feed.findall("entry") or [feed]
        for content in entry.iter(tag)
    ]


def _text(element: Element, place: str) -> str:
    return (element.findtext(place) or "").strip()


def _reading_type(kinds: list[_Entry], owners: list[_Entry], path: Path) -> Element:
    linked = [kind for kind in kinds if any(owner.holds(kind) for owner in owners)] or kinds
    if len({tuple(map(str.strip, kind.content.itertext())) for kind in linked}) != 1:
        raise InputError(
            f"{path}: an IntervalBlock is linked to no one ReadingType, so its unit is unknown. "
            "Export one meter's data, or use CSV."
        )
    return linked[0].content


def _meter(meters: list[_Entry], owners: list[_Entry]) -> str:
    titles = [meter.title for meter in meters]
    for number, meter in enumerate(meters, 1):
        if any(map(meter.holds, owners)):
            return meter.title if titles.count(meter.title) == 1 else f"meter {number}"
    return ""


def _interval(reading: Element, kind: Element, zone: tzinfo) -> list[str]:
    start_s = int(_text(reading, "timePeriod/start"))
    length_s = int(_text(reading, "timePeriod/duration") or _text(kind, "intervalLength") or 0)
    if value := _text(reading, "value"):
        value = repr(float(Decimal(value).scaleb(int(_text(kind, "powerOfTenMultiplier") or 0))))
    edges = (datetime.fromtimestamp(each, zone) for each in (start_s, start_s + length_s))
    return [*(edge.isoformat() for edge in edges), value]


def _zone(feed: Element) -> tzinfo:
    """Times are instants, so the zone gives only the hours of the day."""
    for local in feed.iter("LocalTimeParameters"):
        offset = timedelta(seconds=int(_text(local, "tzOffset") or 0))
        has_rule = _text(local, "dstStartRule").upper() != "FFFFFFFF"
        changes = has_rule and int(_text(local, "dstOffset") or 0)
        fitting = (ZoneInfo(name) for name in CHANGING_ZONES if standard_offset(name) == offset)
        return next(fitting, timezone(offset)) if changes else timezone(offset)
    return UTC
