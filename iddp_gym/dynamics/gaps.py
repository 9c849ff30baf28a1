"""Where the pairs that MuJoCo's colliders measure touch, or come nearest."""

import mujoco
import numpy as np

from iddp_gym.dynamics.robot_model import RobotModel
from iddp_gym.support.types import Array, Indices

_FAR = 1e3


def nearest_points(model: RobotModel, x: Array, geoms: Indices) -> tuple[Array, Array]:
    mj, data = model.mujoco, mujoco.MjData(model.mujoco)
    data.qpos = x[: mj.nq]
    data.mocap_pos, data.mocap_quat = model.mocap.poses[:, :3], model.mocap.poses[:, 3:]
    mujoco.mj_kinematics(mj, data)
    mujoco.mj_collision(mj, data)
    points, gaps, ends = np.zeros((len(geoms), 3)), np.zeros(len(geoms)), np.zeros(6)
    for n, pair in enumerate(geoms):
        touching = (data.contact.geom == pair).all(axis=1)
        if touching.any():
            points[n], gaps[n] = (
                data.contact.pos[touching].mean(0),
                data.contact.dist[touching].min(),
            )
        else:
            gaps[n] = mujoco.mj_geomDistance(mj, data, *pair, _FAR, ends)
            points[n] = 0.5 * (ends[:3] + ends[3:])
    return points, gaps
