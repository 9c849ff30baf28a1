"""The DDP iteration, as one kernel: linearise, backward pass, line search."""

import math

from iddp_gym.compiled.jit import inline, kernel, stage
from iddp_gym.compiled.linalg import inner
from iddp_gym.compiled.python_calls import python_method
from iddp_gym.compiled.views import flat
from iddp_gym.planners.solver.local_model import UNIT
from iddp_gym.planners.solver.momentum import carry
from iddp_gym.planners.solver.pace import Pace, adapt, promising_length
from iddp_gym.planners.solver.riccati import CURVATURE, GRADIENT, SLOPE
from iddp_gym.planners.solver.steps import find_step, search_line
from iddp_gym.planners.solver.verdict import GOING_ON, NO_DERIVATIVES, OVER_REGULARIZED, verdict
from iddp_gym.planners.solver.workspace import (
    AHEAD,
    FRESH,
    HISTORY,
    KEPT,
    NOW,
    TRIAL,
    Workspace,
    copy_path,
    keep_step,
    linearize,
)

# In place of a count: only judge the trajectory; or make its gains, without regularisation.
JUDGE, STRENGTHEN = 0, -1

_release, _learn = map(python_method, ("_release", "_learn"))


@kernel
def descend(w: Workspace, count: int) -> None:
    """So many iterations on the trajectory NOW, or until one gives it a status."""
    if count == STRENGTHEN:
        if linearize(w, NOW) and find_step(w, w.paces[0], 0.0, False)[0]:
            keep_step(w)
        return
    for _ in range(max(count, 1)):
        if w.progress[0].status == GOING_ON and not (count and _leap(w)):
            _iterate(w, count != JUDGE)


@inline
def _iterate(w: Workspace, may_step: bool) -> None:
    progress, pace = w.progress[0], w.paces[0]
    if not (progress.prepared and progress.linearized == NOW):
        progress.status = _prepare(w, pace, NOW)
        progress.prepared = progress.status == GOING_ON
        if not progress.prepared:
            return
        keep_step(w)
    regularization, status = pace.regularization, verdict(w)
    stuck, released = status != GOING_ON, False
    if (stuck or (may_step and not progress.released)) and _has_idle_control(w):
        released = _release(w.setup[0].helper, (stuck,)) != 0
    if stuck and not released:
        progress.status = status
    elif may_step:
        if released:
            copy_path(w, TRIAL, NOW)
            length, pace.regularization, pace.reach = 1.0, 0.0, 1.0
        else:
            length = _take_step(w)
        progress.prepared, progress.released = False, released
        _record(w, length, regularization, KEPT)


@stage
def _prepare(w: Workspace, pace: Pace, path: int) -> int:
    """Make the FRESH step about a trajectory; or say why there is none."""
    if not linearize(w, path):
        return NO_DERIVATIVES
    m = w.model
    pace.unit = m.scales[UNIT]
    found, pace.regularization = find_step(w, pace, pace.regularization, True)
    if found:
        return GOING_ON
    F, l_z, l_zz = flat(m.F), flat(m.l_z), flat(m.l_zz)
    finite = math.isfinite(inner(F, F) + inner(l_z, l_z) + inner(l_zz, l_zz))
    return OVER_REGULARIZED if finite else NO_DERIVATIVES


@inline
def _take_step(w: Workspace) -> float:
    setup, pace = w.setup[0], w.paces[0]
    length, new = search_line(w, pace, NOW, KEPT)
    gain = w.costs[NOW] - w.costs[new]
    if setup.thorough and length < pace.reach and _learn(setup.helper, (length,)) and length < 0.5:
        pace.reach = 0.5  # the model was at fault, and it has been mended
    else:
        slope, curvature = w.totals[KEPT, SLOPE], w.totals[KEPT, CURVATURE]
        adapt(pace, length, promising_length(slope, curvature, length, gain))
    copy_path(w, new, NOW)
    if setup.thorough:
        carry(w, length, gain)
    return length


@inline
def _leap(w: Workspace) -> bool:
    """An iteration from where the momentum leads, if that is pending."""
    if not w.momentum[0].pending:
        return False
    pace, w.momentum[0].pending = w.paces[1], False
    pace.regularization, pace.reach = w.paces[0].regularization, w.paces[0].reach
    if _prepare(w, pace, AHEAD) != GOING_ON:
        return False
    length, new = search_line(w, pace, AHEAD, FRESH)
    gain = w.costs[NOW] - w.costs[new]
    if gain > 0.0:
        copy_path(w, new, NOW)
        keep_step(w)
        w.progress[0].prepared = False
    else:
        length, gain = 0.0, math.inf
    carry(w, length, gain)
    _record(w, length, pace.regularization, FRESH)
    return True


@inline
def _has_idle_control(w: Workspace) -> bool:
    """Whether one has no effect in some step, as in a saturated actuator."""
    jacobians = w.model.jacobians
    horizon, n, nz = jacobians.shape
    for k in range(horizon):
        for j in range(n, nz):
            i = n
            while i and jacobians[k, i - 1, j] == 0.0:
                i -= 1
            if not i:
                return True
    return False


@inline
def _record(w: Workspace, length: float, regularization: float, step: int) -> None:
    row = w.history[w.progress[0].iterations % HISTORY]
    row[0], row[1], row[2], row[3] = w.costs[NOW], length, regularization, w.totals[step, GRADIENT]
    w.progress[0].iterations += 1
