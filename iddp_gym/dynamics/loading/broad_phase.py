"""The tree of bounds over the candidates for contact."""

import numpy as np

from iddp_gym.engine.model import NODE, SEGMENTS, SHAPE
from iddp_gym.support.types import Indices, Records


def build_broad_phase(shapes: Records, contacts: Records) -> tuple[Records, Records]:
    """The shapes, followed by spheres round those of a link; and the nodes.

    From the top, a node bounds a link against a link, a shape against a link, and a shape against
    a shape. A plane stands for itself, since no sphere holds it.
    """
    shapes, holders = _add_link_spheres(shapes)
    first, second = (contacts[side].astype(np.int64) for side in ("first", "second"))
    levels = np.array(
        [(holders[first], holders[second]), (first, holders[second]), (first, second)]
    )
    order = np.lexsort((second, first, holders[second], holders[first]))
    levels, total = levels[:, :, order], len(order)
    leaves: Records = np.zeros(total, NODE)
    leaves["first"], leaves["second"], leaves["candidate"] = first[order], second[order], order
    leaves["sight"], leaves["skip"] = contacts["sight"][order, 0], np.arange(total) + 1

    parts, places = [leaves], [4 * np.arange(total) + 3]
    for depth in range(3 if total else 0):
        starts = np.flatnonzero(np.diff(levels[depth], prepend=-1).any(axis=0))
        ends = np.append(starts[1:], total)
        groups: Records = np.zeros(len(starts), NODE)
        (groups["first"], groups["second"]), groups["skip"] = levels[depth][:, starts], ends
        groups["candidate"], groups["sight"] = -1, np.maximum.reduceat(leaves["sight"], starts)
        useful = ends - starts > 1
        if depth < 2:  # or the node below would make the same test
            useful &= (levels[depth] != levels[depth + 1]).any(axis=0)[starts] | (depth == 0)
            useful &= (levels[2][:, starts] != levels[2][:, ends - 1]).any(axis=0)
        parts.append(groups[useful])
        places.append(4 * starts[useful] + depth)
    leaves["sight"][contacts["kind"][order] < SEGMENTS] = -1.0
    place = np.concatenate(places)
    nodes: Records = np.concatenate(parts)[np.argsort(place)].astype(NODE)
    nodes["skip"] = np.searchsorted(np.sort(place), 4 * nodes["skip"].astype(np.int64))
    return shapes, nodes


def _add_link_spheres(shapes: Records) -> tuple[Records, Indices]:
    """Also gives the shape that holds each: itself, if it is a plane or alone on its link."""
    holders = np.arange(len(shapes))
    spheres: list[Records] = []
    for link in np.unique(shapes["link"]):
        members = np.flatnonzero((shapes["link"] == link) & ~shapes["plane"])
        if len(members) > 1:
            centres, reaches = shapes["centre"][members], shapes["reach"][members]
            lower, upper = (centres.T - reaches).min(axis=1), (centres.T + reaches).max(axis=1)
            sphere: Records = np.zeros(1, SHAPE)
            sphere["link"], sphere["geom"], sphere["centre"] = link, -1, 0.5 * (lower + upper)
            sphere["reach"] = (np.linalg.norm(centres - sphere["centre"], axis=1) + reaches).max()
            holders[members] = len(shapes) + len(spheres)
            spheres.append(sphere)
    return np.concatenate([shapes, *spheres]).astype(SHAPE), holders
