"""The tree of links of any dynamics that has a MuJoCo model."""

from typing import Any

from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.dynamics.loading.tree import Tree, build_tree
from iddp_gym.dynamics.mocap import Mocap
from iddp_gym.dynamics.robot_model import RobotModel


def tree_of(dynamics: Dynamics) -> tuple[Tree, Mocap]:
    model: Any = getattr(dynamics, "model", None)
    if isinstance(model, RobotModel):
        return model.tree, model.mocap
    return build_tree(dynamics.mujoco), dynamics.mocap or Mocap(dynamics.mujoco)
