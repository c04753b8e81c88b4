"""How indices, numbers and variants are put into words."""

import contextlib
import functools
import json
import math
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from cosim.studies.findings.comparison import NOISE, Comparison
from cosim.studies.findings.terms import COST, LEFT_OVER, LOAD, MONEY, TERMS, Term
from cosim.studies.indices import INDICES
from cosim.studies.statistics import Estimate

LONGEST_NAME = 48


class Words(Comparison):
    """A comparison that can name what it holds."""

    @functools.cached_property
    def names(self) -> list[str]:
        return variant_names(self.summary["variants"])

    def named(self, variants: Sequence[int], most: int = 3) -> str:
        return listed([self.names[each] for each in variants], most, "others")

    def term(self, name: str) -> Term:
        agent, _, short = name.rpartition(".")
        index = self.indices[name]
        noun = (index.label[0].lower() + index.label[1:] if short in INDICES else short).strip()
        topic = "Other" if short in INDICES else "Target"
        term = TERMS.get(short) or Term(topic, noun, "%" if index.trials else "")
        statement = term.statement or _escaped(noun) + " is {}"
        unit = self.summary["scenario"]["prices"]["currency"] if term.unit == MONEY else term.unit
        if agent:
            return Term(
                "Target", f"{term.noun} at {agent}", unit, f"at {_escaped(agent)}, {statement}"
            )
        return term._replace(unit=unit, statement=statement)

    @functools.cached_property
    def _idle(self) -> set[str]:
        """Every run has the indices of drivers, also one in which there are none."""
        if np.nansum(self.by_run("stays")):
            return set()
        idle = {name for name, term in TERMS.items() if term.topic == "Drivers"}
        idle |= {"energy_pending_kwh", "charged_elsewhere_kwh", "side_payments", "ev_peak_kw"}
        return {name for name in idle & set(self.indices) if self.is_clean(name)}

    def about(self, *topics: str) -> list[str]:
        """The study's indices of these topics, or all, in the order of what matters."""
        ordered = [name for name in dict.fromkeys([*TERMS, *self.indices]) if name in self.indices]
        known = [name for name in ordered if self.estimates[name] and name not in self._idle]
        return [name for name in known if not topics or self.term(name).topic in topics]

    @functools.cached_property
    def risks(self) -> list[str]:
        others = self.about(COST, LOAD, LEFT_OVER, "Target")
        return [name for name in self.about() if name not in others]

    @functools.cached_property
    def cost(self) -> str | None:
        """The widest cost that every variant has."""
        having = self.runs.variant.nunique()
        for name in ("system_cost", "site_bill", "energy_cost"):
            if having and len(self.estimates.get(name, ())) == having and not self.is_clean(name):
                return name
        return None

    @property
    def scenarios(self) -> list[dict[str, Any]]:
        return [self.summary["scenario"], *self.summary["variant_scenarios"]]

    @functools.cached_property
    def span(self) -> str:
        lengths = {
            each["time"]["days"]
            or (None if any(agent["log"] for agent in each["aggregators"].values()) else 1)
            for each in self.scenarios
        }
        spans = {1: "a day", 7: "a week", 364: "a year", 365: "a year", 366: "a year"}
        return "a run" if len(lengths) > 1 else spans.get(lengths.pop() or 0, "a run")

    @property
    def sureness(self) -> str:
        return f"{self.summary['confidence'] * 100:g}%"

    def amount(self, name: str, variant: int, bare: bool = False) -> str:
        """A variant's estimate with its unit and, unless it is bare, its interval."""
        estimate, unit = self.estimates[name][variant], self.term(name).unit
        if not bare and estimate.low == estimate.high and self.is_unseen(name, variant):
            share = percent(self.unseen_share(name, variant))
            return f"{interval(estimate, unit, bare=True)} (above 0 in at most {share} of runs)"
        return interval(estimate, unit, bare=bare)

    def is_unseen(self, name: str, variant: int | None = None) -> bool:
        """Whether it is a risk that no run showed."""
        term = TERMS.get(short := name.rpartition(".")[2])
        is_risk = short in INDICES and not (term and term.topic in (COST, LOAD, LEFT_OVER))
        return is_risk and self.is_clean(name, variant)

    def rate(self, name: str, amount: str) -> str:
        """With the time that it is for, unless it is a share or a level."""
        return f"{amount} {self.span}" if "{span}" in self.term(name).statement else amount

    def statement(self, name: str, amount: str) -> str:
        return self.term(name).statement.format(amount, span=self.span)

    def state(self, name: str, variant: int, bare: bool = False) -> str:
        return self.statement(name, self.amount(name, variant, bare))

    def gap(self, name: str, variant: int, other: int, signed: bool = False) -> str:
        """How far the other is from it: up or down, or as a distance."""
        gap, unit = self.gaps(name, variant)[other], self.term(name).unit
        if gap.value < 0 and not signed:
            gap = Estimate(-gap.value, -gap.high, -gap.low)
        return interval(gap, "points" if unit == "%" else unit, signed=signed)


def _escaped(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")


def interval(estimate: Estimate, unit: str, *, signed: bool = False, bare: bool = False) -> str:
    """With the digits that the interval's width warrants. A line breaks only before it."""
    value, low, high = (each * (100 if unit in ("%", "points") else 1) for each in estimate)
    has_width = high - low > 3 * NOISE * abs(value)
    sizes = [high - low, abs(value)] if has_width else [abs(value) / 10]
    if unit == "%" and 90 < value < 100:
        sizes.append(100 - value)  # so that 99.96% is not shown as 100%
    digits = max(map(_digits, sizes))

    def shown(number: float, places: int) -> str:
        if math.isnan(number):
            return "?"
        if not round(number, places):  # a bound just above 0 must not look like 0
            places = min(_digits(abs(number)) - 1, places + 2)
        return f"{number:{'+' * signed},.{max(places, 0)}f}" if round(number, places) else "0"

    text = shown(value, digits) + ("" if unit in ("", "%") else "\u00a0") + unit
    if bare or not (has_width or math.isnan(low) != math.isnan(high)):
        return text
    # A bound far from the value, as of a rare event, needs fewer digits.
    ends = [shown(each, min(digits, _digits(abs(each - value)) + 1)) for each in (low, high)]
    return f"{text} ({ends[0]}\u00a0to\u00a0{ends[1]})"


def _digits(size: float) -> int:
    """The decimal places that show two figures of it."""
    return max(1 - math.floor(math.log10(size)), 0) if size > NOISE**1.5 else 0


def percent(share: float) -> str:
    """Rounded up, as befits a bound."""
    scale = 10 ** max(1 - math.floor(math.log10(100 * share)), 0)
    return f"{math.ceil(100 * share * scale) / scale:g}%"


def number(value: float) -> str:
    return f"{value:,.{_digits(abs(value))}f}"


def listed(items: Sequence[str], most: int = 3, others: str = "more", word: str = "and") -> str:
    """`a, b and c`, or `a, b and 5 more`."""
    if len(items) > most:
        kept = max(most - 1, 1)
        items = [*items[:kept], f"{len(items) - kept:,} {others}"]
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def variant_names(variants: list[dict[str, Any]]) -> list[str]:
    """Short, and each another. A policy goes by its name alone."""
    names = []
    for settings in variants:
        parts = [
            _policy(value)
            if short_key(key, settings) in ("policy", "policy.name")
            else f"{short_key(key, settings)} = {value}"
            for key, value in settings.items()
        ]
        name = ", ".join(parts) or "all"
        names.append(f"[{name}]" if parts[1:] else name)
    counts = Counter(names)
    return [
        f"{name[:LONGEST_NAME]}{'…' * (len(name) > LONGEST_NAME)} (variant {number})"
        if counts[name] > 1 or len(name) > 1.5 * LONGEST_NAME
        else name
        for number, name in enumerate(names)
    ]


def _policy(value: Any) -> str:
    with contextlib.suppress(ValueError, TypeError, KeyError, AttributeError):
        table = json.loads(value)
        name, settings = table.pop("name"), ", ".join(f"{k}={v}" for k, v in table.items())
        return f"{name}({settings})" if settings else str(name)
    return str(value)


def short_key(key: str, keys: Collection[str]) -> str:
    """The end of a dotted key, or all of it where that would be ambiguous."""

    def ending(each: str) -> str:
        parts = each.split(".")
        return ".".join(parts[-2 if parts[-1] in ("count", "file", "name") else -1 :])

    return ending(key) if [*map(ending, keys)].count(ending(key)) == 1 else key
