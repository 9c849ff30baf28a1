"""The candidates for contact: their shapes, their names and their places among the forces."""

import itertools
import math
from typing import Any, NamedTuple

import mujoco
import numpy as np

from iddp_gym.dynamics.loading.candidates import CANDIDATE
from iddp_gym.dynamics.loading.names import name_of
from iddp_gym.dynamics.loading.pairs import Pairs
from iddp_gym.dynamics.loading.tree import Tree, part_pose
from iddp_gym.engine.data import MOST_IN_A_PAIR
from iddp_gym.engine.model import COLLIDER, PLANE_CORNER, PLANE_RIM, PLANE_ROUND, SEGMENTS, SHAPE
from iddp_gym.support.types import Array, Indices, Records

PLANE, SPHERE, CAPSULE, CYLINDER, BOX = (
    int(getattr(mujoco.mjtGeom, f"mjGEOM_{name}"))
    for name in ("PLANE", "SPHERE", "CAPSULE", "CYLINDER", "BOX")
)
_CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
# MuJoCo's four points on a cylinder: the lowest on each rim, and two that make a triangle.
_RIM = np.array([(1, 1, 0), (-1, 1, 0), (1, -0.5, math.sqrt(0.75)), (1, -0.5, -math.sqrt(0.75))])
_ON_A_PLANE = {
    SPHERE: (PLANE_ROUND, 1),
    CAPSULE: (PLANE_ROUND, 2),
    CYLINDER: (PLANE_RIM, 4),
    BOX: (PLANE_CORNER, 8),
}
_LOOKOUT = 0.25  # in sizes of the smaller shape


class Contacts(NamedTuple):
    shapes: Records
    candidates: Records
    names: tuple[str, ...]
    geoms: Indices  # (names, 2)


def find_contacts(mj: mujoco.MjModel, tree: Tree, pairs: Pairs) -> Contacts:
    """A closed form has a candidate for each of its points, and a collider one for its pair."""
    geoms, owners = np.unique(pairs.geoms, return_inverse=True)
    frames = [tree.body_poses[mj.geom_bodyid[g]] @ part_pose(mj, "geom", g) for g in geoms]
    shapes: Records = np.zeros(len(geoms), SHAPE)
    for shape, geom, frame in zip(shapes, geoms, frames, strict=True):
        _fill_shape(shape, mj, geom, frame)
    shapes["link"] = tree.body_links[mj.geom_bodyid[geoms]]

    types = mj.geom_type[pairs.geoms]
    kinds = np.where(np.isin(types, (SPHERE, CAPSULE)).all(axis=1), SEGMENTS, COLLIDER)
    counts = np.ones(len(types), np.int64)
    for geom_type, (kind, count) in _ON_A_PLANE.items():
        chosen = (types == (PLANE, geom_type)).all(axis=1)
        kinds[chosen], counts[chosen] = kind, count
    pair = np.repeat(np.arange(len(counts)), counts)
    point = np.arange(len(pair)) - (np.cumsum(counts) - counts)[pair]

    found: Records = np.zeros(len(pair), CANDIDATE)
    found["kind"], found["rows"], found["lever"] = kinds[pair], pairs.condim[pair], 1.0
    found["first"], found["second"] = owners.reshape(-1, 2)[pair].T
    for name in ("margin", "gap", "solref", "solimp", "friction"):
        found[name] = getattr(pairs, name)[pair]
    found["inverse_weight"] = mj.body_invweight0[mj.geom_bodyid[pairs.geoms], 0].sum(axis=1)[pair]
    found["most"] = np.select([kinds == COLLIDER, kinds == SEGMENTS], [MOST_IN_A_PAIR, 2], 1)[pair]
    sizes = np.where(shapes["plane"], np.inf, shapes["reach"])
    found["lookout"] = _LOOKOUT * np.minimum(sizes[found["first"]], sizes[found["second"]])
    found["side"] = 1.0 - 2.0 * (point == 1)
    rims, corners = found["kind"] == PLANE_RIM, found["kind"] == PLANE_CORNER
    found["offset"][rims, :2] = _RIM[point[rims], 1:]
    boxes = found["second"][corners]
    axes = np.reshape(frames, (-1, 4, 4))[boxes, :3, :3] * mj.geom_size[geoms[boxes], None]
    found["offset"][corners] = np.einsum("nij,nj->ni", axes, _CORNERS[point[corners]])

    keys = (pairs.geoms[pair] @ (mj.ngeom, 1)) * len(_CORNERS) + point
    _, firsts, found["report"] = np.unique(keys, return_index=True, return_inverse=True)
    named = pairs.geoms[pair[firsts]]
    labels = {geom: name_of(mj, "geom", geom) for geom in geoms.tolist()}
    numbers = np.where(counts[pair] > 1, point, -1)[firsts].tolist()
    names = tuple(
        f"{labels[a]}/{labels[b]}" + (f"[{n}]" if n >= 0 else "")
        for (a, b), n in zip(named.tolist(), numbers, strict=True)
    )
    return Contacts(shapes, found, names, named)


def _fill_shape(shape: Any, mj: mujoco.MjModel, geom: int, frame: Array) -> None:
    kind, size, axes = int(mj.geom_type[geom]), mj.geom_size[geom], frame[:3, :3]
    shape.geom, shape.centre, shape.reach = geom, frame[:3, 3], mj.geom_rbound[geom]
    if kind == PLANE:
        shape.plane, shape.arm = True, axes[:, 2]
    elif kind in (SPHERE, CAPSULE, CYLINDER):
        shape.arm, shape.girth = axes[:, 2] * size[1] * (kind != SPHERE), size[0]
        shape.spoke = axes[:, 0] * size[0] * (kind == CYLINDER)
        shape.radius = size[0] * (kind != CYLINDER)
    else:
        extents = np.abs(mj.geom_aabb[geom, :3]) + mj.geom_aabb[geom, 3:]
        shortest, middle, longest = np.argsort(extents)
        shape.arm = axes[:, longest] * extents[longest]
        shape.girth = math.hypot(extents[shortest], extents[middle])


def candidate_of(mj: mujoco.MjModel, data: mujoco.MjData, index: int, siblings: list[int]) -> int:
    """Which of its pair's candidates one of MuJoCo's contacts is; `siblings` are all the pair's."""
    first, second = data.contact.geom[index]
    kind = int(mj.geom_type[second])
    if mj.geom_type[first] != PLANE or kind not in (CAPSULE, BOX, CYLINDER):
        return 0
    if kind == CYLINDER:
        return ((0, 2, 3) if len(siblings) == 3 else (0, 1, 2, 3))[siblings.index(index) % 4]
    lift = 0.5 * data.contact.dist[index] + (mj.geom_size[second, 0] if kind == CAPSULE else 0.0)
    point = data.contact.pos[index] + lift * data.contact.frame[index, :3]
    local = (point - data.geom_xpos[second]) @ data.geom_xmat[second].reshape(3, 3)
    return int(local[2] < 0) if kind == CAPSULE else int((local > 0) @ (4, 2, 1))
