"""Which geoms can touch, and with what parameters, by MuJoCo's rules."""

from collections.abc import Iterator
from typing import NamedTuple

import mujoco
import numpy as np

from iddp_gym.dynamics.loading.tree import disabled
from iddp_gym.support.types import Array


class Pair(NamedTuple):
    first: int  # the geom whose type comes first in MuJoCo's list, so a plane if there is one
    second: int
    condim: int
    friction: Array  # slide, slide, spin, roll, roll
    margin: float
    solref: Array
    solimp: Array


def colliding_pairs(mj: mujoco.MjModel) -> list[Pair]:
    if disabled(mj, "CONSTRAINT", "CONTACT"):
        return []
    pairs = {frozenset(geoms): _mix(mj, *geoms) for geoms in _automatic_pairs(mj)}
    for k in range(mj.npair):
        first, second = _by_type(mj, mj.pair_geom1[k], mj.pair_geom2[k])
        law = mj.pair_friction[k], float(mj.pair_margin[k]), mj.pair_solref[k], mj.pair_solimp[k]
        pairs[frozenset((first, second))] = Pair(first, second, int(mj.pair_dim[k]), *law)
    return sorted(pairs.values(), key=lambda pair: (pair.first, pair.second))


def _automatic_pairs(mj: mujoco.MjModel) -> Iterator[tuple[int, int]]:
    body = mj.geom_bodyid.astype(np.int64)
    weld = mj.body_weldid[body]
    allowed = (mj.geom_contype[:, None] & mj.geom_conaffinity) != 0
    allowed = (allowed | allowed.T) & (weld[:, None] != weld)
    moving = mj.body_dofnum[weld] > 0
    allowed &= moving[:, None] | moving
    if not disabled(mj, "FILTERPARENT"):
        child = (mj.body_weldid[mj.body_parentid[weld]][:, None] == weld) & (weld > 0)
        allowed &= ~(child | child.T)
    excluded = np.isin((body[:, None] << 16) + body, mj.exclude_signature)
    for first, second in np.argwhere(np.triu(allowed & ~(excluded | excluded.T))):
        yield _by_type(mj, first, second)


def _by_type(mj: mujoco.MjModel, a: int, b: int) -> tuple[int, int]:
    return (int(b), int(a)) if mj.geom_type[a] > mj.geom_type[b] else (int(a), int(b))


def _mix(mj: mujoco.MjModel, first: int, second: int) -> Pair:
    top = max(mj.geom_priority[first], mj.geom_priority[second])
    geoms = [geom for geom in (first, second) if mj.geom_priority[geom] == top]
    frictions, solrefs = mj.geom_friction[geoms], mj.geom_solref[geoms]
    rules = frictions.max(0), frictions.prod(0) ** (1 / len(geoms)), frictions.min(0)
    return Pair(
        first,
        second,
        condim=int(mj.geom_condim[geoms].max()),
        friction=rules[mj.opt.fricmix][[0, 0, 1, 2, 2]],
        margin=float(mj.geom_margin[first] + mj.geom_margin[second]),
        solref=solrefs.mean(0) if (solrefs[:, 0] > 0).all() else solrefs.min(0),
        solimp=mj.geom_solimp[geoms].mean(0),
    )
