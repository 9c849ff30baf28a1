"""The system that an environment steps, which may differ from the model that a planner is given."""

import dataclasses
from typing import Any

from iddp_gym.dynamics.loading.names import name_of
from iddp_gym.dynamics.loading.tree import FREE_JOINT, SLIDE_JOINT
from iddp_gym.dynamics.mujoco_dynamics import MujocoDynamics
from iddp_gym.dynamics.robot import RobotDynamics
from iddp_gym.dynamics.robot_model import RobotModel, alter
from iddp_gym.support import checks
from iddp_gym.tasks.push import Push
from iddp_gym.tasks.task import Task

PHYSICS = ("iddp", "mujoco")
_MOST = 1e6


def disturb(
    task: Task,
    physics: str = "iddp",
    mass_scale: float = 1.0,
    friction: float | None = None,
    push: Any = None,
) -> Task:
    """The task with the plant's dynamics and disturbance in place of the nominal ones."""
    if not isinstance(task, Task):
        raise ValueError(f"task must be an ig.Task, got {task!r}")
    checks.choice("physics", physics, PHYSICS)
    if not 1.0 / _MOST <= checks.positive("mass_scale", mass_scale) <= _MOST:
        raise ValueError(
            f"mass_scale must lie within the limits {1 / _MOST:g} and {_MOST:g}, got {mass_scale}"
        )
    if friction is not None and checks.nonnegative("friction", friction) > _MOST:
        raise ValueError(f"friction must not exceed the limit of {_MOST:g}, got {friction}")
    altered = mass_scale != 1.0 or friction is not None
    if physics == "iddp" and not altered and push is None:
        return task
    plant = task.dynamics
    if not isinstance(plant, RobotDynamics | MujocoDynamics):
        raise ValueError("physics, mass_scale, friction and push need a robot's dynamics")
    if altered and isinstance(plant.model, RobotModel):
        plant = plant.replace(model=plant.model.altered(mass_scale, friction))
    elif altered:
        plant = plant.replace(model=alter(plant.model, mass_scale, friction))
    if physics == "mujoco":
        plant = MujocoDynamics(plant.model, plant.timestep, plant.substeps)
    if push is None:
        return dataclasses.replace(task, dynamics=plant)
    disturbance, seconds = _push(task, plant, push), task.steps * plant.dt
    if disturbance.start[0] >= seconds:
        raise ValueError(
            f"push={push!r} would come after {disturbance.start[0]:g} s, but an episode lasts "
            f"{seconds:g} s. Give the task a Push with an earlier start."
        )
    return dataclasses.replace(task, dynamics=plant, disturbance=disturbance)


def _push(task: Task, plant: RobotDynamics | MujocoDynamics, force: Any) -> Push:
    if isinstance(task.disturbance, Push):
        return dataclasses.replace(task.disturbance, force=force)
    mj: Any = plant.mujoco
    if int(mj.jnt_type[0]) not in (SLIDE_JOINT, FREE_JOINT):
        raise ValueError(f"push={force!r} needs a base that can slide, and this robot's is fixed")
    return Push(name_of(mj, "joint", 0), force)
