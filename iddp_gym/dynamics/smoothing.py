"""A model's arrays under smoothing: its width, and how far each collider then looks."""

from types import SimpleNamespace
from typing import Any

import mujoco
import numpy as np

from iddp_gym.engine import model as engine
from iddp_gym.engine.constraints.smoothing import smoothed_reach


def smoothed_arrays(arrays: engine.Model, mj: Any, width: float) -> engine.Model:
    """A collider sees as far as its force reaches, or that force would jump where its sight ends.

    A robot's own pairs and height fields have too many contacts in so long a sight. They keep
    their short one, and are smoothed only as widely as fits in it.
    """
    options, constraints = arrays.options.copy(), arrays.constraints.copy()
    options["width"] = width
    at = np.flatnonzero((constraints["kind"] == engine.COLLIDER) & (width > 0.0))
    pairs = constraints[at]
    law: Any = SimpleNamespace(
        impedance=pairs["impedance"].T, lever=pairs["lever"], weight=pairs["weight"]
    )
    gap = smoothed_reach(law, width) / (pairs["stiffness"] * law.impedance[1])
    geoms = arrays.shapes["geom"][np.array([pairs["first"], pairs["second"]])]
    trees = mj.body_treeid[mj.geom_bodyid[geoms]]
    terrain = (mj.geom_type[geoms] == mujoco.mjtGeom.mjGEOM_HFIELD).any(axis=0)
    lookout = pairs["sight"][:, 1] - pairs["margin"]
    seen = np.where((trees[0] == trees[1]) | terrain, lookout, np.maximum(lookout, gap))
    constraints["sight"][at, 1] = pairs["margin"] + seen
    constraints["lever"][at] *= np.minimum(1.0, seen / gap)
    return arrays._replace(options=options, constraints=constraints)
