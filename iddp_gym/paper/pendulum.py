"""The paper's swing-up: joint limits, no torque limit, a final posture and a running torque.

The paper gives no weights and no stopping rule. These serve every variant alike.
"""

import functools
import time
from typing import Any

import numpy as np

from iddp_gym.costs import Control, State
from iddp_gym.costs.cost import Cost
from iddp_gym.dynamics.contact_laws import SoftContact
from iddp_gym.dynamics.load import load_model
from iddp_gym.dynamics.robot import RobotDynamics
from iddp_gym.dynamics.robot_model import RobotModel
from iddp_gym.paper.records import record_of
from iddp_gym.planners.problem import Problem
from iddp_gym.planners.solve import solve
from iddp_gym.support.jobs import Result
from iddp_gym.tasks.builtin.pendulum import GOAL
from iddp_gym.tasks.builtin.robots import shipped_robot

TOLERANCE = 1e-6
MAX_ITERATIONS = 500
# Without torque limits, an undamped first step flails the pendulum against its joint limit.
FIRST_REGULARIZATION = 1e6  # times the timestep, as the running weight is
METHOD_NAMES = {"ilqr": "iLQR", "ddp": "DDP"}
_LAW = SoftContact(R=1.0, h=0.01)  # h stays fixed, so that every timestep has the same physics


@functools.cache
def unlimited_pendulum() -> RobotModel:
    mj = load_model(shipped_robot("double_pendulum").mujoco).mujoco
    mj.actuator_ctrllimited[:] = False
    return load_model(mj)


def swing_up_problem(
    integrator: str, x0: Any = (0.0, 0.0, 0.0, 0.0), timestep: float = 0.01, steps: int = 500
) -> Problem:
    dynamics = RobotDynamics(unlimited_pendulum(), timestep, integrator, _LAW)
    cost = Cost([Control(10.0 * timestep)], [State(GOAL, (1000.0, 1000.0, 100.0, 100.0))])
    return Problem(dynamics, cost, x0, steps)


def swing_up(
    integrator: str,
    method: str,
    derivatives: str = "inverse",
    iterations: int = MAX_ITERATIONS,
    labels: dict[str, Any] | None = None,
    **problem: Any,
) -> Result:
    """One solve from zero torques, with `labels` added to its record."""
    posed = swing_up_problem(integrator, **problem)
    began = time.perf_counter()
    damping = FIRST_REGULARIZATION * (posed.dynamics.dt or 0.0)
    plan = solve(
        posed,
        method,
        iterations,
        derivatives=derivatives,
        tolerance=TOLERANCE,
        regularization=damping,
    )
    seconds = time.perf_counter() - began
    upright = bool(plan.cost < np.inf and np.abs(plan.states[-1, :2] - GOAL[:2]).max() < 0.1)
    return (labels or {}) | record_of(plan) | {"seconds": seconds, "upright": upright}
