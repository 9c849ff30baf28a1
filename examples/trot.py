"""A maker's quadruped trots in MuJoCo, at commands of m/s and rad/s that last 2 s each.

python examples/trot.py go2.xml 1,0 0.5,0.6 -0.5,0
"""

import sys

import mujoco
import numpy as np

import iddp_gym as ig
from iddp_gym.costs import BodyAxis, Control, FootSlip, Gait, JointPositions, JointSpeeds, Velocity

PLANNER = {"horizon": 10, "stride": 2, "substeps": 3, "softening": 0.3, "replan_every": 1}
PLANNER |= {"iterations": 1, "first_iterations": 10, "rivals": 0, "final_weight": 3.5}


def trotting(model):
    """The task, from the first keyframe. A foot is the lowest colliding geom at its corner."""
    mj, data = model.mujoco, mujoco.MjData(model.mujoco)
    mujoco.mj_resetDataKeyframe(mj, data, 0)
    mujoco.mj_forward(mj, data)
    parts = np.flatnonzero((mj.geom_contype > 0) & (mj.body_treeid[mj.geom_bodyid] == 0))
    parts = parts[np.argsort(data.geom_xpos[parts, 2])]
    corners = np.unique((data.geom_xpos[parts, :2] > data.qpos[:2]) @ (2, 1), return_index=True)
    feet = [f"geom:{mj.geom(part).name or f'geom {part}'}" for part in parts[corners[1]]]
    trunk, (root, *legs) = mj.body(mj.jnt_bodyid[0]).name, model.joint_names
    pose = [
        Velocity(f"body:{trunk}", 0, (11, 11, 2, 0.2, 0.2, 4), local=True, name="command"),
        JointPositions(root, data.qpos[:3], (0, 0, 600), name="height"),
        BodyAxis(trunk, weights=30),
        JointPositions(legs, data.qpos[7:], (5, 0.75, 0.75) * 4, name="posture"),
        Gait(feet, period=0.4, height=0.08, weights=600, sink=0.04),
        FootSlip(feet, weights=0.2),
    ]
    rest = (mj.actuator_biastype > 0) * data.actuator_length  # where a servo holds its joint
    effort = Control(12 / np.ptp(mj.actuator_ctrlrange, axis=1) ** 2, rest)
    cost = ig.Cost([*pose, effort, JointSpeeds(legs, weights=0.004)], final=pose)
    dynamics = ig.RobotDynamics.from_mujoco(model, substeps=round(0.01 / mj.opt.timestep))
    return ig.Task(dynamics, cost, np.r_[data.qpos, data.qvel, data.act], planner=PLANNER)


def trot(policy, data, speed, turn_rate, seconds=2.0):
    """Yields the speed and the turn rate after each control step."""
    policy.update("command", target=(speed, 0, 0, 0, 0, turn_rate))
    for _ in range(round(seconds / policy.task.dynamics.dt)):
        data.ctrl = policy(np.r_[data.qpos, data.qvel, data.act])
        mujoco.mj_step(data.model, data, policy.task.dynamics.substeps)
        yield data.xmat[data.model.jnt_bodyid[0], ::3] @ data.qvel[:3], data.qvel[5]


if __name__ == "__main__":
    model = ig.load_model(sys.argv[1])
    if (model.mujoco.geom_type > int(mujoco.mjtGeom.mjGEOM_HFIELD)).all():
        model = ig.load_model(sys.argv[1], floor=True)
    policy, data = ig.IDDPPolicy(trotting(model)), mujoco.MjData(model.mujoco)
    mujoco.mj_resetDataKeyframe(model.mujoco, data, 0)
    for command in sys.argv[2:] or ["1,0"]:
        measured = list(trot(policy, data, *map(float, command.split(","))))
        print(f"Asked for {command}, got", np.mean(measured[50:], axis=0).round(2))
