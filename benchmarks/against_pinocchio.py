"""The derivatives of the rigid-body inverse dynamics, beside Pinocchio's."""

from collections.abc import Iterator

import numpy as np
import pinocchio as pin
from arms import arm, pinocchio_model
from harness import Row, interleaved, require_agreement, timed

import iddp_gym as ig

POINTS = 500


def sides(joints: int) -> tuple:
    model = arm(joints)
    dynamics, robot = ig.RobotDynamics(model), pinocchio_model(model.mujoco)
    data = robot.createData()
    q, v, a = np.random.default_rng(0).normal(size=(3, POINTS, joints))
    states, points = np.hstack([q, v]), list(zip(q, v, a, strict=True))

    def theirs() -> None:
        for point in points:
            pin.computeRNEADerivatives(robot, data, *point)

    theirs()
    expected = np.hstack([data.dtau_dq, data.dtau_dv, np.triu(data.M) + np.triu(data.M, 1).T])
    require_agreement("derivatives", dynamics.linearize_inverse(states, a)[-1], expected, 1e-10)
    return timed(lambda: dynamics.linearize_inverse(states, a), POINTS), timed(theirs, POINTS)


def rows() -> Iterator[Row]:
    # A one-joint call is nearly all Python's overhead, which is taken off Pinocchio's side.
    overhead = sides(1)[1]
    for joints in (6, 18, 30):
        ours, theirs, empty = interleaved(*sides(joints), overhead)
        yield f"Inverse-dynamics derivatives, {joints} joints", ours, theirs - empty, 1
