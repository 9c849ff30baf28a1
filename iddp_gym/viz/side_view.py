"""Draws any model from the side (x to the right, z up) with Pillow: no display, no OpenGL."""

import itertools
from typing import Any

import mujoco
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from scipy.spatial import ConvexHull

from iddp_gym.support.types import Array
from iddp_gym.viz.scene import Arrow, Scene, Snapshot

Frame = NDArray[np.uint8]

_SKY, _GROUND, _INK = (250, 250, 247), (222, 219, 210), (45, 52, 62)
_UNSET_COLOUR = (0.5, 0.5, 0.5, 1.0)  # MuJoCo's default; any other overrides a material's
_OVERSAMPLING = 2
_GEOM = mujoco.mjtGeom
_ANGLES = np.linspace(0.0, 2.0 * np.pi, 28, endpoint=False)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))


class SideView:
    def __init__(self, model: mujoco.MjModel, size: tuple[int, int] = (480, 360)) -> None:
        self._scene, self._size = Scene(model), np.array(size) * _OVERSAMPLING
        self._font = ImageFont.load_default(size[1] * _OVERSAMPLING / 22)
        scene, planes = self._scene, model.geom_type == int(_GEOM.mjGEOM_PLANE)
        self._planes = np.flatnonzero(planes)
        self._solids = np.flatnonzero(~planes & (model.geom_group <= 2))
        if not scene.moving[self._solids].any():
            self._solids = np.flatnonzero(~planes)
        self._on_floor = scene.floats and planes.any()
        self._span = 1.25 * scene.size if self._on_floor else 2.25 * scene.reach
        self._focus = np.zeros(2)

    def draw(self, snapshot: Snapshot, label: str = "") -> Frame:
        scene = self._scene
        scene.pose(snapshot.state)
        self._focus = scene.centre[[0, 2]]
        if self._on_floor:
            floor = scene.data.geom_xpos[self._planes[0], 2]
            self._focus[1] = max(floor + 0.4 * self._span, self._focus[1] - 0.1 * self._span)
        image = Image.new("RGB", tuple(self._size.tolist()), _SKY)
        pen = ImageDraw.Draw(image)
        for plane in self._planes.tolist():
            self._draw_plane(pen, plane)
        # Far to near; rounding keeps the limbs of a planar robot in the model's order.
        for geom in sorted(
            self._solids.tolist(), key=lambda g: -round(scene.data.geom_xpos[g, 1], 6)
        ):
            self._draw_solid(pen, geom)
        for joint in np.flatnonzero(scene.model.jnt_type == int(mujoco.mjtJoint.mjJNT_HINGE)):
            dot = scene.data.xanchor[joint, [0, 2]] + 0.007 * self._span * _CIRCLE
            pen.polygon(self._pixels(dot), _SKY, _INK)
        for arrow in scene.arrows(snapshot):
            self._draw_arrow(pen, arrow)
        margin = self._size[1] / 36
        pen.text((margin, margin), label, _INK, self._font)
        pen.text((self._size[0] - margin, margin), f"{snapshot.time:.2f} s", _INK, self._font, "ra")
        return np.array(image.reduce(_OVERSAMPLING))

    def _pixels(self, points: Array) -> list[float]:
        scaled = (points - self._focus) * (1.0, -1.0) * self._size[1] / self._span
        return (scaled + self._size / 2).clip(-1e5, 1e5).ravel().tolist()

    def _draw_plane(self, pen: ImageDraw.ImageDraw, geom: int) -> None:
        data = self._scene.data
        origin, normal = data.geom_xpos[geom, [0, 2]], data.geom_xmat[geom, [2, 8]]
        if np.linalg.norm(normal) < 0.1:  # seen from the front, it would hide everything
            return
        normal = normal / np.linalg.norm(normal)
        along, far = np.array([normal[1], -normal[0]]), 4.0 * self._span
        middle = (self._focus - origin) @ along
        edge = origin + np.outer((middle - far, middle + far), along)
        pen.polygon(self._pixels(np.vstack([edge, edge[::-1] - far * normal])), _GROUND)
        pen.line(self._pixels(edge), _INK, _OVERSAMPLING)
        spacing = 2.0 ** round(np.log2(self._span / 8))
        for mark in origin + np.outer(
            spacing * (round(middle / spacing) + np.arange(-12, 13)), along
        ):
            tick = np.array([mark, mark - 0.025 * self._span * (normal + along)])
            pen.line(self._pixels(tick), (150, 148, 142), _OVERSAMPLING)

    def _draw_solid(self, pen: ImageDraw.ImageDraw, geom: int) -> None:
        model = self._scene.model
        material, rgba = model.geom_matid[geom], model.geom_rgba[geom]
        if material >= 0 and tuple(rgba) == _UNSET_COLOUR:
            rgba = model.mat_rgba[material]
        if rgba[3] > 0:
            points = self._outline_points(geom)
            outline = (
                self._scene.data.geom_xpos[geom, [0, 2]]
                + points[ConvexHull(points, qhull_options="QJ").vertices]
            )
            colour: Any = tuple((255 * rgba[:3]).astype(int).tolist())
            pen.polygon(self._pixels(outline), colour)
            pen.line(self._pixels(np.vstack([outline, outline[:1]])), _INK, _OVERSAMPLING + 1)

    def _outline_points(self, geom: int) -> Array:
        """Points about the geom's centre whose convex hull is its silhouette."""
        model, kind = self._scene.model, self._scene.model.geom_type[geom]
        axes, size = self._scene.data.geom_xmat[geom].reshape(3, 3)[[0, 2]], model.geom_size[geom]
        if kind == int(_GEOM.mjGEOM_SPHERE):
            return size[0] * _CIRCLE
        if kind == int(_GEOM.mjGEOM_ELLIPSOID):
            return _CIRCLE @ np.linalg.cholesky(axes * size**2 @ axes.T).T
        if kind in (int(_GEOM.mjGEOM_CAPSULE), int(_GEOM.mjGEOM_CYLINDER)):
            cap = size[0] * (
                _CIRCLE if kind == int(_GEOM.mjGEOM_CAPSULE) else _CIRCLE @ axes[:, :2].T
            )
            return np.vstack([cap + size[1] * axes[:, 2], cap - size[1] * axes[:, 2]])
        if kind == int(_GEOM.mjGEOM_MESH):
            first, count = (
                of[model.geom_dataid[geom]] for of in (model.mesh_vertadr, model.mesh_vertnum)
            )
            return model.mesh_vert[first : first + count] @ axes.T
        return (model.geom_aabb[geom, :3] + _CORNERS * model.geom_aabb[geom, 3:]) @ axes.T

    def _draw_arrow(self, pen: ImageDraw.ImageDraw, arrow: Arrow) -> None:
        tail, tip = arrow.tail[[0, 2]], arrow.tip[[0, 2]]
        if (length := np.linalg.norm(tip - tail)) > 0:
            head = (tip - tail) / length * min(0.035 * self._span, float(length))
            wing = 0.45 * np.array([-head[1], head[0]])
            pen.line(
                self._pixels(np.array([tail, tip - head])), arrow.colour, int(self._size[1] / 100)
            )
            pen.polygon(
                self._pixels(np.array([tip, tip - head + wing, tip - head - wing])), arrow.colour
            )
