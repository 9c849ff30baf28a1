import numpy as np
import pytest
from support.slider import XML, slider_task

import iddp_gym as ig
from iddp_gym.costs import ControlRate

SETTINGS = {"horizon": 20, "replan_every": 1, "rivals": 0, "first_iterations": 50}
RANGED = XML.replace('gear="1"', 'gear="1" ctrlrange="-20 20"')


def first_plan(task, **settings):
    policy = ig.IDDPPolicy(task, **SETTINGS, **settings)
    policy(np.zeros(2))
    return policy.plan


def test_it_plans_as_a_control_rate_term_would_and_charges_nothing():
    task = slider_task(RANGED)
    plain, steady = first_plan(task), first_plan(task, steadiness=400.0)
    task.cost = ig.Cost([*task.cost.running, ControlRate(1.0, name="rate")])
    charged = first_plan(task)
    np.testing.assert_allclose(steady.controls, charged.controls, atol=1e-6)
    assert np.ptp(steady.controls) < 0.8 * np.ptp(plain.controls)
    costs = charged.cost_by_term()
    assert costs.pop("rate") > 1e-3
    assert steady.cost_by_term() == pytest.approx(costs)
    assert steady.cost == pytest.approx(sum(costs.values()))


@pytest.mark.parametrize("value", [-1.0, np.nan, "much"])
def test_a_bad_value_is_refused_by_name(value):
    with pytest.raises((ValueError, TypeError), match="steadiness"):
        ig.IDDPPolicy(slider_task(), steadiness=value)
