"""The constant arrays that describe a robot to the engine.

A link is one slide, hinge or ball joint with all the mass that is welded to it; link 0 is the
world, and parents come before children. A body with several joints becomes a chain of links, and
a free joint three slides and a ball. A link's origin is its joint's anchor, and a slide or hinge
acts along the link's z axis.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from iddp_gym.support.types import Array, Indices, Records


def record(**fields: Any) -> np.dtype[Any]:
    """A structured type whose fields are attributes, with or without compilation."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


# Unsigned, so that the compiler drops its handling of negative indices.
INDEX = np.uint32
REAL = np.float64

SLIDE, HINGE, BALL = range(3)
LINK = record(
    joint=INDEX,
    parent=INDEX,
    qpos=INDEX,
    first_dof=INDEX,
    end_dof=INDEX,
    rotation=(REAL, 9),  # in the parent link, by columns, with the joint at `reference`
    position=(REAL, 3),
    reference=REAL,
    mass=REAL,
    centre=(REAL, 3),
    inertia=(REAL, 6),  # about the centre of mass
    stiffness=REAL,
    rest=(REAL, 4),  # where the spring is slack: a number or a quaternion
)
DOF = record(
    link=INDEX,
    parent=np.int32,  # the next degree of freedom toward the root, or -1
    armature=REAL,
    damping=REAL,
    force_range=(REAL, 2),  # of all its actuators together
    loose=np.bool_,  # whether it belongs to a free body that carries no joint
)
# force = clip(gain ctrl + offset + position_gain q + velocity_gain v), geared onto the joint.
ACTUATOR = record(
    qpos=INDEX,
    first_dof=INDEX,
    end_dof=INDEX,
    gear=(REAL, 6),
    gain=REAL,
    offset=REAL,
    position_gain=REAL,
    velocity_gain=REAL,
    force_range=(REAL, 2),
)
# `arm` is a plane's normal, half the axis of a capsule or cylinder, or a box's corner.
SHAPE = record(link=INDEX, centre=(REAL, 3), arm=(REAL, 3), spoke=(REAL, 3), radius=REAL)

# What a constraint measures. The contacts come first, here and in `Model.constraints`.
PLANE_ROUND, PLANE_CORNER, PLANE_RIM, SEGMENTS, LIMIT, BALL_LIMIT, DRY_FRICTION = range(7)
# The set that its force lies in.
CONE, PYRAMID, INTERVAL = range(3)
CONSTRAINT = record(
    kind=INDEX,
    force_set=INDEX,
    first=INDEX,  # a shape; for a joint's constraint, its link
    second=INDEX,  # a shape; for a joint's constraint, its degree of freedom
    row=INDEX,
    rows=INDEX,  # of: normal, two tangents, spin, two rolls
    side=REAL,  # which end of the arm, or of the joint's range: ±1
    rim=(REAL, 2),  # a point on a cylinder's rim: toward the plane and sideways, in radii
    bound=REAL,  # a joint's limit, or its dry friction
    midway=REAL,  # the share of the gap at which the force acts
    # The law: with r = distance - margin and impedance d(r), y = J a + damping J v +
    # stiffness d r, and R = weight (1 - d) / d.
    anticipates=np.bool_,  # whether it can push while r > 0
    margin=REAL,
    stiffness=REAL,
    damping=REAL,
    impedance=(REAL, 5),  # MuJoCo's solimp
    weight=REAL,
    row_scale=(REAL, 6),  # row k is scaled by row_scale[k] / √R, which makes the set regular
    slope=REAL,  # of the scaled cone
    sliding_friction=REAL,
    turning_friction=REAL,
)

NEWTON, GAUSS_SEIDEL = range(2)
THETA_METHOD, RUNGE_KUTTA = range(2)
EXPLICIT_DAMPING, IMPLICIT_JOINT_DAMPING, IMPLICIT_DAMPING = range(3)
OPTIONS = record(
    gravity=(REAL, 3),
    origin=INDEX,  # the link about which spatial vectors are taken, to keep their digits
    contacts=INDEX,
    solver=INDEX,
    timestep=REAL,
    substeps=INDEX,
    family=INDEX,
    stages=INDEX,
    damping=INDEX,
    implicitness=REAL,  # θ: forces are taken this far into the step
    lead=REAL,  # γ: positions move with the velocity from this far into the step
)


class Model(NamedTuple):
    options: Records  # one element
    links: Records
    dofs: Records
    actuators: Records
    shapes: Records
    constraints: Records
    moves: NDArray[np.bool_]  # (links, nv): whether a degree of freedom moves a link
    quaternions: Indices
    control_range: Array  # (2, nu)
