"""Serial arms of any length, for us and for Pinocchio."""

import mujoco
import numpy as np

import iddp_gym as ig


def arm(joints: int, spheres: int = 0, clutter: int = 0) -> ig.RobotModel:
    """A chain 1 m long whose axes take turns. Its last link may carry spheres, on a floor.

    `clutter` counts boxes around it that they could touch, and do not.
    """
    length, axes = 1.0 / joints, ("0 0 1", "0 1 0", "1 0 0")
    body = '<site name="tip" pos="0 0 0"/>' + "".join(
        f'<geom size="0.05" mass="0.001" pos="0 {0.002 * n} 0" contype="1"/>'
        for n in range(spheres)
    )
    for n in reversed(range(joints)):
        body = (
            f'<body pos="{length * (n > 0)} 0 0"><joint name="j{n}" axis="{axes[n % 3]}"/>'
            f'<geom type="capsule" fromto="0 0 0 {length} 0 0" size="0.05" mass="1"/>{body}</body>'
        )
    floor = '<geom type="plane" size="1 1 1" pos="0 0 -0.048" conaffinity="1"/>'
    floor += "".join(
        f'<geom type="box" size="0.1 0.1 0.1" pos="{2 + n // 40} {n % 40 - 20} 0" conaffinity="1"/>'
        for n in range(clutter)
    )
    motors = "".join(f'<motor joint="j{n}"/>' for n in range(joints))
    return ig.load_model(
        '<mujoco><default><geom contype="0" conaffinity="0"/></default><option timestep="0.01"/>'
        f"<worldbody>{floor}{body}</worldbody><actuator>{motors}</actuator></mujoco>"
    )


def pinocchio_model(mj: mujoco.MjModel) -> object:
    """For chains of unrotated bodies with one hinge each, on a coordinate axis at the origin."""
    import pinocchio as pin

    model, joint = pin.Model(), 0
    for body in range(1, mj.nbody):
        kind = (pin.JointModelRX, pin.JointModelRY, pin.JointModelRZ)[
            mj.jnt_axis[body - 1].argmax()
        ]
        joint = model.addJoint(
            joint, kind(), pin.SE3(np.eye(3), mj.body_pos[body].copy()), f"j{body}"
        )
        axes = pin.Quaternion(*mj.body_iquat[body]).matrix()
        inertia = pin.Inertia(
            mj.body_mass[body], mj.body_ipos[body].copy(), axes * mj.body_inertia[body] @ axes.T
        )
        model.appendBodyToJoint(joint, inertia, pin.SE3.Identity())
    model.addFrame(
        pin.Frame("tip", joint, 0, pin.SE3(np.eye(3), mj.site_pos[0].copy()), pin.OP_FRAME)
    )
    return model
