"""Finding a step: its direction, by a definite backward pass, and its length, by a line search."""

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.planners.solver.pace import Pace, least_definite, shorter
from iddp_gym.planners.solver.workspace import (
    REJECTED,
    TRIAL,
    Workspace,
    copy_path,
    expected_decrease,
    roll_out,
    solve,
)

# The shares of the dynamics' second derivatives that DDP tries, until Q_uu is definite. Each
# gives a mean of Newton's model and Gauss-Newton's, so its step goes downhill.
_SECOND_ORDER_SHARES = (1.0, 0.5, 0.25, 0.125, 0.03)
_SUFFICIENT_DECREASE = 1e-4


@stage
def find_step(w: Workspace, pace: Pace, regularization: float, hold: bool) -> tuple[bool, float]:
    """The FRESH step, with this regularisation or as much more as makes it definite.

    With `hold`, its gains keep a rollout on the kinks that are known.
    """
    for share in _SECOND_ORDER_SHARES:
        if w.setup[0].second_order and solve(w, regularization, share, hold):
            if share < 1.0:
                # Just short of losing definiteness, a step is far too long. The helper leaves
                # the step as it is if this one fails.
                solve(w, regularization, 0.5 * share, hold)
            return True, regularization
    return least_definite(_solve_first_order, (w, hold), pace, regularization)


@inline
def _solve_first_order(model: tuple[Workspace, bool], regularization: float) -> bool:
    return solve(model[0], regularization, 0.0, model[1])


@stage
def search_line(w: Workspace, pace: Pace, path: int, step: int) -> tuple[float, int]:
    """The first length that lowers the cost, and its trajectory; or 0 and `path`.

    Spare threads try the next lengths early.
    """
    length = pace.reach
    while length:
        end, ahead = TRIAL, length
        while ahead and end < TRIAL + w.setup[0].trials:
            for k in range(w.controls.shape[1]):
                for i in range(w.controls.shape[2]):
                    w.controls[end, k, i] = (
                        w.controls[path, k, i] + ahead * w.feedforward[step, k, i]
                    )
            end, ahead = end + 1, shorter(pace, ahead)
        roll_out(w, end - TRIAL, path, step)
        for trial in range(TRIAL, end):
            enough = _SUFFICIENT_DECREASE * expected_decrease(w, step, length)
            if w.costs[path] - w.costs[trial] > max(0.0, enough):
                return length, trial
            if w.setup[0].thorough:
                copy_path(w, trial, REJECTED)
            length = shorter(pace, length)
    return 0.0, path
