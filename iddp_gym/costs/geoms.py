"""Lets terms ask MuJoCo about geoms, at the poses that the scene gives them."""

from typing import Any, NamedTuple

import mujoco
import numpy as np

from iddp_gym.compiled.jit import inline
from iddp_gym.compiled.packs import pack
from iddp_gym.compiled.vectors import store, store_matrix, transpose
from iddp_gym.costs.scene import Scene, axes_of, frames_of, origin_of
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.dynamics.kinematics import tree_of
from iddp_gym.dynamics.loading.support import check_mujoco_calls
from iddp_gym.support.types import Array, Indices, Records


class Geoms(NamedTuple):
    model: int
    data: int
    ids: Indices
    frames: Records
    positions: Array  # of all of MuJoCo's geoms
    rotations: Array


def make_geoms(dynamics: Dynamics, ids: Any, kept: list[Any]) -> Geoms:
    mj: Any = dynamics.mujoco
    check_mujoco_calls(mj)
    kept.append(data := mujoco.MjData(mj))
    frames = frames_of(mj, tree_of(dynamics)[0], [("geom", geom) for geom in ids])
    poses = data.geom_xpos, data.geom_xmat
    return pack(Geoms(mj._address, data._address, np.array(ids, np.int64), frames, *poses))


@inline
def pose_geom(geoms: Geoms, scene: Scene, n: int) -> None:
    store(geoms.positions[geoms.ids[n]], origin_of(scene, geoms.frames[n]))
    store_matrix(geoms.rotations[geoms.ids[n]], transpose(axes_of(scene, geoms.frames[n])))
