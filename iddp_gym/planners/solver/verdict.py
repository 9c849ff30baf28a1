"""The rules for stopping."""

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.python_calls import python_method
from iddp_gym.planners.solver.pace import least_regularization
from iddp_gym.planners.solver.status import STATUSES, Status
from iddp_gym.planners.solver.steps import find_step
from iddp_gym.planners.solver.workspace import (
    FRESH,
    HISTORY,
    KEPT,
    NOW,
    Workspace,
    expected_decrease,
)

CRAWL = 10  # iterations over which the cost must fall by the tolerance
_ROUNDING = 1e-24  # of the first cost: what is left where the optimum costs nothing
_RESOLUTION = 1e-15  # of the cost: a smaller gain cannot be seen
_NO_EFFECT = 1e-12  # of the cost, for a unit of a control

GOING_ON, OVER_REGULARIZED, NO_DERIVATIVES = map(
    STATUSES.index, (Status.ITERATION_LIMIT, Status.OVER_REGULARIZED, Status.NO_DERIVATIVES)
)
_CONVERGED, _ON_A_KINK, _FLAT = map(
    STATUSES.index, (Status.CONVERGED, Status.ON_A_KINK, Status.FLAT)
)
_STALLED, _LINE_SEARCH_FAILED = map(STATUSES.index, (Status.STALLED, Status.LINE_SEARCH_FAILED))
_COST, _LENGTH, _REGULARIZATION = range(3)  # the history's columns

_on_a_kink = python_method("_on_a_kink")


@stage
def verdict(w: Workspace) -> int:
    """Why to stop at NOW, given the KEPT step; or GOING_ON."""
    setup, done, cost = w.setup[0], w.progress[0].iterations, w.costs[NOW]
    allowed = setup.tolerance * cost + _ROUNDING * w.progress[0].initial_cost
    expected, regularization = expected_decrease(w, KEPT, 1.0), w.paces[0].regularization
    if expected <= allowed and (not regularization or _stationary(w, allowed)):
        if not done and _flat(w):
            return _FLAT
        return _ON_A_KINK if setup.advised and _on_a_kink(setup.helper, ()) else _CONVERGED
    failures = 0
    for n in range(max(0, done - CRAWL), done):
        failures += w.history[n % HISTORY, _LENGTH] == 0.0
    if regularization and expected <= _RESOLUTION * cost:
        return _LINE_SEARCH_FAILED if failures else OVER_REGULARIZED
    if done <= CRAWL or w.history[(done - CRAWL - 1) % HISTORY, _COST] - cost > allowed:
        return GOING_ON
    if regularization < w.history[(done - CRAWL) % HISTORY, _REGULARIZATION]:
        return GOING_ON  # the steps are still growing
    return _LINE_SEARCH_FAILED if 2 * failures > CRAWL else _STALLED


@inline
def _stationary(w: Workspace, allowed: float) -> bool:
    """Judged without regularisation, which makes any step look small."""
    found, needed = find_step(w, w.paces[0], 0.0, False)
    definite = found and needed <= least_regularization(w.paces[0])
    return definite and expected_decrease(w, FRESH, 1.0) <= allowed


@inline
def _flat(w: Workspace) -> bool:
    """Whether something is left to pay, on which no control has any effect."""
    jacobians, largest, to_pay = w.model.jacobians, 0.0, 0.0
    horizon, n, nz = jacobians.shape
    for k in range(horizon):
        to_pay += w.stage_costs[NOW, k + 1, 0]
        for j in range(n, nz):
            effect = 0.0
            for i in range(n):
                effect += w.costates[KEPT, k, i] * jacobians[k, i, j]
            largest = max(largest, abs(effect))
    return largest < _NO_EFFECT * to_pay
