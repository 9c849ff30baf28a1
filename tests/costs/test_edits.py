"""Changing a cost that is in use, and terms that users write."""

import copy
import pickle

import numpy as np
import pytest
from support.measures import error
from support.robots import PENDULUM

import iddp_gym as ig
from iddp_gym.costs import Bounds, Control, ControlRate, JointPositions, Residual, State, Term
from iddp_gym.costs.cost import BoundCost

DYNAMICS = ig.RobotDynamics(ig.load_model(PENDULUM))
STATES, CONTROLS = np.array([[1.0, 2, 0, 0], [1.0, 2, 0, 0]]), np.ones((1, 2))


def costs(bound):
    return bound.stage_costs(*bound.samples(STATES, CONTROLS, np.zeros(2), 0)).tolist()


def reaching():
    goal = JointPositions(["shoulder", "elbow"], [0.0, 0.0], name="reach")
    return goal, BoundCost(ig.Cost([goal], [goal.scaled(10)]), DYNAMICS)


def test_update_changes_the_final_copy_too_and_leaves_the_users_term():
    goal, bound = reaching()
    bound.update("reach", target=(1, 0))
    assert costs(bound) == [4, 40]
    bound.update("reach", weights=(0, 2))
    assert costs(bound) == [8, 80]
    bound.update("reach", target=[[1, 1], [1, 2]])
    assert costs(bound) == [2, 0]
    for twin in (copy.deepcopy(bound), pickle.loads(pickle.dumps(bound))):
        twin.refresh()
        assert costs(twin) == [2, 0]
    assert goal.target.tolist() == [0, 0] and not bound.refresh()


def test_a_separate_final_term_keeps_its_proportions():
    bound = BoundCost(ig.Cost([State(0, (1, 2, 0, 0))], [State(0, (10, 100, 0, 0))]), DYNAMICS)
    bound.update("state", weights=(3, 1, 0, 0), target=(0, 1, 0, 0))
    assert costs(bound) == [4, 80]


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("grasp", {"target": 0}, "unknown term 'grasp'; valid: reach"),
        ("reach", {"target": 1, "weights": -1}, "weights must not be negative"),
        ("reach", {"target": (1, 2, 3)}, "2 numbers"),
        ("reach", {"target": np.nan}, "finite"),
        ("reach", {"height": 1}, "valid: .*joints"),
        ("reach", {"target": 1, "joints": "wrist"}, "unknown joint 'wrist'"),
    ],
)
def test_a_bad_update_changes_nothing(name, changes, message):
    bound = reaching()[1]
    with pytest.raises(ValueError, match=message):
        bound.update(name, **changes)
    assert costs(bound) == [5, 50]


def test_a_name_that_two_terms_share_is_refused():
    with pytest.raises(ValueError, match="several terms"):
        BoundCost(ig.Cost([Control(), Control()]), DYNAMICS).update("control", weights=2)


def test_edits_of_a_term_take_effect():
    goal, bound = reaching()
    goal.target = [1, 0]
    assert bound.refresh() and costs(bound) == [4, 40]
    bound.update("reach", weights=2)
    goal.target[1] = 1
    assert bound.refresh() and costs(bound) == [2, 20]
    bound.update("reach", target=0)
    goal.target = np.array([1.0, 2.0])
    assert bound.refresh() and costs(bound) == [0, 0]
    goal.weights = -1
    with pytest.raises(ValueError, match="negative"):
        bound.refresh()


def test_edits_of_a_cost_and_of_an_inner_term_take_effect():
    inner = JointPositions("elbow")
    cost = ig.Cost([Bounds(inner, upper=1)])
    bound = BoundCost(cost, DYNAMICS)
    inner.target = -1.0
    assert bound.refresh() and costs(bound) == [4, 0]
    cost.final = [State(0)]
    assert bound.refresh() and costs(bound) == [4, 5]


def test_each_row_can_have_a_target_of_its_own():
    bound = reaching()[1]
    running = bound.samples(np.tile(STATES, (2, 1))[:3], np.ones((2, 2)), np.zeros(2), 0)[0]
    assert bound.running_terms(running, {"reach": np.array([[1, 2], [0, 1]])})[
        "reach"
    ].tolist() == [0, 2]


def test_a_residual_follows_an_array_that_it_reads_and_says_what_is_cheaper():
    goal = np.zeros(2)
    bound = BoundCost(ig.Cost([Residual(lambda x, u: x[:2] - goal)]), DYNAMICS)
    goal[0] = 1
    with pytest.warns(UserWarning, match=r"reads goal.*parameters="):
        assert bound.refresh()
    assert costs(bound) == [4, 0]


def test_a_residuals_parameters_change_in_place():
    bound = BoundCost(ig.Cost([Residual(lambda x, u, p: x[:2] - p, parameters=(0, 0))]), DYNAMICS)
    term = bound.term("residual")
    bound.update("residual", parameters=(1, 1))
    assert costs(bound) == [1, 0] and bound.term("residual") is term


def test_a_residual_that_wakes_up_is_differentiated_there():
    term = Residual(lambda x, u: x[0] + max(x[1] - 1, 0.0) * u[1]).bind(DYNAMICS)
    states = np.array([[0.0, 0, 0, 0], [0, 3, 0, 0], [0, 0, 0, 0]])
    samples = BoundCost(ig.Cost(), DYNAMICS).samples(states, np.full((2, 2), 0.5), np.zeros(2), 0)[
        0
    ]
    assert error(term.jacobians(samples)[:, 0], [[1, 0, 0, 0, 0, 0], [1, 0.5, 0, 0, 0, 2]]) < 1e-9


@pytest.mark.filterwarnings("ignore::iddp_gym.SlowFunctionWarning")
def test_an_error_in_a_residual_reaches_its_caller():
    def fussy(x, u):
        return {0.5: 0.0}[x[0]] + float(repr(1.0))

    with pytest.raises(KeyError):
        costs(BoundCost(ig.Cost([Residual(fussy)]), DYNAMICS))
    with pytest.raises(ValueError, match="same size"):
        costs(BoundCost(ig.Cost([Residual(lambda x, u: x[x < 1])]), DYNAMICS))


@pytest.mark.parametrize("wrap", [lambda term: term, lambda term: Bounds(term, 0, 0)])
def test_held_controls_cost_the_same_rate_at_any_stride(wrap):
    held, totals = np.random.default_rng(0).normal(size=(5, 2)), []
    for stride in (1, 2, 4):
        controls = held.repeat(4 // stride, axis=0)
        bound = BoundCost(ig.Cost([wrap(ControlRate())]), DYNAMICS, stride)
        samples = bound.samples(np.zeros((len(controls) + 1, 4)), controls, np.zeros(2), 0)
        totals.append(bound.stage_costs(*samples).sum())
    assert totals == pytest.approx([np.sum(np.diff(held, axis=0, prepend=0) ** 2)] * 3)


class Product(Term):
    default_name, linear = "product", False

    def __init__(self, target):
        super().__init__(1.0, None, None)
        self.target = target

    def _attach(self, dynamics):
        self.size, self.columns = 1, np.array([0, 1])

    def residuals(self, samples):
        return samples.states[:, :1] * samples.states[:, 1:2] - self.target

    def jacobians(self, samples):
        return samples.states[:, None, 1::-1]


class Doubled(JointPositions):
    def residuals(self, samples):
        return 2 * super().residuals(samples)

    def jacobians(self, samples):
        return 2 * np.eye(self.size)[None]


class Surcharged(Control):
    def add_costs(self, samples, costs):
        super().add_costs(samples, costs)
        costs += 100


def test_users_subclasses_work_beside_compiled_terms():
    terms = [Product(5.0), Doubled("elbow"), Surcharged(), Bounds(Product(5.0), lower=-1)]
    bound = BoundCost(ig.Cost(terms), DYNAMICS)
    assert costs(bound) == [9 + 16 + 102 + 4, 0]
    bound.update("product", target=2.0)
    assert costs(bound) == [16 + 102 + 4, 0]
    cost = ig.Cost([Control(1e-7)], [Product(0.1)])
    plan = ig.solve(ig.Problem(DYNAMICS, cost, [0.2, 0.2, 0, 0], 30), "ddp")
    assert plan.states[-1, 0] * plan.states[-1, 1] == pytest.approx(0.1, abs=1e-3)


def test_a_subclass_with_a_wrong_shape_is_refused():
    wrong = Product(np.zeros(3))
    with pytest.raises(ValueError, match=r"'product' must have shape \(1, 1\)"):
        costs(BoundCost(ig.Cost([wrong]), DYNAMICS))
