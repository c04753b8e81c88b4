import numpy as np
import pytest

import cosim
from grids.costs import with_scaled_costs
from grids.loading import load_grid


def test_a_run_pays_the_scaled_costs_and_leaves_the_network_as_it_was():
    def fuel_cost(**scale):
        scenario = {
            "time": {"days": 2 / 24, "step_minutes": 60, "horizon_h": 2},
            "grid": {"network": "four_bus"} | scale,
            "dispatcher": {"day_ahead": "stochastic"},
        }
        return cosim.run(scenario).metrics["fuel_cost"]

    before, scaled, after = fuel_cost(), fuel_cost(cost_scale=3), fuel_cost()
    assert scaled == pytest.approx(3 * before, rel=1e-3)
    assert after == before > 0


def test_starts_are_scaled_with_fuel():
    grid = load_grid("ieee39_ten_units")
    units = with_scaled_costs(grid, 7.0).units
    assert np.sort(units.hot_start_cost)[-1] == 7 * 5000
    assert np.sort(units.cold_start_cost)[-1] == 7 * 10_000
    assert np.sort(units.cost[:, 0])[-1] == 7 * 1000
    assert grid.units.hot_start_cost.max() == 5000


@pytest.mark.parametrize("scale", [0, -1, "30"])
def test_a_scale_that_is_no_positive_number_is_refused(scale):
    with pytest.raises(cosim.InputError, match=r"grid\.cost_scale"):
        cosim.load_scenario({"grid": {"network": "four_bus", "cost_scale": scale}})
