"""A stiff system on which explicit Euler blows up, planned with backward Euler.

A mass is driven through a valve that follows its command in a millisecond; the step is 20 ms.
"""

import numpy as np

import iddp_gym as ig

STEP, VALVE_SECONDS = 0.02, 0.001


def explicit(x_next, x, u):
    rate = np.array([x[1], x[2] - np.sin(x[0]), (u[0] - x[2]) / VALVE_SECONDS])
    return x_next - x - STEP * rate


def implicit(x_next, x, u):
    rate = np.array([x_next[1], x_next[2] - np.sin(x_next[0]), (u[0] - x_next[2]) / VALVE_SECONDS])
    return x_next - x - STEP * rate


cost = ig.Cost([ig.costs.Control(0.01)], [ig.costs.State([1.0, 0.0, 0.0], [1000, 100, 0])])
plans = {}
for g in (explicit, implicit):
    dynamics = ig.ImplicitDynamics(g, nx=3, nu=1, limits=(-2, 2))
    plans[g.__name__] = plan = ig.solve(ig.Problem(dynamics, cost, [0.0, 0.0, 0.1], horizon=150))
    print(f"{g.__name__}: cost {plan.cost:.4g}; {plan.status}")
