"""What margin gives 99% delivery, with independent and with correlated drivers?

The 90 drivers at bus 2 of `priority` are to feed in 150 kW through the morning peak.
"""

from common import Output, draw_estimates, options
from matplotlib.figure import Figure

import cosim

TARGET = 0.99
MARGIN = "aggregators.bus2.policy.margin"
MORNING_PEAK = {
    "time": {"start": "2026-03-02T09:00", "days": 2 / 24, "step_minutes": 60, "horizon_h": 1},
    "grid": None,
    "base_load": None,
    "dispatcher": None,
    "aggregators.bus3": None,
    "aggregators.bus2.plan_kw": -150,
}

if __name__ == "__main__":
    arguments = options(__doc__).parse_args()
    output = Output("reliability_study", arguments)
    runs, margins = (
        (400, [0, 1.5]) if arguments.quick else (2000, [0, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0])
    )
    figure, results = Figure(figsize=(6.5, 3.8)), {"target": TARGET, "runs": runs}
    axes = figure.subplots()
    for drivers, correlation in (("independent", 0), ("correlated", 0.5)):
        study = cosim.study(
            "priority",
            runs=runs // 10 if arguments.quick and correlation else runs,
            vary={MARGIN: margins},
            overrides=MORNING_PEAK
            | {"aggregators.bus2.fleets.drivers.honesty.correlation": correlation},
            target={"delivery_probability": TARGET},
            out=output.folder / drivers,
        )
        found, delivery = study.summary["target"]["variant"], study.estimate("delivery_probability")
        margin = None if found is None else margins[found]
        results[drivers] = {
            "correlation": correlation,
            "runs": study.summary["runs"],
            "margin": margin,
            "delivery": delivery.rename(columns={MARGIN: "margin"}),
            "confirmations": study.summary["target"]["tries"],
        }
        answer = f"above {margins[-1]:.0%}" if margin is None else f"{margin:.0%}"
        output.compare(
            f"Margin for 99% delivery, {drivers} drivers", "none", answer, "Beyond the paper"
        )
        failure = 1 - delivery[["value", "high", "low"]].set_axis(["value", "low", "high"], axis=1)
        draw_estimates(
            axes,
            [100 * each for each in margins],
            failure,
            100,
            label=f"{drivers} drivers: {answer}",
        )
    axes.axhline(100 * (1 - TARGET), color="grey", linestyle=":", label="target")
    axes.set(xlabel="margin, %", ylabel="periods not delivered, %")
    axes.set_yscale("symlog", linthresh=0.1)
    axes.set_yticks([0, 0.1, 1, 10, 100], ["0", "0.1", "1", "10", "100"])
    axes.set_ylim(0, 100)
    axes.legend()
    output.figure("margin", figure)
    output.finish(results)
