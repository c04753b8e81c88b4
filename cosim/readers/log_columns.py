"""Finds which columns of a charging log hold which fields, by header and by content."""

import re
from collections.abc import Callable

from cosim.base.errors import InputError, suggestion
from cosim.readers.headers import END, METER, START, words
from cosim.readers.numbers import KW, unit_in
from cosim.readers.options import column_setting
from cosim.readers.tables import Table
from cosim.readers.times import clock_ms, kind_of_column

FIELDS = (
    *("id", "arrival", "departure", "energy_kwh", "max_kw", "declared_departure", "driver"),
    *("arrival_time", "departure_time", "duration", "meter_start", "meter_end", "charge_point"),
)

# Patterns apply to `words(header)`. Of a field's patterns, an earlier one is better evidence.
_PLUG_IN = r"arriv|(?<!dis)(?<!dis )connect(?!or)|(?<!un)plug(ged)? ?in|check ?in|ankunft|llegada|"
_PLUG_IN += "接入|插枪|到达|入场|进场|进站|到站"
_PLUG_OUT = r"depart|dis ?connect|plug(ged)? ?out|unplug|check ?out|\b(leave|left)\b|abfahrt|"
_PLUG_OUT += "salida|离开|拔枪|离场|出场|离站|断开"
_DECLARED = r"declar|request|estimat|expect|plann|schedul|desired|intend|预计|计划|申报|预约|期望"
_ENERGY = r"energ|[km]wh|\bwh\b|consum|verbrauch|volume|usage|lademenge|电量|度数|电能|千瓦时"
_NOT_ENERGY = _DECLARED + r"|capacit|price|cost|fee|tariff|\b(per|rate|soc|id|eur|usd|max|unit)\b|"
_NOT_ENERGY += r"saving|needed|remain|battery|limit|discharg|export|cumul|费|价|金额|容量|剩余|放电"
_STAY = (
    r"(total|session|connect\w*|park\w*|plug\w*( in)?) (duration|time)|dwell|\bstay|停留|停车时长"
)
_CHARGING = r"charg\w* ?(time|duration|h)|ladedauer|ladezeit|充电时[长间]"
_IDLE = r"idle|inacti|inakti|overstay|blocking|blockier|(not|non|post) charging|空闲|占位"
_DURATIONS = (_STAY, r"^(?!.*(charg|lade|充电)).*(duration|dauer|duree|时长)", _CHARGING)
_TIMES = {
    "arrival": (_PLUG_IN, START, r"created"),
    "departure": (_PLUG_OUT, END, r"completed|closed"),
}
_NAMES = {
    "id": (
        r"id",
        r"(charging |charge )?(session|transaction|event|order|cdr) ?(id|no|number|nr)?",
        r".*(订单|流水|会话).*|编号|object ?id|序号",
    ),
    "driver": (
        r"(driver|user|customer|member|account) ?(id|no|number)?|用户(编号)?( id)?",
        r"(rfid|card|id ?tag|token|vin|vehicle|ev) ?(id|no|number)?|.*(卡号|车牌).*|user ?name",
        r"cdr token uid|auth id",
    ),
    "charge_point": (r"charge ?point",),
}


class LogColumns:
    """The choice for each field. A user's choice always stands, and an empty one means none."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.spelt = [words(header) for header in table.headers]
        self.kinds = [kind_of_column(table, number) for number in range(len(table.headers))]
        self.given: dict[str, int | None] = {}
        for name, header in table.reading.columns.items():
            name = "energy_kwh" if name == "energy" else name
            if name not in FIELDS:
                raise InputError(f"a log has no field {name!r}. {suggestion(name, FIELDS)}")
            self.given[name] = table.find(header) if header else None
        self.used: dict[str, list[int]] = {}

    def time(self, name: str) -> list[int]:
        """The column of a moment, or those of its date and its time of day."""
        patterns = _TIMES[name]
        other = f"{_PLUG_OUT}|{END}" if name == "arrival" else START

        def of_kind(*kinds: str) -> Callable[[int], bool]:
            return lambda n: (
                self.kinds[n] in kinds
                and not re.search(f"{_DECLARED}|{METER}|duration|zone|{other}", self.spelt[n])
            )

        def is_dated(number: int) -> bool:
            says_time = re.search(
                "time|date|时间|^((start|stop|end)(p?ed)?|arrival|departure)$", self.spelt[number]
            )
            kinds = ("moment", "date", "count") if says_time else ("moment", "date")
            return of_kind(*kinds)(number)

        dated = self._best(name, patterns, is_dated)
        clock = None
        if dated is not None and self.kinds[dated] == "clock":
            dated, clock = None, dated
        if f"{name}_time" in self.given or (clock is None and not self._has_clock(dated)):
            # Beside `Start date`, the time is `Start time` and not a `Connected time`.
            alike = [p for p in patterns if dated is not None and re.search(p, self.spelt[dated])]
            clock = self._best(f"{name}_time", tuple(alike) or patterns, of_kind("clock"))
        if name == "arrival" and clock is None and not self._has_clock(dated):
            clock = self._best("arrival_time", ("^(time|时间)$",), of_kind("clock"))
        if dated is None and (clock is not None or name == "arrival"):
            plain = r"^((session|charging|charge|transaction) )?(date|day|datum|日期|充电日期)$"
            dated = self._best(f"{name} date", (plain,), of_kind("date", "moment"))
            if dated is None and name == "departure":
                dated = self.used["arrival"][0] if len(self.used.get("arrival", [])) > 1 else None
        if dated is None and clock is None:
            # Under a plain header, cells that cannot be read deserve their own message.
            plain = f"^({name}|{'start' if name == 'arrival' else 'end'})( date)?( time)?$"
            dated = self._best(name, (plain,), of_kind("text", "empty"))
        if dated is None:
            return []
        if clock is None and self.kinds[dated] != "text" and not self._has_clock(dated):
            cause = f"{self.table.named([dated])} has dates but no time of day"
            # Under our own header, a bare date is how pandas and spreadsheets write midnight.
            if self.spelt[dated] != name and self.kinds[dated] in ("date", "count"):
                remedy = f"Name that with {column_setting(name + '_time')}."
                raise InputError(f"{self.table.path}: {cause}. {remedy}")
            if len(self.table.sample(dated)) >= 20:
                self.table.note(f"{cause}, which is suspicious. Each was read as midnight.")
        self.used[name] = [dated] if clock is None else [dated, clock]
        return self.used[name]

    def declared_departure(self) -> int | None:
        def fits(number: int) -> bool:
            leaves = re.search(f"{_PLUG_OUT}|{END}", self.spelt[number])
            is_own = self.spelt[number] == "declared departure"
            says_time = re.search("time|date|时间|(departure|end|stop)( at)?$", self.spelt[number])
            kinds = ("moment", "clock", "count") if says_time else ("moment", "clock")
            return is_own or (bool(leaves) and self.kinds[number] in kinds)

        return self._use("declared_departure", (_DECLARED,), fits)

    def duration(self) -> int | None:
        def fits(number: int) -> bool:
            is_idle = re.search(_IDLE, self.spelt[number])
            return self.kinds[number] not in ("moment", "date") and not is_idle

        return self._use("duration", _DURATIONS, fits)

    def other_durations(self) -> list[int]:
        """Those that no field took. None of them can be longer than the stay."""
        taken = {number for numbers in self.used.values() for number in numbers}
        return [
            number
            for number, header in enumerate(self.spelt)
            if number not in taken and self.kinds[number] in ("clock", "number", "text")
            if re.search("|".join(_DURATIONS), header)
            if not re.search(f"{_DECLARED}|{_IDLE}|cost", header)
        ]

    def is_charging_time(self, number: int) -> bool:
        return bool(re.search(_CHARGING, self.spelt[number]))

    def energy(self) -> int | None:
        def fits(number: int) -> bool:
            header = self.spelt[number]
            excluded = re.search(f"{_NOT_ENERGY}|{METER}|{START}|{END}", header)
            is_power = unit_in(self.table.headers[number]) in KW
            return bool(re.search(_ENERGY, header)) and not excluded and not is_power

        patterns = (
            r"^energy kwh$|deliver|charged|added|consumed|总电量|^充电电?量",
            "total|session",
            _ENERGY,
        )
        return self._use("energy_kwh", patterns, lambda n: fits(n) and self._is_figure(n))

    def meter(self, end: str) -> int | None:
        def fits(number: int) -> bool:
            header = self.spelt[number]
            is_meter = re.search(f"{METER}|{_ENERGY}", header) and not re.search("soc", header)
            return bool(is_meter) and self.kinds[number] in ("number", "count")

        side = f"{START}|initial|before|起|前" if end == "start" else f"{END}|final|after|止|后"
        return self._use(f"meter_{end}", (side,), fits)

    def rating(self) -> int | None:
        def fits(number: int) -> bool:
            return self._is_figure(number) and not re.search("req|discharg", self.spelt[number])

        patterns = (
            r"^max kw$",
            r"(max\w*|rated|peak) (charg\w* )?(power|kw)\b|^p ?max|(额定|最大)功率",
        )
        return self._use("max_kw", patterns, fits)

    def name(self, field: str) -> int | None:
        """An id or a driver. Figures do not depend on which of two alike is taken."""
        if field in self.given:
            return self._use(field, (), bool)
        order = sorted(range(len(self.spelt)), key=lambda n: self.table.headers[n].startswith("_"))
        for number in (
            n for each in _NAMES[field] for n in order if re.fullmatch(each, self.spelt[n])
        ):
            if not self.table.headers[number].startswith("_") or "session id" not in self.spelt:
                self.used[field] = [number]
                return number
        return None

    def evidence(self) -> int:
        """How many of arrival, departure and energy the headers suggest."""
        signs = (
            "|".join(_TIMES["arrival"]),
            "|".join((*_TIMES["departure"], _STAY, _CHARGING, "duration|dauer|时长")),
            f"{_ENERGY}|{METER}",
        )
        headers = [header for header in self.spelt if not re.search("price|eur|usd|价", header)]
        return sum(any(re.search(sign, h) for h in headers) for sign in signs)

    def _use(self, name: str, patterns: tuple[str, ...], fits: Callable[[int], bool]) -> int | None:
        if (number := self._best(name, patterns, fits)) is not None:
            self.used[name] = [number]
        return number

    def _best(
        self, name: str, patterns: tuple[str, ...], fits: Callable[[int], bool]
    ) -> int | None:
        if name in self.given:
            return self.given[name]
        free = [n for n in range(len(self.spelt)) if n not in self.given.values() and fits(n)]
        for pattern in (f"^{words(name)}$", *patterns):
            found = [number for number in free if re.search(pattern, self.spelt[number])]
            # A date beside the whole moment, or a column given twice, leaves no doubt.
            found = [number for number in found if self._has_clock(number)] or found
            found = [number for number in found if self.kinds[number] != "empty"] or found
            cells = self.table.cells
            if any((cells[:, number] != cells[:, found[0]]).any() for number in found[1:]):
                field = name.removesuffix(" date")
                raise InputError(
                    f"{self.table.path}: the column of {field} is ambiguous: "
                    f"{self.table.named(found)}. Choose with {column_setting(field)}."
                )
            if found:
                return found[0]
        return None

    def _is_figure(self, number: int) -> bool:
        sample = self.table.sample(number)
        return not sample or any(re.search(r"\d", cell) for cell in sample)

    def _has_clock(self, number: int | None) -> bool:
        """A date that was exported as its midnight has none."""
        if number is None or self.kinds[number] not in ("moment", "count"):
            return False
        sample = self.table.sample(number)
        if self.kinds[number] == "count":
            return any(len(cell) > 5 for cell in sample)
        return bool((clock_ms(sample, dated=True) > 0).any())
