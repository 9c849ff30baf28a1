"""The constant arrays that describe a robot to the engine.

A link is one slide, hinge or ball joint with all the mass that is welded to it; link 0 is the
world, and parents come before children. A body with several joints becomes a chain of links, and
a free joint three slides and a ball. A link's origin is its joint's anchor, and a slide or hinge
acts along the link's z axis. Mocap bodies are the links right after the world, and have no joint.

A transmission is a length with a sparse row of moments. Actuators, tendons, limits, dry friction
and equalities all act along one. A straight one has constant moments; a curved one is measured by
the hook of `actuation/mechanisms.py`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from iddp_gym.compiled.records import INDEX, REAL, record
from iddp_gym.support.types import Array, Indices, Records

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


def without_masses(links: Records) -> Records:
    """A copy for kinematics alone, which then skips the inertias."""
    bare: Records = links.astype(LINK)
    bare["mass"] = 0.0
    return bare


DOF = record(
    link=INDEX,
    parent=np.int32,  # the next degree of freedom toward the root, or -1
    armature=REAL,
    damping=REAL,
    force_range=(REAL, 2),  # of all its actuators together
    gyroscopic=np.bool_,  # whether an implicit integrator takes its bias force implicitly
)
TRANSMISSION = record(
    first=INDEX,  # of its entries
    end=INDEX,
    curved=np.bool_,
    actuated=np.bool_,  # whether its force counts toward the joints' `force_range`
    on_joint=np.bool_,  # whether it is an actuator's that names a joint
    implicit=np.bool_,  # whether its damping can be taken implicitly: it keeps to one branch
)
ENTRY = record(dof=INDEX, qpos=INDEX, moment=REAL)
# Actuator k drives transmission k. With s = (1, length, speed), its force is
# clip(gain·s input + bias·s), and its input is its control or its activation.
ACTUATOR = record(
    gain=(REAL, 3),
    bias=(REAL, 3),
    force_range=(REAL, 2),
    activation=np.int32,  # or -1
)
# The rate drive u - decay w is linear, so under any integrator w moves by some time × that rate.
ACTIVATION = record(
    actuator=INDEX,
    drive=REAL,
    decay=REAL,
    times=(REAL, 5),  # to each stage, and to the end of the step
    early=REAL,  # to the activation that makes the force: zero but for `actearly`
    range=(REAL, 2),
)
END_OF_STEP = 4
# A geom, or a sphere round all the geoms of a link. `arm` is a plane's normal, or half the axis of
# a capsule of radius `girth` that holds the geom.
SHAPE = record(
    link=INDEX,
    geom=np.int32,
    plane=np.bool_,
    centre=(REAL, 3),
    arm=(REAL, 3),
    spoke=(REAL, 3),  # a cylinder's
    radius=REAL,  # a sphere's or a capsule's
    girth=REAL,
    reach=REAL,  # of a sphere that holds it
)
# The broad phase is a tree, listed depth first. Shapes that are too far apart skip a subtree.
NODE = record(first=INDEX, second=INDEX, skip=INDEX, candidate=np.int32, sight=REAL)

# What a constraint measures. The contacts come first, here and in `Model.constraints`. Those
# before COLLIDER have closed forms; that one is any pair that MuJoCo's colliders measure.
PLANE_ROUND, PLANE_CORNER, PLANE_RIM, SEGMENTS, COLLIDER = range(5)
LIMIT, BALL_LIMIT, DRY_FRICTION, EQUALITY = range(5, 9)
# The set that its force lies in.
CONE, PYRAMID, INTERVAL, LINE = range(4)
CONSTRAINT = record(
    kind=INDEX,
    force_set=INDEX,
    first=INDEX,  # a shape or a transmission; for a ball's limit, its link
    second=INDEX,  # a shape
    report=INDEX,  # a contact's place among the reported forces
    rows=INDEX,  # of: normal, two tangents, spin, two rolls
    side=REAL,  # which end of the arm, or of the range: ±1
    # A box's corner, in its link; or a point on a cylinder's rim, in radii toward the plane and
    # sideways.
    offset=(REAL, 3),
    bound=REAL,  # a limit, a dry friction, or the length that an equality holds
    midway=REAL,  # the share of the gap at which the force acts
    sight=(REAL, 2),  # the gap within which a collider reports contacts; and that when smoothed
    lever=REAL,  # turns the width of smoothing, a force, into this constraint's unit
    # The law: with r = distance - margin and impedance d(r), y = J a + damping J v +
    # stiffness d r, and R = weight (1 - d) / d.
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
    nq=INDEX,
    contacts=INDEX,  # the candidates for contact
    capacity=INDEX,  # the most constraints that one step can hold
    driven=INDEX,  # the transmissions that carry an actuator or a spring come first
    anticipates=np.bool_,  # whether the law can push while r > 0
    # Under such a law, y > 0 across a gap above sliding |u| + turning |ω|, where u and ω are the
    # velocities at the joint speeds a + damping v.
    caution=(REAL, 3),  # damping, sliding, turning
    width=REAL,  # of the smoothing, in newtons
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
    transmissions: Records
    entries: Records
    actuators: Records
    activations: Records
    shapes: Records
    nodes: Records
    constraints: Records
    moves: NDArray[np.bool_]  # (links, nv): whether a degree of freedom moves a link
    mocap: Array  # (bodies, 7): positions and quaternions
    quaternions: Indices
    control_range: Array  # (2, nu)
