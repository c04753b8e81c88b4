"""What the result says of a run under cooperative pricing."""

import pandas as pd

from agents.pricing.books import Day
from agents.pricing.payoffs import surplus_of
from cosim.base.wording import counted
from cosim.policy.findings import Chart, Findings

WORSE_FROM = 1e-6


def findings_of(
    days: list[Day],
    prices: list[tuple[float, float, float]],
    payoffs: pd.DataFrame | None,
    cautious_periods: int,
    *,
    unsettled_stays: int,
    wants_no_loss: bool,
    splits: bool,
) -> Findings:
    """`splits` says whether the policy's regime, control and tariff bring about a split at all."""
    lean_days = sum(day.lacks_surplus for day in days)
    excess_kw = max([0.0, *(day.range_excess_kw for day in days)])
    metrics = {"days_without_surplus": lean_days, "peak_valley_excess_kw": excess_kw}
    tables = {"prices": pd.DataFrame(prices, columns=["time_h", "wholesale", "retail"])}
    notes = []
    if lean_days:
        notes.append(
            f"on {counted(lean_days, 'day')} cooperation promised no surplus: "
            "the posted tariff stood."
        )
    if excess_kw > 0.05:
        notes.append(f"peak less valley exceeded the base load's by up to {excess_kw:,.1f} kW.")
    if cautious_periods:
        notes.append(
            f"in {counted(cautious_periods, 'period')} it charged more than prices asked, since "
            "waiting under the site limit would have put drivers at risk."
        )
    if wants_no_loss and not splits:
        notes.append(
            'split = "no_loss" had no effect: only a coalition under direct control and the '
            "dynamic tariff has a split."
        )
    if unsettled_stays:
        notes.append(
            f"the split leaves out {counted(unsettled_stays, 'stay')} still under way at the end."
        )
    if any(day.has_meter_charges for day in days):
        notes.append(
            "its schedule minds the export price and the demand charge, but its split and its "
            "table of payoffs count every kWh at the grid's price."
        )
    if any(day.has_failures for day in days):
        notes.append(
            "the payoffs without cooperation are those at charge points that work, so what "
            "failures cost is taken out of the surplus."
        )
    if payoffs is not None:
        worse_off = int((payoffs.driver_net < payoffs.driver_alone - WORSE_FROM).sum())
        tables["payoffs"] = payoffs
        metrics |= {
            "drivers_net_payoff": payoffs.driver_net.sum(),
            "drivers_alone_payoff": payoffs.driver_alone.sum(),
            "aggregator_alone_payoff": payoffs.aggregator_alone.sum(),
            "stays_worse_off": worse_off,
        }
        if worse_off and splits:
            notes.append(
                f"net of wear and lacking energy, {counted(worse_off, 'stay')} ended worse than "
                'with a timer at the posted tariff. split = "no_loss" prevents that.'
            )
        if wants_no_loss and splits and (deficit := -surplus_of(payoffs)) > WORSE_FROM:
            notes.append(
                "net of wear and lacking energy, cooperation had no surplus. Drivers were made "
                f"whole, and the aggregator bore the deficit of {deficit:,.2f}."
            )
    chart = Chart(
        title="prices",
        table="prices",
        x="time_h",
        y=["wholesale", "retail"],
        y_label="price, per kWh",
        kind="step",
    )
    return Findings(metrics=metrics, tables=tables, charts=[chart], notes=notes)
