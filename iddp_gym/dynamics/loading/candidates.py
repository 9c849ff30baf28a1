"""The fixed list of places where a model can carry a constraint force."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import mujoco
import numpy as np

from iddp_gym.dynamics.loading.names import name_of
from iddp_gym.dynamics.loading.pairs import Pair
from iddp_gym.dynamics.loading.tree import BALL_JOINT, Tree, disabled, pose
from iddp_gym.engine.model import (
    BALL_LIMIT,
    DRY_FRICTION,
    LIMIT,
    PLANE_CORNER,
    PLANE_RIM,
    PLANE_ROUND,
    SEGMENTS,
    SHAPE,
)
from iddp_gym.support.types import Array, Records

PLANE, SPHERE, CAPSULE, CYLINDER, BOX = (
    int(getattr(mujoco.mjtGeom, f"mjGEOM_{name}"))
    for name in ("PLANE", "SPHERE", "CAPSULE", "CYLINDER", "BOX")
)
# MuJoCo's four points on a cylinder: the lowest on each rim, and two that make a triangle.
_RIM_POINTS = ((1, 1, 0), (-1, 1, 0), (1, -0.5, math.sqrt(0.75)), (1, -0.5, -math.sqrt(0.75)))


class Candidate(NamedTuple):
    """A constraint before a contact law is chosen, with what the MJCF says of it."""

    geometry: dict[str, Any]  # fields of the engine's record
    inverse_weight: float
    margin: float
    solref: Array
    solimp: Array
    condim: int = 1
    friction: Array = np.zeros(5)


class Contacts(NamedTuple):
    shapes: Records
    candidates: list[Candidate]
    names: tuple[str, ...]
    geoms: list[tuple[int, int]]


def find_contacts(mj: mujoco.MjModel, tree: Tree, pairs: list[Pair]) -> Contacts:
    shapes: dict[tuple[int, int], int] = {}
    candidates, names, geoms = [], [], []
    for pair in pairs:
        weight = mj.body_invweight0[mj.geom_bodyid[[pair.first, pair.second]], 0].sum()
        points = list(_contact_points(mj, pair))
        for n, (corner, geometry) in enumerate(points):
            geometry["first"] = shapes.setdefault((pair.first, 0), len(shapes))
            geometry["second"] = shapes.setdefault((pair.second, corner), len(shapes))
            law = pair.margin, pair.solref, pair.solimp, pair.condim, pair.friction
            candidates.append(Candidate(geometry, weight, *law))
            name = f"{name_of(mj, 'geom', pair.first)}/{name_of(mj, 'geom', pair.second)}"
            names.append(f"{name}[{n}]" if len(points) > 1 else name)
            geoms.append((pair.first, pair.second))
    records = np.zeros(len(shapes), SHAPE)
    for (geom, corner), shape in zip(shapes, records, strict=True):
        _fill_shape(shape, mj, tree, geom, corner)
    return Contacts(records, candidates, tuple(names), geoms)


def _contact_points(mj: mujoco.MjModel, pair: Pair) -> Iterator[tuple[int, dict[str, Any]]]:
    kind = mj.geom_type[pair.second]
    if mj.geom_type[pair.first] != PLANE:
        yield 0, {"kind": SEGMENTS}
    elif kind == BOX:
        yield from ((corner, {"kind": PLANE_CORNER, "side": 1.0}) for corner in range(8))
    elif kind == CYLINDER:
        yield from ((0, {"kind": PLANE_RIM, "side": p[0], "rim": p[1:]}) for p in _RIM_POINTS)
    else:
        ends = (1.0, -1.0) if kind == CAPSULE else (0.0,)
        yield from ((0, {"kind": PLANE_ROUND, "side": side}) for side in ends)


def candidate_of(mj: mujoco.MjModel, data: mujoco.MjData, index: int, siblings: list[int]) -> int:
    """Which of its pair's candidates one of MuJoCo's contacts is; `siblings` are all the pair's."""
    first, second = data.contact.geom[index]
    kind = int(mj.geom_type[second])
    if mj.geom_type[first] != PLANE or kind not in (CAPSULE, BOX, CYLINDER):
        return 0
    if kind == CYLINDER:
        return ((0, 2, 3) if len(siblings) == 3 else (0, 1, 2, 3))[siblings.index(index)]
    lift = 0.5 * data.contact.dist[index] + (mj.geom_size[second, 0] if kind == CAPSULE else 0.0)
    point = data.contact.pos[index] + lift * data.contact.frame[index, :3]
    local = (point - data.geom_xpos[second]) @ data.geom_xmat[second].reshape(3, 3)
    return int(local[2] < 0) if kind == CAPSULE else int((local > 0) @ (4, 2, 1))


def _fill_shape(shape: Any, mj: mujoco.MjModel, tree: Tree, geom: int, corner: int) -> None:
    body, kind, size = mj.geom_bodyid[geom], mj.geom_type[geom], mj.geom_size[geom]
    frame = tree.body_poses[body] @ pose(mj.geom_pos[geom], mj.geom_quat[geom])
    axes = frame[:3, :3]
    shape.link, shape.centre = tree.body_links[body], frame[:3, 3]
    if kind == BOX:
        shape.arm = axes @ (size * list(itertools.product((-1, 1), repeat=3))[corner])
    elif kind != SPHERE:
        shape.arm = axes[:, 2] * (1.0 if kind == PLANE else size[1])
    if kind == CYLINDER:
        shape.spoke = axes[:, 0] * size[0]
    elif kind in (SPHERE, CAPSULE):
        shape.radius = size[0]


def find_joint_constraints(mj: mujoco.MjModel, tree: Tree) -> Iterator[Candidate]:
    for joint in np.flatnonzero(mj.jnt_limited & (not disabled(mj, "CONSTRAINT", "LIMIT"))):
        dof, (lower, upper) = mj.jnt_dofadr[joint], mj.jnt_range[joint]
        law = mj.jnt_margin[joint], mj.jnt_solref[joint], mj.jnt_solimp[joint]
        sides = [(LIMIT, 1.0, lower), (LIMIT, -1.0, upper)]
        if mj.jnt_type[joint] == BALL_JOINT:
            sides = [(BALL_LIMIT, 1.0, upper)]
        for kind, side, bound in sides:
            if math.isfinite(bound):
                geometry = _on_joint(tree, dof, kind, side, bound)
                yield Candidate(geometry, mj.dof_invweight0[dof], *law)
    if not disabled(mj, "CONSTRAINT", "FRICTIONLOSS"):
        for dof in np.flatnonzero(mj.dof_frictionloss).tolist():
            geometry = _on_joint(tree, dof, DRY_FRICTION, 1.0, mj.dof_frictionloss[dof])
            law = 0.0, mj.dof_solref[dof], mj.dof_solimp[dof]
            yield Candidate(geometry, mj.dof_invweight0[dof], *law)


def _on_joint(tree: Tree, dof: int, kind: int, side: float, bound: float) -> dict[str, Any]:
    return {"kind": kind, "first": tree.dofs[dof].link, "second": dof, "side": side, "bound": bound}
