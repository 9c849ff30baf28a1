"""The engine's scratch arrays, allocated once. Everything spatial is in world axes."""

from typing import NamedTuple

import numpy as np

from iddp_gym.engine.model import INDEX, REAL, Model, record
from iddp_gym.support.types import Array, Indices, Records

LINK_STATE = record(
    rotation=(REAL, 9),
    position=(REAL, 3),
    inertia=(REAL, 10),
    velocity=(REAL, 6),
    drift=(REAL, 6),  # acceleration when the joints do not accelerate, minus gravity
    response=(REAL, 6),  # the acceleration that the joints' acceleration adds
    tree_inertia=(REAL, 10),  # "tree": summed over this link and all that it carries
    tree_wrench=(REAL, 6),
    tree_momentum=(REAL, 6),
    tree_inertia_rate=(REAL, 6),
    tree_response_wrench=(REAL, 6),
)
DOF_STATE = record(
    axis=(REAL, 6),  # the twist of one unit of speed
    axis_rate=(REAL, 6),  # its first and second time derivatives, if the parent link carried it
    axis_acceleration=(REAL, 6),
    speed_effect=(REAL, 6),  # how its speed changes the acceleration of what it carries
    actuation=REAL,
    actuator_damping=REAL,
)
SHAPE_STATE = record(centre=(REAL, 3), arm=(REAL, 3), spoke=(REAL, 3))
CONSTRAINT_STATE = record(
    admitted=INDEX,
    distance=REAL,
    point=(REAL, 3),
    normal=(REAL, 3),
    tangent=(REAL, 3),
    along=(REAL, 2),  # where the closest points lie on two segments, in ±1
    impedance=REAL,
    impedance_slope=REAL,
)
# All scaled, so that the force is the projection of -residual on the constraint's set.
ROW = record(
    scale=REAL,
    residual=REAL,
    change=REAL,  # of the residual along a search direction
    force=REAL,
    slope=(REAL, 6),  # this row of the projection's Jacobian
    free_residual=REAL,  # Gauss-Seidel's: the residual at zero acceleration, and its iterate
    estimate=REAL,
)


class Data(NamedTuple):
    links: Records
    dofs: Records
    shapes: Records
    constraints: Records
    rows: Records
    admitted: Indices  # the constraints that may carry force; the last entry counts them
    jacobian: Array  # (rows, nv), scaled
    weighted_jacobian: Array  # the projection's Jacobian times `jacobian`
    residual_sensitivity: (
        Array  # (rows, 2 nv): of the residuals to the state, at fixed acceleration
    )
    mass: Array
    factor: Array  # of the Newton matrix M + Jᵀ P' J
    smooth_force: Array  # all but the constraints
    gradient: Array
    direction: Array


def make_data(model: Model) -> Data:
    nv = len(model.dofs)
    rows = int(model.constraints["rows"].sum())
    return Data(
        links=np.zeros(len(model.links), LINK_STATE),
        dofs=np.zeros(nv, DOF_STATE),
        shapes=np.zeros(len(model.shapes), SHAPE_STATE),
        constraints=np.zeros(len(model.constraints), CONSTRAINT_STATE),
        rows=np.zeros(rows, ROW),
        admitted=np.zeros(len(model.constraints) + 1, np.int64),
        jacobian=np.zeros((rows, nv)),
        weighted_jacobian=np.zeros((rows, nv)),
        residual_sensitivity=np.zeros((rows, 2 * nv)),
        mass=np.zeros((nv, nv)),
        factor=np.zeros((nv, nv)),
        smooth_force=np.zeros(nv),
        gradient=np.zeros(nv),
        direction=np.zeros(nv),
    )


class Work(NamedTuple):
    """The integrators' scratch arrays. An evaluation is one stage of one substep."""

    point: Array  # the state at which a stage takes its forces
    inputs: Array  # a state and a control, one after the other
    error: Array  # a tangent vector
    vectors: Array  # (6, nv)
    matrices: Array  # (6, nv, nz), with nz = 2 nv + nu
    square: Array  # (nv, nv)
    column: Array  # (nv, 1)
    point_sensitivity: Array  # (2 nv, nz)
    labels: Indices  # (evaluations, slots): the regions
    accelerations: Array  # (evaluations, nv)
    sensitivities: Array  # (2, evaluations, nv, nz): of the accelerations; at a point and beside it
    nearby: Array  # (2 nv, nz): the step's Jacobian beside a point


def make_work(model: Model) -> Work:
    nv, nu = len(model.dofs), len(model.actuators)
    nx, nz = 2 * nv + len(model.quaternions), 2 * nv + nu
    evaluations = int(model.options[0].substeps * model.options[0].stages)
    return Work(
        point=np.zeros(nx),
        inputs=np.zeros(nx + nu),
        error=np.zeros(nz),
        vectors=np.zeros((6, nv)),
        matrices=np.zeros((6, nv, nz)),
        square=np.zeros((nv, nv)),
        column=np.zeros((nv, 1)),
        point_sensitivity=np.zeros((2 * nv, nz)),
        labels=np.zeros((evaluations, len(model.constraints) + nu + nv), np.int64),
        accelerations=np.zeros((evaluations, nv)),
        sensitivities=np.zeros((2, evaluations, nv, nz)),
        nearby=np.zeros((2 * nv, nz)),
    )
