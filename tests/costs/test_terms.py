import mujoco
import numpy as np
import pytest
from support.measures import error, moved
from support.oracle import load_state
from support.robots import PENDULUM, random_state, random_tree

import iddp_gym as ig
from iddp_gym.costs import (
    BodyAxis,
    Bounds,
    CenterOfMass,
    Control,
    ControlRate,
    JointPositions,
    JointSpeeds,
    Residual,
    SitePosition,
    SmoothAbs,
    State,
)
from iddp_gym.costs.cost import BoundCost

DYNAMICS = ig.RobotDynamics(ig.load_model(random_tree(1)))
RNG = np.random.default_rng(0)
(X, U), (GOAL, PREVIOUS) = random_state(DYNAMICS, RNG), random_state(DYNAMICS, RNG)
DATA = load_state(DYNAMICS.mujoco, X)
mujoco.mj_forward(DYNAMICS.mujoco, DATA)
NQ, NV = DYNAMICS.nq, DYNAMICS.nv
OFFSET = np.concatenate([np.zeros(NV), X[NQ:] - GOAL[NQ:]])
mujoco.mj_differentiatePos(DYNAMICS.mujoco, OFFSET[:NV], 1.0, GOAL[:NQ], X[:NQ])
WEIGHTS = RNG.uniform(0, 2, 2 * NV)
SITE = DATA.site_xpos[0]

TERMS = {
    "state": (lambda: State(GOAL, WEIGHTS), WEIGHTS @ OFFSET**2),
    "control": (lambda: Control(2.0, 0.5), 2 * np.sum((U - 0.5) ** 2)),
    "rate": (lambda: ControlRate(3.0), 3 * np.sum((U - PREVIOUS) ** 2)),
    "site": (
        lambda: SitePosition("mark", (1, 2, 3), (1, 0, 2)),
        (1, 0, 2) @ (SITE - (1, 2, 3)) ** 2,
    ),
    "centre": (lambda: CenterOfMass(1.0), np.sum((DATA.subtree_com[1] - 1) ** 2)),
    "balance": (
        lambda: CenterOfMass(relative_to=["mark", "base"]),
        np.sum((DATA.subtree_com[1] - (SITE + DATA.xpos[1]) / 2) ** 2),
    ),
    "axis": (lambda: BodyAxis("base"), 2 - 2 * DATA.xmat[1, 8]),
    "positions": (
        lambda: JointPositions(["root", "j0"], 1.0),
        np.sum((X[:3] - 1) ** 2) + (DATA.joint("j0").qpos[0] - 1) ** 2,
    ),
    "speeds": (lambda: JointSpeeds("root", 1.0), np.sum((X[NQ : NQ + 6] - 1) ** 2)),
    "bounds": (
        lambda: Bounds(SitePosition("mark"), (2, -9, -9), (9, 9, -1), 4.0),
        4 * ((SITE[0] - 2) ** 2 + (SITE[2] + 1) ** 2),
    ),
    "smooth": (lambda: Control(2.0, norm=SmoothAbs(0.3)), 2 * np.sum(np.hypot(U, 0.3) - 0.3)),
    "own": (
        lambda: Residual(lambda x, u: np.array([x[4] * u[0], np.sin(x[-1])]), (1, 5)),
        (X[4] * U[0]) ** 2 + 5 * np.sin(X[-1]) ** 2,
    ),
}


def samples(cost, x, u):
    return cost.samples(np.array([x, x]), u[None], PREVIOUS, 0)


@pytest.mark.parametrize("name", TERMS)
def test_value_gradient_and_exact_hessian(name):
    build, expected = TERMS[name]
    cost = BoundCost(ig.Cost([build()]), DYNAMICS)
    nz = 2 * NV + DYNAMICS.nu

    def value(change):
        return cost.stage_costs(*samples(cost, *moved(DYNAMICS, X, U, change)))[0]

    assert value(np.zeros(nz)) == pytest.approx(expected, rel=1e-12)
    gradients, hessians = (
        np.ones((2, nz + cost.memory)),
        np.ones((2, nz + cost.memory, nz + cost.memory)),
    )
    cost.differentiate(*samples(cost, X, U), gradients, hessians, exact=True)
    assert (
        error(gradients[0, :nz], [(value(d) - value(-d)) / 2e-6 for d in 1e-6 * np.eye(nz)]) < 1e-7
    )
    directions = np.random.default_rng(1).normal(size=(8, nz))
    bends = [(value(d) - 2 * value(0 * d) + value(-d)) / 1e-8 for d in 1e-4 * directions]
    assert (
        error(np.einsum("ni,ij,nj->n", directions, hessians[0, :nz, :nz], directions), bends) < 1e-5
    )


def pendulum_costs(term, states, start_step=0):
    cost = BoundCost(ig.Cost([term]), ig.RobotDynamics(ig.load_model(PENDULUM)))
    states = np.array([*states, states[-1]], float)
    return cost.stage_costs(
        *cost.samples(states, np.zeros((len(states) - 1, 2)), np.zeros(2), start_step)
    )[:-1]


def test_only_the_named_hinges_wrap():
    costs = pendulum_costs(State([np.pi, 0, 0, 0], wrap=["shoulder"]), [[0.1 - 3 * np.pi, 7, 0, 0]])
    assert costs == pytest.approx([0.01 + 49])


def test_weights_may_vary_with_the_step():
    costs = pendulum_costs(State(0, [[1], [2], [3]]), [[1, 0, 0, 0]] * 3, start_step=1)
    assert costs.tolist() == [2, 3, 3]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Control(-1), "weights must not be negative, got -1"),
        (lambda: State([np.nan] * 4), "goal must be finite"),
        (lambda: State([0] * 3), r"goal must be .* 4 numbers.*\(3,\)"),
        (lambda: State(0, [1] * 5), "weights must be"),
        (lambda: State(0, wrap=["wrist"]), "valid: shoulder, elbow"),
        (lambda: SitePosition("toe"), "valid: tip"),
        (lambda: Bounds(Control(), 1, -1), "reversed"),
        (lambda: Control(norm="abs"), "SmoothAbs"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        pendulum_costs(build(), [[0] * 4])


def test_a_control_term_cannot_be_final():
    with pytest.raises(ValueError, match="running term"):
        BoundCost(ig.Cost(final=[Control()]), DYNAMICS)
