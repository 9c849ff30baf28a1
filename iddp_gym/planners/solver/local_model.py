"""The quadratic model about a trajectory, and its arrangement for the Riccati recursion.

When the cost uses the previous control, the recursion runs on the wider state (x, previous u).
"""

from typing import NamedTuple

import numpy as np

from iddp_gym.compiled.jit import kernel, stage
from iddp_gym.compiled.packs import pack
from iddp_gym.planners.solver.box_qp import BoxQP, make_box_qp
from iddp_gym.planners.solver.riccati import Sweep, make_sweep
from iddp_gym.support.types import Array, Indices

# The entries of `LocalModel.scales`: the size of the cost's own l_uu, in which regularisation is
# counted; and how much of the controls' regularisation the states get.
UNIT, STATE_SHARE = range(2)


class LocalModel(NamedTuple):
    # As the dynamics and the cost write them, in z = (x, u, previous u).
    jacobians: Array
    gradients: Array
    hessians: Array
    # As the recursion reads them. Without the previous control, they are the same arrays.
    F: Array
    l_z: Array
    l_zz: Array
    places: Indices  # of the first z's entries in the second
    scales: Array
    control_range: Array
    factors: Array
    sweep: Sweep
    qp: BoxQP


def make_local_model(horizon: int, n: int, control_range: Array, memory: int) -> LocalModel:
    nu = control_range.shape[1]
    wide, nz = n + memory, n + memory + nu
    written = read = (
        np.zeros((horizon, n, n + nu)),
        np.zeros((horizon + 1, nz)),
        np.zeros((horizon + 1, nz, nz)),
    )
    if memory:
        read = np.zeros((horizon, wide, nz)), np.zeros(written[1].shape), np.zeros(written[2].shape)
        read[0][:, n:, wide:] = np.eye(nu)
    places = np.r_[:n, wide:nz, n:wide]
    scratch = np.zeros((horizon, nu, nu)), pack(make_sweep(wide, nu)), pack(make_box_qp(nu))
    return pack(LocalModel(*written, *read, places, np.ones(2), control_range, *scratch))


@stage
def arrange(m: LocalModel, cost: float) -> None:
    """Once the derivatives of a trajectory with this cost are written."""
    horizon, n, nz = m.jacobians.shape
    places, curvature = m.places, 0.0
    for k in range(horizon + 1 if len(places) > nz else 0):
        for i in range(len(places)):
            m.l_z[k, places[i]] = m.gradients[k, i]
            for j in range(len(places)):
                m.l_zz[k, places[i], places[j]] = m.hessians[k, i, j]
            for j in range(nz if k < horizon and i < n else 0):
                m.F[k, i, places[j]] = m.jacobians[k, i, j]
    for i in range(n, nz):
        curvature += m.hessians[0, i, i]
    m.scales[UNIT] = curvature / (nz - n) if curvature else 1e-3
    # Most of what the model misses bends with the states, which damping the controls alone
    # cannot restrain in a sensitive system. This scale is free of the controls' units.
    m.scales[STATE_SHARE] = cost / horizon / m.scales[UNIT]


arrange_compiled = kernel(arrange)
