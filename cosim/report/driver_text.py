"""What drivers got, and whose doing their shortfall is, in words."""

import pandas as pd

from cosim.base.wording import counted
from cosim.report.amounts import amount, listed, share
from cosim.report.verdict import Verdict, when_most, where_most
from cosim.results.record import RunRecord
from cosim.results.stays import SHORT_FROM_KWH


def stay_verdict(result: RunRecord) -> Verdict | None:
    metrics = result.metrics
    if not (ended := metrics["stays_ended"]):
        return None
    if not metrics["stays_short"]:
        who = f"all {ended:,} stays that ended got their" if ended > 1 else "the one stay got its"
        return Verdict(True, f"{who} energy")
    short = short_stays(result)
    claim = (
        f"{metrics['stays_short']:,} of {counted(ended, 'stay')} ended short of charge, by "
        f"{amount(metrics['energy_unmet_kwh'], 'Wh')} in all"
    )
    where = where_most(result, short.aggregator, short.shortfall_kwh)
    when = when_most(result, short.departure.fillna(short.arrival), short.shortfall_kwh)
    return Verdict(False, claim, f"{_why_short(result)} {where}{when}")


def swap_verdict(result: RunRecord) -> Verdict | None:
    metrics = result.metrics
    if not metrics.get("swaps_requested"):
        return None
    swaps = result.tables["swaps"]
    if not metrics["unserved_swaps"]:
        waiting = metrics["swaps_requested"] - metrics["swaps_served"]
        return Verdict(
            True, "no swap driver gave up" + f" ({waiting:,} still waited)" * (waiting > 0)
        )
    lost = swaps[swaps.outcome == "gave up"].assign(one=1)
    return Verdict(
        False,
        f"{len(lost):,} of {counted(len(swaps), 'swap driver')} gave up waiting for a full battery",
        where_most(result, lost.station, lost.one) + when_most(result, lost.arrival, lost.one),
    )


def short_stays(result: RunRecord) -> pd.DataFrame:
    return result.sessions[result.sessions.shortfall_kwh > SHORT_FROM_KWH]


def _why_short(result: RunRecord) -> str:
    metrics, by_cause = result.metrics, short_stays(result).groupby("shortfall_cause").shortfall_kwh
    main = by_cause.sum().idxmax()
    cause = f'The main circumstance was "{main}" ({counted(by_cause.size()[main], "stay")}).'
    if "avoidable_unmet_kwh" not in metrics:
        return cause
    unmet_kwh, shared_kwh = metrics["energy_unmet_kwh"], metrics["tight_limit_unmet_kwh"]
    parts = {
        "was lost because the policy held charging back": metrics["avoidable_unmet_kwh"]
        - shared_kwh,
        "comes from the site's limit and how the policy shared it": shared_kwh,
        "was unavoidable, even at full power": unmet_kwh - metrics["avoidable_unmet_kwh"],
    }
    told = [(kwh, words) for words, kwh in parts.items() if kwh > SHORT_FROM_KWH / 4]
    if len(told) == 1:
        return f"All of that {told[0][1]}. {cause}"
    shares = [f"{share(kwh, unmet_kwh)} {words}" for kwh, words in sorted(told, reverse=True)]
    return f"Of that, {listed(shares)}. {cause}"


def _main_cause(result: RunRecord) -> str:
    """Of what full power would not have delivered."""
    short = short_stays(result)
    rest_kwh = short.shortfall_kwh - short.get("avoidable_unmet_kwh", 0)
    return str(rest_kwh.groupby(short.shortfall_cause).sum().idxmax())


def drivers(result: RunRecord) -> str:
    metrics = result.metrics
    if not metrics["stays"]:
        return ""
    text = (
        f"{amount(metrics['energy_delivered_kwh'], 'Wh')} delivered of "
        f"{amount(metrics['energy_requested_kwh'], 'Wh')} requested. "
        f"{metrics['stays_short']:,} of {counted(metrics['stays_ended'], 'ended stay')} "
        f"{'was' if 1 in (metrics['stays_short'], metrics['stays_ended']) else 'were'} short"
    )
    if metrics["stays_short"]:
        text += f", by {amount(metrics['energy_unmet_kwh'], 'Wh')}"
    if count := metrics.get("stays_below_arrival"):
        text += f". {counted(count, 'stay')} ended with less charge than on arrival"
    if metrics["energy_pending_kwh"] > 0.05:
        text += f". {amount(metrics['energy_pending_kwh'], 'Wh')} was still to come at the end"
    return text + "."


def shortfall(result: RunRecord) -> str:
    """Whose doing it is."""
    metrics = result.metrics
    if not metrics["stays_short"]:
        return ""
    short = short_stays(result)
    rest_kwh = short.shortfall_kwh - short.get("avoidable_unmet_kwh", 0)
    cause = f"main cause: {_main_cause(result)}"
    if "avoidable_unmet_kwh" not in metrics:
        return f"The release that made this result did not measure the policy's part ({cause})."
    avoidable_kwh, unmet_kwh = metrics["avoidable_unmet_kwh"], metrics["energy_unmet_kwh"]
    if avoidable_kwh <= SHORT_FROM_KWH:
        return f"The policy caused none of it: full power from plug-in does no better ({cause})."

    shared_kwh = metrics["tight_limit_unmet_kwh"]
    own_kwh, spared = avoidable_kwh - shared_kwh, int((rest_kwh <= SHORT_FROM_KWH).sum())
    limit = "A limit" if "max_circuit_loading_percent" in metrics else "The site limit"
    parts = {
        "The policy caused {}.": own_kwh,
        f"{limit} and the policy together caused {{}}: the limit is too low to give "
        "everyone full power.": shared_kwh,
    }
    sentences = [
        sentence.format(f"{amount(kwh, 'Wh')} ({kwh / unmet_kwh:.0%})")
        for sentence, kwh in parts.items()
        if kwh > SHORT_FROM_KWH / 2
    ]
    if spared == len(short):
        return " ".join([*sentences, "At full power from plug-in, nobody would be short."])
    rest = (
        f"At full power from plug-in, {counted(len(short) - spared, 'stay')} would still be "
        f"short, by {amount(unmet_kwh - avoidable_kwh, 'Wh')} ({cause})."
    )
    return " ".join([*sentences, rest])


def swaps(result: RunRecord) -> str:
    metrics = result.metrics
    if not metrics.get("swaps_requested"):
        return ""
    minutes = 60 * metrics["swap_wait_h"] / metrics["swaps_requested"]
    return (
        f"{metrics['swaps_served']:,} of {metrics['swaps_requested']:,} served, and "
        f"{metrics['unserved_swaps']:,} gave up. The mean wait was {minutes:.1f} min."
    )
