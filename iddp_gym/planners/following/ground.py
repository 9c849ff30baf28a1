"""Where on the ground a robot is, and which way it faces: what a cycle may leave free."""

import mujoco
import numpy as np

from iddp_gym.costs.cost import BoundCost, Cost
from iddp_gym.costs.term import Samples
from iddp_gym.motion.layout import Layout
from iddp_gym.motion.placement import Placement, place, placement_between
from iddp_gym.planners.following.frames import robot_of
from iddp_gym.support.types import Array
from iddp_gym.tasks.task import Task

_PROBES = 4
_ACTIVATION = 0.1  # m/s
_EARTHS_GRAVITY = 9.81
_ARMATURE = 0.01  # the share that counts, so that a massless link has some inertia
_LEAST_REACH = 0.1  # of the robot's size: how far a joint's turn is taken to move its limb


class Ground:
    """A place or a heading is free if the task's cost and constraints do not depend on it.

    Attributes:
        travel: the tangent coordinates of the free places; `entries` has them in the state.
        forward: how far along x each of those moves the robot.
        turns: whether the heading is free.
        spinning: the tangent coordinates of hinges with no limit, which count modulo a turn.
        trunk: the degrees of freedom that carry the whole robot.
        inertia: each degree of freedom's, as a share of the robot's mass, and without armature.
        reach: about how many metres a unit of each moves the robot or its limb.
        gravity: its size; the Earth's if there is none.
    """

    def __init__(self, task: Task) -> None:
        robot = robot_of(task.dynamics)
        self.robot, self.layout = robot, (layout := Layout(robot.model.mujoco))
        self.space, mj, self._task = robot.space, layout.mj, task
        self._data = mujoco.MjData(mj)
        axes = {int(mj.jnt_dofadr[j]): layout.rest.xaxis[j] for j in layout.root_slides()}
        if layout.base is not None:
            axes |= dict(enumerate(np.eye(3), int(mj.jnt_dofadr[layout.base])))
        states = self._probes()
        steps = np.eye(self.space.tangent_size) * layout.size
        free = [
            dof
            for dof, axis in axes.items()
            if abs(axis[2]) < 1e-6 and self._same(states, self.space.integrate(states, steps[dof]))
        ]
        self.travel = np.array(free, np.int64)
        self.entries = np.array([self.space.position_of(dof) for dof in free], np.int64)
        self.forward = np.array([axes[dof][0] for dof in free])
        self.turns = layout.base is not None and self._same(states, self.turned(states, 1.0))
        self.spinning = mj.jnt_dofadr[layout.hinges[mj.jnt_limited[layout.hinges] == 0]]
        roots = mj.dof_bodyid[list(axes)]
        self.trunk = np.flatnonzero(np.isin(mj.dof_bodyid, roots))
        self.gravity = float(np.linalg.norm(mj.opt.gravity)) or _EARTHS_GRAVITY
        mass = mj.body_mass[layout.bodies].sum()
        inertia = np.diag(robot.mass_matrix(robot.model.rest_state()))
        self.inertia = (inertia - (1.0 - _ARMATURE) * mj.dof_armature) / mass
        slides = mj.jnt_type[mj.dof_jntid] == int(mujoco.mjtJoint.mjJNT_SLIDE)
        self.reach = np.sqrt(self.inertia + np.where(slides, 1.0, layout.size**2) * _LEAST_REACH**2)

    def sizes(self, moment: float) -> Array:
        """A unit of each tangent coordinate as a speed. A distance counts as if run in `moment`."""
        activations = np.full(self.layout.mj.na, _ACTIVATION)
        return np.r_[self.reach / moment, np.sqrt(self.inertia), activations]

    def difference(self, end: Array, start: Array) -> Array:
        """Row by row, with no regard to the free places or to whole turns."""
        change = self.space.difference(end, start)
        change[..., self.travel] = 0.0
        change[..., self.spinning] -= (
            2.0 * np.pi * np.rint(change[..., self.spinning] / (2 * np.pi))
        )
        return change

    def turned(self, states: Array, yaw: float) -> Array:
        """Rows of states, about the vertical through the origin."""
        mj, turned = self.layout.mj, states.copy()
        turn = Placement(yaw, np.zeros(2), np.zeros(mj.nq))
        place(self.layout, turn, np.ones(len(states)), turned[:, : mj.nq], turned[:, mj.nq :])
        return turned

    def turning(self, yaw: float) -> Array:
        """The matrix by which `turned` changes the difference between two states."""
        matrix, (cos, sin) = np.eye(self.space.tangent_size), (np.cos(yaw), np.sin(yaw))
        for first in self.layout.mj.jnt_dofadr[self.layout.free]:
            for at in (first, self.robot.nv + first):
                matrix[at : at + 2, at : at + 2] = (cos, -sin), (sin, cos)
        return matrix

    def yaw_between(self, start: Array, end: Array) -> float:
        """The turn that makes one state face as the other does; 0 if the heading is not free."""
        nq = self.layout.mj.nq
        return placement_between(self.layout, start[:nq], end[:nq]).yaw if self.turns else 0.0

    def bearings(self, states: Array) -> Array:
        """For each row, the trunk's height in the robot's sizes, and which way is up for it."""
        mj, found = self.layout.mj, np.zeros((len(states), 4))
        body = mj.dof_bodyid[self.trunk[0]] if len(self.trunk) else 0
        for row, x in zip(found, states, strict=True):
            self._data.qpos = x[: mj.nq]
            mujoco.mj_kinematics(mj, self._data)
            row[0], row[1:] = self._data.xpos[body, 2] / self.layout.size, self._data.xmat[body, 6:]
        return found

    def _probes(self) -> Array:
        rng = np.random.default_rng(0)
        changes = 0.1 * rng.normal(size=(_PROBES, self.space.tangent_size))
        return self.space.integrate(self._task.draw_start(rng), changes)

    def _same(self, states: Array, others: Array) -> bool:
        task = self._task
        terms = [*task.cost.running, *(each.term for each in task.constraints)]
        cost, controls = (
            BoundCost(Cost(terms), task.dynamics),
            np.zeros((_PROBES, task.dynamics.nu)),
        )
        first, second = (
            list(cost.running_terms(Samples(x, controls, controls, np.arange(_PROBES))).values())
            for x in (states, others)
        )
        return bool(np.allclose(first, second, rtol=1e-7, atol=1e-9))
