"""Gravity compensation and fluid forces, as the coefficients of the engine's loads."""

import math
from collections.abc import Iterator
from typing import Any

import mujoco
import numpy as np

from iddp_gym.dynamics.loading.tree import Tree, disabled, flat_frame, inertial_pose, part_pose
from iddp_gym.engine.actuation.loads import BOX_DRAG, ELLIPSOID_DRAG, LIFT


def find_loads(mj: mujoco.MjModel, tree: Tree) -> Iterator[dict[str, Any]]:
    if disabled(mj, "SPRING") and disabled(mj, "DAMPER"):  # MuJoCo then has no passive force
        return
    for body in np.flatnonzero((mj.body_treeid >= 0) & (mj.body_mass >= mujoco.mjMINVAL)).tolist():
        centre = inertial_pose(mj, body)
        found = []
        if mj.body_gravcomp[body] and not disabled(mj, "GRAVITY"):
            lift = -mj.body_gravcomp[body] * mj.body_mass[body] * mj.opt.gravity
            found.append((centre, {"kind": LIFT, "field": lift}))
        if mj.opt.density or mj.opt.viscosity:
            geoms = np.flatnonzero((mj.geom_bodyid == body) & (mj.geom_fluid[:, 0] > 0)).tolist()
            shaped = [(part_pose(mj, "geom", g), _ellipsoid(mj, g)) for g in geoms]
            found += shaped or [(centre, _box(mj, body))]
        for frame, fields in found:
            place = {
                "link": tree.body_links[body],
                "frame": flat_frame(tree.body_poses[body] @ frame),
            }
            yield {"field": mj.opt.wind} | place | fields


def _viscous(mj: mujoco.MjModel, radius: float) -> Any:
    return math.pi * mj.opt.viscosity * np.array([8.0 * radius**3, 6.0 * radius])


def _box(mj: mujoco.MjModel, body: int) -> dict[str, Any]:
    """The box that has the body's inertia."""
    inertia = mj.body_inertia[body]
    x = np.sqrt(
        1.5 * np.maximum(inertia.sum() - 2.0 * inertia, mujoco.mjMINVAL) / mj.body_mass[body]
    )
    y, z = np.roll(x, 1), np.roll(x, 2)
    drag = mj.opt.density * np.concatenate([0.5 * x * (y**4 + z**4), 2.0 * y * z])
    return {"kind": BOX_DRAG, "viscous": _viscous(mj, x.mean()), "drag": drag}


def _ellipsoid(mj: mujoco.MjModel, geom: int) -> dict[str, Any]:
    share, blunt, slender, angular, kutta, magnus, *added = mj.geom_fluid[geom]
    radius, half = mj.geom_size[geom, :2]
    x = np.array(
        {
            int(mujoco.mjtGeom.mjGEOM_SPHERE): (radius, radius, radius),
            int(mujoco.mjtGeom.mjGEOM_CAPSULE): (radius, radius, half + radius),
            int(mujoco.mjtGeom.mjGEOM_CYLINDER): (radius, radius, half),
        }.get(int(mj.geom_type[geom]), mj.geom_size[geom])
    )
    y, z, (_, middle, longest) = np.roll(x, 1), np.roll(x, 2), np.sort(x)
    density, moments = share * mj.opt.density, x * np.maximum(y, z) ** 4
    turning = 8 / 15 * math.pi * (angular * moments + slender * (middle * longest**4 - moments))
    return {
        "kind": ELLIPSOID_DRAG,
        "viscous": share * _viscous(mj, x.mean()),
        "drag": [*density * turning, 0, 0, 0],
        "faces": (y * z) ** 2,
        "blunt": density * (blunt - slender),
        "slender": density * slender * math.pi * middle * longest,
        "kutta": density * kutta,
        "magnus": density * magnus * 4 / 3 * math.pi * x.prod(),
        "added": density * np.roll(added, 3),
    }
