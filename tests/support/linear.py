"""A linear-quadratic problem, built through the public interface and also written out densely."""

import numpy as np

import iddp_gym as ig

# Two masses on springs; under semi-implicit Euler the step is exactly linear.
SPRINGS = """
<mujoco><option timestep="0.05" gravity="0 0 0"/><worldbody>
  <body><joint name="a" type="slide" axis="1 0 0" stiffness="3" damping="0.2"/>
      <geom size="0.1" mass="1" contype="0" conaffinity="0"/>
    <body><joint name="b" type="slide" axis="1 0 0" stiffness="5"/>
      <geom size="0.1" mass="2" contype="0" conaffinity="0"/></body>
  </body></worldbody>
  <actuator><motor joint="a" {limits}/><motor joint="b" gear="2" {limits}/></actuator></mujoco>"""
Q, R, FINAL = np.array([1.0, 2.0, 0.1, 0.3]), np.array([0.1, 0.05]), np.array([30.0, 20, 5, 5])
X0, HORIZON = np.array([1.0, -0.5, 0.3, 0.0]), 25


def matrices():
    h, inverse_mass = 0.05, np.linalg.inv([[3.0, 2.0], [2.0, 2.0]])
    speeds = np.hstack([-h * inverse_mass * (3, 5), np.eye(2) - h * inverse_mass * (0.2, 0)])
    push = h * inverse_mass * (1, 2)
    return np.vstack([np.eye(2, 4) + h * speeds, speeds]), np.vstack([h * push, push])


def problem(limit=None, extra=(), **keywords):
    limits = f'ctrlrange="{-limit} {limit}"' if limit else ""
    dynamics = ig.RobotDynamics(ig.load_model(SPRINGS.format(limits=limits)))
    running = [ig.costs.State(np.zeros(4), Q), ig.costs.Control(R), *extra]
    return ig.Problem(
        dynamics, ig.Cost(running, [ig.costs.State(0, FINAL)]), X0, HORIZON, **keywords
    )


def least_squares(x0=X0):
    """(G, b) such that the cost is |G u - b|², for all the controls in one vector."""
    A, B = matrices()
    response, free, rows, targets = np.zeros((4, 2 * HORIZON)), x0, [], []
    for k in range(HORIZON + 1):
        root = np.sqrt(Q if k < HORIZON else FINAL)
        rows.append(root[:, None] * response)
        targets.append(-root * free)
        response, free = A @ response + B @ np.eye(2, 2 * HORIZON, 2 * k), A @ free
    rows.append(np.diag(np.tile(np.sqrt(R), HORIZON)))
    return np.vstack(rows), np.concatenate([*targets, np.zeros(2 * HORIZON)])
