"""Cost terms on where parts of a robot are in the world: each is a weighted sum of points."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from iddp_gym.compiled.linalg import zero_matrix
from iddp_gym.compiled.manifold import load_column, store_column
from iddp_gym.compiled.vectors import add_scaled, load, scale, store
from iddp_gym.costs.norms import Norm
from iddp_gym.costs.scene import FRAME, POSES, Scene, find_frame, frames_of, origin_of, twist_of
from iddp_gym.costs.term import CompiledTerm
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.dynamics.kinematics import tree_of
from iddp_gym.engine.bodies.spatial import velocity_at
from iddp_gym.support import checks
from iddp_gym.support.types import Array, Records


class _PointSum(CompiledTerm):
    linear, needs, size = False, POSES, 3
    in_the_world = True  # whether its target is a place

    def __init__(self, target: Any, weights: Any, norm: Norm, name: str | None) -> None:
        super().__init__(weights, norm, name)
        self.target = checks.array("target", target)

    @abstractmethod
    def _points(self) -> tuple[Records, Any]:
        """Frames whose origins are the points, and their shares."""

    def _attach(self, dynamics: Dynamics) -> None:
        self._robot(dynamics)
        self._sum, self.columns = self._points(), np.arange(dynamics.nv)
        self._targets = self._checked_targets(self.target)

    def _only(self, kind: str, name: str) -> Records:
        mj = self._robot(self._dynamics)
        return frames_of(mj, tree_of(self._dynamics)[0], [find_frame(mj, name, (kind,))])

    def goal_marker(self) -> tuple[str, Array] | None:
        assert self._targets is not None
        return ("point", self._targets[-1].copy()) if self.in_the_world else None

    def _hook(self, kept: list[Any]) -> tuple[Any, Any]:
        return _add_points, _Points(self._sum[0].astype(FRAME), np.array(self._sum[1], float))


class Position(_PointSum):
    """A frame's origin minus a target, in metres and world axes.

    Args:
        frame: the name of a site, body or geom.
        relative_to: another frame, whose origin is subtracted too.
    """

    default_name = "position"

    def __init__(
        self,
        frame: str,
        target: Any = 0.0,
        weights: Any = 1.0,
        relative_to: str | None = None,
        *,
        norm: Norm = None,
        name: str | None = None,
    ) -> None:
        super().__init__(target, weights, norm, name)
        self.frame, self.relative_to = frame, relative_to

    def _points(self) -> tuple[Records, Any]:
        self.in_the_world = self.relative_to is None
        if self.relative_to is None:
            return self._frames(self.frame), [1.0]
        return self._frames(self.frame, self.relative_to), [1.0, -1.0]


class SitePosition(_PointSum):
    """The distance of a site from a target, in metres."""

    default_name = "site"

    def __init__(
        self,
        site: str,
        target: Any = 0.0,
        weights: Any = 1.0,
        *,
        norm: Norm = None,
        name: str | None = None,
    ) -> None:
        super().__init__(target, weights, norm, name)
        self.site = site

    def _points(self) -> tuple[Records, Any]:
        return self._only("site", self.site), [1.0]


class CenterOfMass(_PointSum):
    """The distance from a target of the centre of mass of everything that moves, in metres.

    Args:
        relative_to: a frame whose origin is subtracted too, or several for the mean of theirs:
            the feet to balance over.
    """

    default_name = "center_of_mass"
    relative_to: str | Sequence[str] | None = None

    def __init__(
        self,
        target: Any = 0.0,
        weights: Any = 1.0,
        *,
        relative_to: str | Sequence[str] | None = None,
        norm: Norm = None,
        name: str | None = None,
    ) -> None:
        super().__init__(target, weights, norm, name)
        self.relative_to = relative_to

    def _points(self) -> tuple[Records, Any]:
        links = tree_of(self._dynamics)[0].links
        frames: Records = np.zeros(len(links), FRAME)
        frames["link"], frames["pose"][:, :3] = np.arange(len(links)), links["centre"]
        shares, self.in_the_world = links["mass"] / links["mass"].sum(), self.relative_to is None
        if self.relative_to is None:
            return frames, shares
        names = self.relative_to
        feet = self._frames(*(names if isinstance(names, list | tuple) and names else [names]))
        return np.concatenate([frames, feet]), [*shares, *[-1.0 / len(feet)] * len(feet)]


class BodyAxis(_PointSum):
    """The difference between one of a body's axes and a direction: by default, being upright."""

    default_name = "axis"
    in_the_world = False

    def __init__(
        self,
        body: str,
        target: Any = (0.0, 0.0, 1.0),
        weights: Any = 1.0,
        *,
        axis: Any = (0.0, 0.0, 1.0),
        norm: Norm = None,
        name: str | None = None,
    ) -> None:
        super().__init__(target, weights, norm, name)
        self.body, self.axis = body, checks.array("axis", axis, (3,))

    def _points(self) -> tuple[Records, Any]:
        ends = self._only("body", self.body).repeat(2)
        pose = ends["pose"][0]
        pose[:3] += checks.array("axis", self.axis, (3,)) @ pose[3:].reshape(3, 3)
        return ends, [1.0, -1.0]


class _Points(NamedTuple):
    frames: Records
    shares: Array


def _add_points(own: _Points, scene: Scene, target: Array, out: Array, jacobian: Array) -> int:
    total = scale(load(target), -1.0)
    zero_matrix(jacobian)
    for n in range(len(own.frames)):
        frame, share = own.frames[n], own.shares[n]
        point = origin_of(scene, frame)
        total = add_scaled(total, point, share)
        for j in range(len(scene.dofs) if len(jacobian) else 0):
            if scene.moves[frame.link, j]:
                rate = velocity_at(twist_of(scene, frame, j), point)
                store_column(jacobian, 0, j, add_scaled(load_column(jacobian, 0, j), rate, share))
    store(out, total)
    return 0
