"""Steps along the kinks of the dynamics, such as a contact that just touches.

On a kink the cost has a different gradient on each side, and a step from either one crosses to the
other and fails. So the model takes a blend of both sides' Jacobians, with the weights that leave
the least to gain. That is the dual of minimising over the two-sided model: its step follows the
kink, and if it expects no gain, zero is a generalised gradient in Clarke's sense.

Kinks are found by probing single steps, so this needs no knowledge of what causes them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.planners.solver.backward_pass import BackwardPass, Step
from iddp_gym.planners.solver.box_qp import make_box_qp, solve_box_qp_compiled
from iddp_gym.planners.solver.trajectory import Trajectory, single_steps
from iddp_gym.support.types import Array

# The distances of the probes. From one to the next, the linear model's error over the distance
# falls to a quarter where the dynamics is smooth, and stays while a kink is crossed.
_LADDER = 4.0 ** -np.arange(2.0, 13.0)
_STAYS = 0.5
_LEAST_JUMP = 1e-5  # of the Jacobian's largest entry
# Of a rejected trial, so many steps are probed, if they did this share of the worst one's harm.
_SUSPECTS, _LEAST_HARM = 8, 0.05
_MOST_KINKS = 48
_FORGET_AFTER = 3  # steps in which a kink had no weight
# The weights are refined this often, or until the duality gap is this share of the gain.
_ROUNDS, _SETTLED = 3, 0.05
_HOLD = 1e4  # how much stiffer than the cost the springs are that keep a rollout on a kink


class Kink(NamedTuple):
    """A kink near one step of a trajectory. Beyond it, δx' = (F + jump) δz + offset."""

    normal: Array  # the unit change of z that crosses it
    jump: Array
    offset: Array
    weight: float = 0.0  # of the far side in the blend
    idle: int = 0  # the steps taken since it last had weight


class Kinks:
    """The kinks that are known near the trajectory that `backward` has linearised."""

    def __init__(self, dynamics: Dynamics, backward: BackwardPass) -> None:
        self._dynamics, self._backward = dynamics, backward
        self.known: dict[int, Kink] = {}

    @property
    def active(self) -> bool:
        return any(kink.weight for kink in self.known.values())

    def carry_to(self, path: Trajectory) -> None:
        """Find them again near a new trajectory, on whichever side they now lie."""
        old = {
            k: kink for k, kink in self.known.items() if kink.weight or kink.idle < _FORGET_AFTER
        }
        self.known = self._find(path, {k: kink.normal for k, kink in old.items()})
        for k, kink in self.known.items():
            weight = old[k].weight if kink.normal @ old[k].normal > 0.0 else 1.0 - old[k].weight
            idle = 0 if old[k].weight else old[k].idle + 1
            self.known[k] = kink._replace(weight=weight, idle=idle)

    def learn(self, path: Trajectory, step: Step, rejected: Trajectory) -> bool:
        """Look at the steps that did most to spoil a trial. Whether one had a new kink."""
        space, own = self._dynamics.space, self._backward.jacobians
        done = len(rejected.controls)
        moved = space.difference(rejected.states, path.states[: done + 1])
        changes = np.hstack([moved[:-1], rejected.controls - path.controls[:done]])
        errors = moved[1:] - np.einsum("kij,kj->ki", own[:done], changes)
        harm = np.einsum("ki,ki->k", step.costates[:done], errors)
        harm[[k for k in self.known if k < done]] = 0.0
        least = _LEAST_HARM * harm.max(initial=0.0)
        worst = np.argsort(-harm)[: min(_SUSPECTS, _MOST_KINKS - len(self.known))]
        normals, there = {}, np.empty_like(own[0])
        for k in worst[harm[worst] > least].tolist():
            at = slice(k, k + 1)
            along = rejected.states[k : k + 2], rejected.controls[at], rejected.accelerations[at]
            if self._backward.differentiate_step(*along, there) and (there != own[k]).any():
                normals[k] = _normal(there - own[k], changes[k])
        found = self._find(path, normals)
        self.known |= found
        return bool(found)

    def blend(self, solve: Callable[[], Step | None], hold: bool) -> Step | None:
        """The step that `solve` gives under the best blend; it expects the two-sided gain.

        With `hold`, its gains keep a rollout on the kinks, which curve away from a straight step.
        """
        if not self.known:
            return solve()
        steps = np.array(list(self.known))
        normals, jumps, offsets, weights, _ = map(np.array, zip(*self.known.values(), strict=True))
        own, qp = self._backward.jacobians[steps], make_box_qp(len(steps))
        for rounds_left in range(_ROUNDS, -1, -1):
            self._backward.use_jacobians(steps, own + weights[:, None, None] * jumps)
            if (step := solve()) is None:
                return None
            # Each kink adds max(0, slopes·δz - distances) to the cost, if it is convex.
            slopes = np.einsum("ci,cij->cj", step.costates[steps], jumps)
            distances = np.abs(np.einsum("ci,ci->c", step.costates[steps], offsets))
            convex = np.einsum("cj,cj->c", slopes, normals) > 0.0
            step = step._replace(slope=step.slope - float(weights @ distances))
            reached, coupling = self._backward.coupling(step, steps, slopes)
            qp.hessian[:] = coupling + np.diag(1e-9 * coupling.diagonal() + 1e-100)
            qp.gradient[:] = np.where(convex, distances - reached, 1e100)
            qp.lower[:], qp.upper[:] = -weights, 1.0 - weights
            duality_gap = np.maximum(-qp.gradient, 0.0).sum() + weights @ qp.gradient
            settled = duality_gap <= _SETTLED * step.expected_decrease(1.0)
            if settled or not (rounds_left and solve_box_qp_compiled(qp)):
                break
            weights = np.clip(weights + qp.solution, 0.0, 1.0)
        for k, weight in zip(steps.tolist(), weights.tolist(), strict=True):
            self.known[k] = self.known[k]._replace(weight=weight)
        assert step is not None
        on = (weights > 0.0) & (weights < 1.0) & (coupling.diagonal() > 0.0)
        if hold and on.any():
            springs = slopes[on] * (_HOLD / coupling.diagonal()[on, None])
            rows, at = steps[on, None], self._backward.places(np.arange(slopes.shape[1]))
            with self._backward.amended() as (l_z, l_zz):
                l_z[rows, at] -= springs * distances[on, None]
                l_zz[rows[:, None], at[:, None], at] += springs[:, :, None] * slopes[on, None]
                held = solve() or step
            return step._replace(feedforward=held.feedforward, gains=held.gains)
        return step

    def _find(self, path: Trajectory, normals: dict[int, Array]) -> dict[int, Kink]:
        """For each of these steps, the nearest kink along its normal, either way."""
        if not normals:
            return {}
        space, rungs, own = self._dynamics.space, len(_LADDER), self._backward.jacobians
        n, at = space.tangent_size, np.repeat(list(normals), 2 * rungs)
        distances = np.column_stack([_LADDER, -_LADDER]).ravel()
        changes = np.concatenate([np.outer(distances, normal) for normal in normals.values()])
        starts = space.integrate(path.states[at], changes[:, :n])
        probes = single_steps(self._dynamics, starts, path.controls[at] + changes[:, n:])
        changes[:, n:] = probes.controls[:, 0] - path.controls[at]
        errors = space.difference(probes.states[:, 1], path.states[at + 1])
        errors -= np.einsum("kij,kj->ki", own[at], changes)
        rates = np.linalg.norm(errors, axis=1).reshape(-1, 2 * rungs) / np.abs(distances)
        found = {}
        for c, k in enumerate(normals):
            least = np.maximum(_STAYS * rates[c, :-2], _LEAST_JUMP * np.abs(own[k]).max())
            beyond = np.flatnonzero(rates[c, 2:] > least)
            if not len(beyond):
                continue
            row, jump = 2 * rungs * c + 2 + beyond[-1], np.empty_like(own[k])
            along = probes.states[row], probes.controls[row], probes.accelerations[row]
            if self._backward.differentiate_step(*along, jump):
                jump -= own[k]
                crossing = jump @ changes[row]
                offset = errors[row] - crossing
                # Otherwise the error is rounding, or the derivatives are wrong.
                if np.linalg.norm(offset) < np.linalg.norm(crossing):
                    found[k] = Kink(_normal(jump, changes[row]), jump, offset)
        return found


def _normal(jump: Array, crossing: Array) -> Array:
    """Across a kink of a continuous function, every row of the jump is a multiple of the normal."""
    row = jump[np.abs(jump).max(axis=1).argmax()]
    return row / np.copysign(np.linalg.norm(row), row @ crossing)
