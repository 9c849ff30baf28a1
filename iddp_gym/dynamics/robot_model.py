"""The robot that `load_model` returns."""

import copy

import mujoco
import numpy as np

from iddp_gym.dynamics.loading.candidates import PLANE, find_contacts, find_joint_constraints
from iddp_gym.dynamics.loading.names import index_of, name_of
from iddp_gym.dynamics.loading.pairs import Pair, colliding_pairs
from iddp_gym.dynamics.loading.support import check_size, check_support
from iddp_gym.dynamics.loading.tree import FREE_JOINT, build_tree
from iddp_gym.support import checks
from iddp_gym.support.types import Array


class RobotModel:
    """A robot that the engine can simulate. Treat it as read-only.

    Attributes:
        nq, nv, nu: the numbers of positions, speeds and controls.
        contact_names: the contact candidates, in the order of `Forces.contacts`.
        joint_names: the joints, in MuJoCo's order.
        mujoco: the compiled `mujoco.MjModel` that it was read from.
    """

    def __init__(self, mj: mujoco.MjModel, self_collision: bool = True) -> None:
        check_size(mj)
        self.mujoco, self._self_collision = mj, self_collision
        self.nq, self.nv, self.nu = int(mj.nq), int(mj.nv), int(mj.nu)
        pairs = [
            pair
            for pair in colliding_pairs(mj)
            if self_collision or not _within_one_robot(mj, pair)
        ]
        check_support(mj, pairs)
        self.tree = build_tree(mj)
        self.contacts = find_contacts(mj, self.tree, pairs)
        self.joint_constraints = list(find_joint_constraints(mj, self.tree))
        self.contact_names = self.contacts.names
        self.joint_names = tuple(name_of(mj, "joint", joint) for joint in range(mj.njnt))

    def __repr__(self) -> str:
        sizes = f"nq={self.nq}, nv={self.nv}, nu={self.nu}, contacts={len(self.contact_names)}"
        return f"RobotModel({sizes})"

    def rest_state(self) -> Array:
        """The model's reference pose `qpos0`, at rest."""
        return np.concatenate([self.mujoco.qpos0, np.zeros(self.nv)])

    def keyframe(self, name: str) -> Array:
        """The state stored in the MJCF's keyframe of this name."""
        key = index_of(self.mujoco, "key", name)
        return np.concatenate([self.mujoco.key_qpos[key], self.mujoco.key_qvel[key]])

    def altered(self, mass_scale: float = 1.0, friction: float | None = None) -> "RobotModel":
        """A copy with every mass and inertia scaled, and one sliding friction everywhere."""
        return RobotModel(alter(self.mujoco, mass_scale, friction), self._self_collision)


def _within_one_robot(mj: mujoco.MjModel, pair: Pair) -> bool:
    """A bolted-down robot has its base in the world, where only planes are not its own."""
    roots = mj.body_rootid[mj.geom_bodyid[[pair.first, pair.second]]]
    bolted = roots.min() == 0 and FREE_JOINT not in mj.jnt_type[mj.jnt_bodyid == roots.max()]
    return bool(mj.geom_type[pair.first] != PLANE and (roots[0] == roots[1] or bolted))


def alter(original: mujoco.MjModel, mass_scale: float, friction: float | None) -> mujoco.MjModel:
    mj = copy.copy(original)
    if checks.positive("mass_scale", mass_scale) != 1.0:
        mj.body_mass[:] *= mass_scale
        mj.body_inertia[:] *= mass_scale
        mujoco.mj_setConst(mj, mujoco.MjData(mj))
    if friction is not None:
        mj.geom_friction[:, 0] = mj.pair_friction[:, :2] = checks.nonnegative("friction", friction)
    return mj
