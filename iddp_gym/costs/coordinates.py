"""The hook of every term whose residual is some entries of the state or the control."""

from typing import Any, NamedTuple

import numpy as np

from iddp_gym.costs.scene import Scene
from iddp_gym.costs.term import CompiledTerm
from iddp_gym.support.types import Array, Indices


class Coordinates(CompiledTerm):
    """A subclass sets `_entries`: places in the state, followed by the control."""

    diagonal = True
    _entries: Indices

    def _hook(self, kept: list[Any]) -> tuple[Any, Any]:
        return _select, _Entries(np.array(self._entries, np.int64))


class _Entries(NamedTuple):
    places: Indices


def _select(own: _Entries, scene: Scene, target: Array, out: Array, jacobian: Array) -> int:
    for i in range(len(out)):
        at = own.places[i]
        out[i] = (scene.x[at] if at < len(scene.x) else scene.u[at - len(scene.x)]) - target[i]
    return 0
