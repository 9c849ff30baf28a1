"""Continuation: solve on smoothed dynamics first, and narrow the smoothing stage by stage."""

import math
from collections.abc import Iterable

from iddp_gym.engine.feedback import Feedback
from iddp_gym.planners.solver.budget import Budget
from iddp_gym.planners.solver.descent import Candidate, Descent
from iddp_gym.planners.solver.lagrangian import Lagrangian
from iddp_gym.planners.solver.trajectory import Start, follow

STAGE_TOLERANCE = 1e-3  # a stage only prepares the next
_KEPT_BACK = 0.15  # of the iterations, for the true dynamics
_MOST_GROWTH = 100.0  # of the constraints' penalties


def narrow(
    descents: Iterable[Descent],
    stages: int,
    lagrangian: Lagrangian,
    start: Start,
    law: Feedback,
    budget: Budget,
) -> Feedback:
    """Each stage follows the law that the one before left, and improves it."""
    kept_back = _KEPT_BACK * budget.left
    for to_come, descent in zip(range(stages, 0, -1), descents, strict=True):
        if budget.left <= kept_back:
            break
        candidate = Candidate(follow(descent.dynamics, lagrangian.cost, start, law))
        # The wide stages find the motion, so each may take twice an even share.
        share = 2.0 * (budget.left - kept_back) / (to_come + 1)
        budget.spend(descent, candidate, start, max(1.0, share))
        if candidate.cost < math.inf:
            law = candidate.law
            lagrangian.update(candidate.trajectory, _MOST_GROWTH)
    return law
