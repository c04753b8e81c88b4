"""Priority dispatch: the tables of Zhang et al. (2015), then what simulation adds to them."""

import numpy as np
import pandas as pd
import priority_example as paper
from common import Output, draw_estimates, options
from matplotlib.figure import Figure
from reliability_study import MORNING_PEAK

import cosim

EXACT = 1e-6  # the formula counts any shortfall as a failure
POLICIES = "aggregators.*.policy"


def workers(runs: int) -> int | None:
    """For a few runs, starting processes takes longer than it saves."""
    return 1 if runs < 10 else None


def first_level_plan(output: Output) -> list[float]:
    """Of the third day, since the run starts with batteries that need no charging."""
    series = cosim.run("priority", overrides={"time.days": 3}).timeseries
    plan_kw = (series["bus2.plan_kw"][48:60].round() + 0).tolist()
    output.compare(
        "Table 1, kW drawn at bus 2",
        paper.BUS_2_KW,
        plan_kw,
        "Its fuel costs, payments and declarations are unpublished; ours are assumed",
    )
    return plan_kw


def published_tables(output: Output) -> dict:
    runs = [
        cosim.run(paper.example(margin=margin, **paper.PAPERS_READING)) for margin in paper.MARGINS
    ]
    names = ["urgency_weight", "honesty_weight", "wear_weight"]
    weights = runs[0].tables["example.enrolments"].loc[0, names].to_numpy(float)
    sound = cosim.run(paper.example()).tables["example.enrolments"].loc[0, names].to_numpy(float)
    ranks = runs[0].tables["example.rankings"]
    serving = [
        sorted((each + 1).tolist())
        for _, each in ranks[ranks.role == "serve"].groupby("time_h").driver
    ]
    reliability = 100 * np.transpose([run.tables["example.enrolments"].reliability for run in runs])
    enrolled = runs[1].tables["example.enrolments"].eval("serving + standby").tolist()

    output.compare("Table 5, weights", paper.WEIGHTS, weights.round(4).tolist())
    output.compare(
        "The same by default",
        paper.WEIGHTS,
        sound.round(4).tolist(),
        "n is the 16 candidates, not 19",
    )
    score = ranks[(ranks.time_h == 0) & (ranks.driver == 0)].score.item()
    output.compare(
        "Table 6, vehicle 1", 0.54, f"{score:.3f}", "Table 6 does not follow from Tables 4 and 5"
    )
    used_kwh = runs[0].sessions.discharged_kwh.round(6).tolist()
    output.compare("Table 8, kWh used of each vehicle", paper.USED_KWH, used_kwh)
    output.compare(
        "Table 9, enrolled at 10%",
        [14, 10, 3],
        enrolled,
        "Table 9 breaks the rule that Table 10 keeps",
    )
    for row, period in enumerate(paper.PLAN_KW):
        output.compare(f"Table 7, period {period}", paper.SERVING[row], serving[row])
        output.compare(
            f"Table 10, period {period}", paper.RELIABILITY[row], reliability[row].round(2).tolist()
        )
    return {
        "entropy_weights": weights,
        "serving": serving,
        "used_kwh": used_kwh,
        "reliability": reliability,
    }


def simulated_table(output: Output, formula: np.ndarray, runs: int) -> dict:
    # Margins that enrol the same vehicles share a simulation.
    cells = [(period, margin) for period in paper.PLAN_KW for margin in paper.MARGINS]
    names = [f"period {period} with {paper.enrolled(period, margin)}" for period, margin in cells]
    trials = {name: paper.trial(*cell) for name, cell in zip(names, cells, strict=True)}
    study = cosim.study(paper.trials(trials), runs=runs, tolerance=EXACT)
    found = pd.concat([study.estimate(f"{name}.delivery_probability") for name in names])
    percent = 100 * found.value.to_numpy().reshape(formula.shape)
    errors = (percent - formula) / np.sqrt(formula * (100 - formula) / runs)
    for row, period in enumerate(paper.PLAN_KW):
        output.compare(
            f"Table 10 simulated, period {period}",
            paper.RELIABILITY[row],
            percent[row].round(2).tolist(),
            f"Sampling error in {runs:,} runs",
        )
    return {
        "simulated_reliability": percent,
        "simulated_runs": runs,
        "largest_standard_error_multiple": np.abs(errors).max(),
    }


def margin_and_cost(output: Output, runs: int) -> pd.DataFrame:
    """Under a fixed plan: the dispatcher would answer a dearer margin by buying less."""
    margins = {f"{POLICIES}.margin": [0, 0.05, 0.1, 0.2, 0.4]}
    study = cosim.study(
        "priority", runs=runs, vary=margins, overrides=MORNING_PEAK, workers=workers(runs // 5)
    )
    delivery, cost = study.estimate("delivery_probability"), study.estimate("side_payments")
    margin = 100 * delivery[f"{POLICIES}.margin"]
    figure = Figure(figsize=(9, 3.4))
    left, right = figure.subplots(1, 2)
    draw_estimates(left, margin, delivery, 100).set(
        xlabel="margin, %", ylabel="periods delivered within 1%, %"
    )
    draw_estimates(right, margin, cost).set(
        xlabel="margin, %", ylabel="capacity and wear payments, USD"
    )
    output.figure("margin", figure)
    return pd.DataFrame(
        {"margin": margin / 100, "delivery": delivery.value, "payments": cost.value}
    )


def learning(output: Output, days: int, later_days: int) -> pd.DataFrame:
    """Compares what is learned in the first days with what the same drivers do after them."""
    changes = {
        "time.days": days + later_days,
        "aggregators.bus3": None,
        "aggregators.bus2.policy.keep_rankings": True,
        "aggregators.bus2.fleets.drivers.past.days": 0,
    }
    result = cosim.run("priority", overrides=changes)
    later = result.sessions[result.sessions.declared_arrival >= result.timeseries.time[days * 24]]
    later = later[later.outcome != "plugged in"]
    driver = later.driver.str.rpartition(".")[2].astype(int) - 1
    kept = (later.departure - later.arrival).fillna(pd.Timedelta(0)).groupby(driver).sum()
    actual = kept / (later.declared_departure - later.declared_arrival).groupby(driver).sum()
    ranks = result.tables["bus2.rankings"].query(f"time_h < {days * 24}")
    learned = ranks.groupby([ranks.time_h // 24 + 1, "driver"]).honesty.first().unstack().ffill()
    error = ((learned - actual) ** 2).mean(axis=1) ** 0.5

    figure = Figure(figsize=(9, 3.4))
    left, right = figure.subplots(1, 2)
    for each in actual.sort_values().index[[0, 9, 30, 80]]:
        (line,) = left.plot(learned.index, learned[each])
        left.axhline(actual[each], color=line.get_color(), linestyle=":")
    left.set(
        xlabel="day", ylabel="learned honesty", title="Four drivers (dotted: their later conduct)"
    )
    right.plot(error.index, error)
    right.set(xlabel="day", ylabel="root mean square error", title="All drivers", ylim=(0, None))
    output.figure("learning", figure)
    return pd.DataFrame({"day": error.index, "error": error.to_numpy()})


def correlated(output: Output, formula_percent: float, runs: int) -> pd.DataFrame:
    levels = [0, 0.1, 0.2, 0.4, 0.6]
    key = "aggregators.site.fleets.drivers.honesty.correlation"
    world = paper.trials({"site": paper.trial(9, 0.3)})
    found = cosim.study(
        world, runs=runs, vary={key: levels}, tolerance=EXACT, workers=workers(runs // 20)
    ).estimate("delivery_probability")
    figure = Figure(figsize=(5.5, 3.4))
    axes = draw_estimates(figure.subplots(), levels, found, 100, label="simulated")
    axes.axhline(formula_percent, color="grey", linestyle=":", label="the paper's formula")
    axes.set(
        xlabel="correlation of drivers' breaches",
        ylabel="reliability, %",
        title="Period 9 at a margin of 30%",
    )
    axes.legend()
    output.figure("correlation", figure)
    return pd.DataFrame({"correlation": levels, "reliability": 100 * found.value})


if __name__ == "__main__":
    arguments = options(__doc__).parse_args()
    output, quick = Output("priority_dispatch", arguments), arguments.quick
    results = {"bus_2_plan_kw": first_level_plan(output)} | published_tables(output)
    results |= simulated_table(output, results["reliability"], 2000)
    results["margin"] = margin_and_cost(output, 10 if quick else 400)
    results["learning"] = learning(output, *((3, 2) if quick else (30, 90)))
    results["correlated"] = correlated(output, results["reliability"][0, 3], 40 if quick else 1000)
    output.finish(results)
