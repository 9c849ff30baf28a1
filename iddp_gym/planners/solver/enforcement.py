"""The outer loop of the augmented Lagrangian: descend, move the multipliers, and again."""

import math

from iddp_gym.planners.solver.budget import Budget
from iddp_gym.planners.solver.descent import Candidate, Descent
from iddp_gym.planners.solver.lagrangian import Lagrangian
from iddp_gym.planners.solver.pace import Pace
from iddp_gym.planners.solver.status import Status
from iddp_gym.planners.solver.trajectory import Start, repriced

_ROUND = 12  # iterations between updates
# A round need not be solved more finely than to this share of what the last update added.
_ACCURACY = 1e-3
_MOST_GROWTH = 1e12
# The constraints cannot be met if so many solved rounds, each with heavier penalties, leave this
# share of the violation.
_PATIENCE, _STUCK = 4, 0.99


def updated(
    lagrangian: Lagrangian, candidate: Candidate, start: Start, most_growth: float = _MOST_GROWTH
) -> tuple[Candidate, float]:
    """The candidate under moved multipliers, and the share of its cost that the move added."""
    added = lagrangian.update(candidate.trajectory, most_growth)
    path = repriced(lagrangian.cost, start, candidate.trajectory)
    # A descent that could go no further has piled up regularisation in vain.
    pace = candidate.pace if candidate.status.stopped else Pace()
    return Candidate(path, pace, candidate.gains), added / (path.cost or 1.0)


def enforce(
    lagrangian: Lagrangian, descent: Descent, candidate: Candidate, start: Start, budget: Budget
) -> Candidate:
    """Improve the candidate until it is optimal under the constraints, or they prove too much."""
    tolerance, added, violations = descent.tolerance, 1.0, []
    least = math.inf, candidate
    # A round may need no iteration, so their number has a bound of its own.
    for _ in range(100 + budget.left):
        descent.tolerance = max(tolerance, _ACCURACY * min(added, 1.0))
        budget.spend(descent, candidate, start, _ROUND)
        if candidate.status in (Status.DIVERGED, Status.NO_DERIVATIVES):
            return candidate
        violation, finished = (
            lagrangian.violation(candidate.trajectory),
            not candidate.status.stopped,
        )
        least = min(least, (violation.amount, candidate), key=lambda pair: pair[0])
        if (finished or len(budget.history) > 10 * _ROUND) and not lagrangian.gentle:
            violations.append(violation.amount)
        if not violation.allowed and _stuck(violations):
            least[1].status = Status.INFEASIBLE
            return least[1]
        following, added = updated(lagrangian, candidate, start)
        if lagrangian.settled:
            if finished and descent.tolerance == tolerance:
                return candidate
            added = 0.0
        if not (budget.left or (finished and lagrangian.settled)):
            break
        candidate = following
    candidate.status = budget.status
    return candidate


def _stuck(violations: list[float]) -> bool:
    recent = violations[-_PATIENCE - 1 :]
    return len(recent) > _PATIENCE and min(recent) > _STUCK * max(recent)
