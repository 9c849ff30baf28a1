"""A MuJoCo model's bodies, joints and actuators as the engine's links."""

from typing import Any, NamedTuple

import mujoco
import numpy as np
from numpy.typing import NDArray

from iddp_gym.engine.model import ACTUATOR, BALL, DOF, HINGE, LINK, SLIDE
from iddp_gym.support.types import Array, Indices, Records

FREE_JOINT = int(mujoco.mjtJoint.mjJNT_FREE)
BALL_JOINT = int(mujoco.mjtJoint.mjJNT_BALL)
SLIDE_JOINT = int(mujoco.mjtJoint.mjJNT_SLIDE)
HINGE_JOINT = int(mujoco.mjtJoint.mjJNT_HINGE)
UNLIMITED = (-np.inf, np.inf)


class Tree(NamedTuple):
    links: Records
    dofs: Records
    moves: NDArray[np.bool_]
    body_links: Indices  # the link that each body is welded to
    body_poses: Array  # (bodies, 4, 4): each body's frame in that link


def disabled(mj: mujoco.MjModel, *flags: str) -> bool:
    return any(
        mj.opt.disableflags & int(getattr(mujoco.mjtDisableBit, f"mjDSBL_{flag}")) for flag in flags
    )


def pose(position: Any, quaternion: Any = (1.0, 0.0, 0.0, 0.0)) -> Array:
    rotation = np.zeros(9)
    mujoco.mju_quat2Mat(rotation, np.asarray(quaternion, dtype=float))
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = rotation.reshape(3, 3), position
    return matrix


def build_tree(mj: mujoco.MjModel) -> Tree:
    links = np.zeros(1 + mj.njnt + 3 * int((mj.jnt_type == FREE_JOINT).sum()), LINK)
    body_links, body_poses = np.zeros(mj.nbody, np.int64), np.tile(np.eye(4), (mj.nbody, 1, 1))
    last = 0
    for body in range(1, mj.nbody):
        parent = body_links[mj.body_parentid[body]]
        body_pose = body_poses[mj.body_parentid[body]] @ pose(mj.body_pos[body], mj.body_quat[body])
        for joint in range(mj.body_jntadr[body], mj.body_jntadr[body] + mj.body_jntnum[body]):
            if mj.jnt_type[joint] == FREE_JOINT:  # its coordinates are the pose itself
                body_pose = np.eye(4)
            for kind, offset, frame in _joint_parts(mj, joint):
                last += 1
                _fill_link(links[last], mj, joint, kind, offset, body_pose @ frame)
                links[last].parent = parent
                parent, body_pose = last, np.linalg.inv(frame)
        body_links[body], body_poses[body] = parent, body_pose
    for index in range(1, len(links)):
        _weld_masses(links[index], mj, np.flatnonzero(body_links == index), body_poses)

    dofs, moves = _build_dofs(mj), np.zeros((len(links), mj.nv), bool)
    for index, link in enumerate(links[1:], start=1):
        moves[index] = moves[link.parent]
        moves[index, link.first_dof : link.end_dof] = True
        dofs["link"][link.first_dof : link.end_dof] = index
    return Tree(links, dofs, moves, body_links, body_poses)


def _joint_parts(mj: mujoco.MjModel, joint: int) -> list[tuple[int, int, Array]]:
    """Each link of a joint: its kind, its place among the joint's coordinates, and its frame."""
    kind, anchor = int(mj.jnt_type[joint]), mj.jnt_pos[joint]
    if kind == FREE_JOINT:
        slides = [(SLIDE, k, _frame_along(np.zeros(3), np.eye(3)[k])) for k in range(3)]
        return [*slides, (BALL, 3, np.eye(4))]
    if kind == BALL_JOINT:
        return [(BALL, 0, pose(anchor))]
    return [(SLIDE if kind == SLIDE_JOINT else HINGE, 0, _frame_along(anchor, mj.jnt_axis[joint]))]


def _frame_along(origin: Array, z: Array) -> Array:
    x = np.cross(np.eye(3)[np.argmin(np.abs(z))], z)
    x /= np.linalg.norm(x)
    frame = pose(origin)
    frame[:3, :3] = np.column_stack([x, np.cross(z, x), z])
    return frame


def _fill_link(
    link: Any, mj: mujoco.MjModel, joint: int, kind: int, offset: int, frame: Array
) -> None:
    at = mj.jnt_qposadr[joint] + offset
    link.joint, link.qpos, link.first_dof = kind, at, mj.jnt_dofadr[joint] + offset
    link.end_dof = link.first_dof + (3 if kind == BALL else 1)
    link.rotation, link.position = frame[:3, :3].T.ravel(), frame[:3, 3]
    link.reference = 0.0 if mj.jnt_type[joint] == FREE_JOINT else mj.qpos0[at]
    link.stiffness = 0.0 if disabled(mj, "SPRING") else mj.jnt_stiffness[joint]
    link.rest = mj.qpos_spring[at : at + 4] if kind == BALL else mj.qpos_spring[at]


def _weld_masses(link: Any, mj: mujoco.MjModel, bodies: Indices, body_poses: Array) -> None:
    link.mass = mj.body_mass[bodies].sum()
    if link.mass == 0.0:
        return
    frames = np.array([body_poses[b] @ pose(mj.body_ipos[b], mj.body_iquat[b]) for b in bodies])
    link.centre = mj.body_mass[bodies] @ frames[:, :3, 3] / link.mass
    inertia = np.zeros((3, 3))
    for body, frame in zip(bodies, frames, strict=True):
        axes, arm = frame[:3, :3], frame[:3, 3] - link.centre
        inertia += axes * mj.body_inertia[body] @ axes.T
        inertia += mj.body_mass[body] * (arm @ arm * np.eye(3) - np.outer(arm, arm))
    link.inertia = inertia[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]


def _build_dofs(mj: mujoco.MjModel) -> Records:
    dofs: Records = np.zeros(mj.nv, DOF)
    joints = mj.dof_jntid
    dofs["parent"], dofs["armature"] = mj.dof_parentid, mj.dof_armature
    dofs["damping"] = 0.0 if disabled(mj, "DAMPER") else mj.dof_damping
    limited = mj.jnt_actfrclimited[joints, None]
    dofs["force_range"] = np.where(limited, mj.jnt_actfrcrange[joints], UNLIMITED)
    tree_sizes = np.bincount(mj.dof_treeid)[mj.dof_treeid]
    dofs["loose"] = (mj.jnt_type[joints] == FREE_JOINT) & (tree_sizes == 6)
    return dofs


def build_actuators(mj: mujoco.MjModel) -> Records:
    actuators = np.zeros(mj.nu, ACTUATOR)
    for k, motor in enumerate(actuators):
        joint, gear = mj.actuator_trnid[k, 0], mj.actuator_gear[k]
        motor.qpos, motor.first_dof, motor.gear = mj.jnt_qposadr[joint], mj.jnt_dofadr[joint], gear
        motor.end_dof = motor.first_dof + (mj.dof_jntid == joint).sum()
        motor.force_range = UNLIMITED
        group = int(mj.actuator_group[k])
        if disabled(mj, "ACTUATION") or (0 <= group <= 30 and mj.opt.disableactuator >> group & 1):
            continue
        motor.gain = mj.actuator_gainprm[k, 0]
        if mj.actuator_biastype[k] == int(mujoco.mjtBias.mjBIAS_AFFINE):
            bias = mj.actuator_biasprm[k, :3] * (1.0, gear[0], gear[0])
            motor.offset, motor.position_gain, motor.velocity_gain = bias
        if mj.actuator_forcelimited[k]:
            motor.force_range = mj.actuator_forcerange[k]
    return actuators


def control_range(mj: mujoco.MjModel) -> Array:
    limited = mj.actuator_ctrllimited[:, None] & (not disabled(mj, "CLAMPCTRL"))
    return np.ascontiguousarray(np.where(limited, mj.actuator_ctrlrange, UNLIMITED).T)


def quaternion_starts(mj: mujoco.MjModel) -> Indices:
    turning = (mj.jnt_type == FREE_JOINT) | (mj.jnt_type == BALL_JOINT)
    return np.array((mj.jnt_qposadr + 3 * (mj.jnt_type == FREE_JOINT))[turning], np.int64)
