"""MuJoCo, bent into an exact and independent solver of the paper's contact law."""

import copy

import mujoco
import numpy as np


def load_state(mj, x, u=0.0):
    data = mujoco.MjData(mj)
    data.qpos, data.qvel, data.act = np.split(x, (mj.nq, mj.nq + mj.nv))
    data.ctrl[:] = u
    return data


def mujoco_step(mj, x, u):
    data = load_state(mj, x, u)
    mujoco.mj_step(mj, data)
    return np.concatenate([data.qpos, data.qvel, data.act]), data


def tightened(original):
    mj = copy.copy(original)
    mj.opt.solver = mujoco.mjtSolver.mjSOL_NEWTON
    mj.opt.tolerance, mj.opt.iterations = 1e-30, 200
    mj.opt.ls_tolerance, mj.opt.ls_iterations = 1e-6, 200
    return mj


class SoftContactOracle:
    """An impedance of ½ and a direct solref give the paper's reference, and the weights give R.

    A wide margin makes every candidate a row, and is zeroed before it can shift the reference.
    """

    def __init__(self, original, R, h):
        self.mj = mj = tightened(original)
        normal, tangent = np.broadcast_to(R, 2)
        mj.opt.timestep, mj.opt.impratio = h, normal / tangent
        mj.opt.cone = mujoco.mjtCone.mjCONE_ELLIPTIC
        mj.geom_solimp[:, :2] = mj.jnt_solimp[:, :2] = 0.5
        mj.geom_solref[:] = mj.jnt_solref[:] = -0.5 / h**2, -0.5 / h
        mj.geom_margin[mj.geom_type == 0] = mj.jnt_margin[:] = mj.body_margin[0] = 10.0
        mj.body_invweight0[1:, 0] = mj.dof_invweight0[:] = normal

    def forward(self, x, u):
        mj, data = self.mj, load_state(self.mj, x, u)
        mujoco.mj_fwdPosition(mj, data)
        # From midway between the surfaces to the shape's lowest point.
        data.contact.pos[:] += 0.5 * data.contact.dist[:, None] * data.contact.frame[:, :3]
        for stage in ("makeConstraint", "island", "projectConstraint"):
            getattr(mujoco, f"mj_{stage}")(mj, data)
        data.efc_margin[:] = 0.0
        for stage in ("Velocity", "Actuation", "Acceleration", "Constraint"):
            getattr(mujoco, f"mj_fwd{stage}")(mj, data)
        return data
