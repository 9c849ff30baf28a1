"""A pendulum under a variational integrator, swung up by the same solver and policy.

The state is (angle, momentum). The midpoint rule's discrete Lagrangian gives both momenta of a step
in terms of its two angles, which is an implicit system.
"""

import numpy as np

import iddp_gym as ig

STEP, GRAVITY = 0.05, 9.81


def g(x_next, x, u):
    speed = (x_next[0] - x[0]) / STEP
    impulse = 0.5 * STEP * (u[0] - GRAVITY * np.sin(0.5 * (x[0] + x_next[0])))
    return np.array([x[1] - (speed - impulse), x_next[1] - (speed + impulse)])


dynamics = ig.ImplicitDynamics(g, nx=2, nu=1, limits=(-5, 5), dt=STEP)

x, energies = np.array([2.0, 0.0]), []
for _ in range(5000):
    x = dynamics.step(x, [0.0])
    energies.append(0.5 * x[1] ** 2 - GRAVITY * np.cos(x[0]))
print(f"Over 250 s of free swing the energy stays within {np.ptp(energies):.3f} J.")

upright = ig.costs.State([np.pi, 0.0], [1.0, 0.1], wrap=[0])
task = ig.Task(
    dynamics,
    ig.Cost([upright, ig.costs.Control(0.01)], [upright.scaled(100)]),
    start=[0.0, 0.0],
    steps=120,
    success=lambda states: np.cos(states[-1, 0]) < -0.999,
    planner={"horizon": 50},
)
env = ig.TaskEnv(task)
results = ig.evaluate(ig.IDDPPolicy.from_env(env), env, seeds=[0])
print(results)
