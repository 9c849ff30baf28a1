import numpy as np
import pytest
from support.measures import check_jacobians, error
from support.robots import BALL, random_state, random_tree

import iddp_gym as ig

LAWS = {
    "soft": (ig.SoftContact(1.0), ""),
    "pyramidal": (ig.MujocoContact(), ""),
    "elliptic": (ig.MujocoContact(), 'cone="elliptic" impratio="3"'),
}


def robot(law, xml=None):
    contact, option = LAWS[law]
    xml = random_tree(2, rich=True, option=option) if xml is None else xml
    return ig.RobotDynamics(ig.load_model(xml), contact=contact)


@pytest.mark.parametrize("law", LAWS)
def test_smoothed_derivatives_match_differences_and_the_inverse_stays_closed(law):
    dynamics, rng = robot(law).smoothed(5.0), np.random.default_rng(0)
    points = [random_state(dynamics, rng) for _ in range(4)]
    check_jacobians(dynamics, points, 1e-6)
    a, forces = dynamics.forward(*points[0])
    assert error(dynamics.inverse(points[0][0], a)[1].contacts, forces.contacts) < 1e-8


@pytest.mark.parametrize("law", LAWS)
def test_a_contact_that_just_touches_pushes_with_the_width_and_less_from_afar(law):
    true = robot(law, BALL.replace("<worldbody>", f"<option {LAWS[law][1]}/><worldbody>"))
    x, pushes = true.model.rest_state(), []
    for gap in (0.0, 0.001, 0.005, 5.0):
        x[2] = 0.1 + gap
        assert not true.smoothed(0).inverse(x, np.zeros(6))[1].contacts.round(9).any()
        pushes.append(true.smoothed(10.0).inverse(x, np.zeros(6))[1].contacts[0, 2])
    assert pushes[0] == pytest.approx(10.0, rel=0.01)
    assert pushes[0] > pushes[1] > pushes[2] > pushes[3] == 0
    assert true.force_scale == pytest.approx(2 * 9.81)


def test_the_papers_law_is_the_limit_of_no_width():
    true = robot("soft")
    x, u = random_state(true, np.random.default_rng(0))
    misses = [error(true.smoothed(width).step(x, u), true.step(x, u)) for width in (10, 0.1, 1e-4)]
    assert misses[0] > 100 * misses[1] > 0
    assert misses[2] < 1e-9
