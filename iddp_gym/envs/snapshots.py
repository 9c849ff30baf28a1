"""A robot's states and forces as the snapshots that the views draw."""

from iddp_gym.dynamics.interface import Dynamics, Forces
from iddp_gym.dynamics.robot import RobotDynamics
from iddp_gym.support.types import Array
from iddp_gym.viz.scene import Snapshot


def snapshot_of(
    dynamics: Dynamics,
    x: Array,
    step: int,
    contact_forces: Array | None = None,
    applied_force: Array | None = None,
) -> Snapshot:
    contacts = None
    if contact_forces is not None and contact_forces.any() and isinstance(dynamics, RobotDynamics):
        contacts = dynamics.contact_points(x)[0], contact_forces
    return Snapshot(x, step * (dynamics.dt or 0.0), contacts, applied_force)


def snapshots_of(
    dynamics: Dynamics,
    states: Array,
    forces: Forces | None,
    pushes: Array | None = None,
    stride: int = 1,
) -> list[Snapshot]:
    """Every `stride`-th state, with the forces of the step that led to it."""
    return [
        snapshot_of(
            dynamics,
            states[k],
            k,
            None if forces is None or k == 0 else forces.contacts[k - 1],
            None if pushes is None or k == 0 else pushes[k - 1],
        )
        for k in range(0, len(states), stride)
    ]
