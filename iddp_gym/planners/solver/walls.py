"""Steps that foresee the constraints that they will run into.

A penalty is flat until its wall is reached, so a plain step goes straight through and must be cut
short. Here the model's step is solved again with the walls that it would press, until they agree.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from iddp_gym.planners.solver.backward_pass import BackwardPass, Step
from iddp_gym.support.types import Array, Indices

_ROUNDS = 8


class Wall(NamedTuple):
    """A penalty, linearised: weight · excess(values + jacobians δz[columns])² on some rows."""

    rows: slice
    columns: Indices
    values: Array
    jacobians: Array
    weight: float
    excess: Callable[[Array], Array]

    def change(self, changes: Array) -> Array:
        return (self.jacobians @ changes[self.rows, self.columns, None])[:, :, 0]


def foresee(
    backward: BackwardPass, walls: Sequence[Wall], solve: Callable[[], Step | None]
) -> Step | None:
    """The step of `solve` on the model in which each wall acts only where it is pressed."""
    plain = step = best = solve()
    if plain is None or not walls:
        return plain
    now = [wall.excess(wall.values) for wall in walls]
    assumed, lowest = now, 0.0
    for _ in range(_ROUNDS):
        assert step is not None
        changes, slope, curvature = backward.forecast(step)
        moves = [wall.change(changes) for wall in walls]
        after = [wall.excess(wall.values + move) for wall, move in zip(walls, moves, strict=True)]
        for wall, old, new, move in zip(walls, now, after, moves, strict=True):
            curvature += wall.weight * float(np.sum(new**2 - (old + move * (old != 0.0)) ** 2))
        if all((np.sign(a) == np.sign(b)).all() for a, b in zip(assumed, after, strict=True)):
            return plain if step is plain else step._replace(slope=slope, curvature=curvature)
        if slope + curvature < lowest:
            best, lowest = step, slope + curvature
        with backward.amended() as (l_z, l_zz):
            for wall, old, new, move in zip(walls, now, after, moves, strict=True):
                J, at = wall.jacobians, backward.places(wall.columns)
                pulls = 2.0 * wall.weight * ((new - move) * (new != 0.0) - old)
                bends = 2.0 * wall.weight * (1.0 * (new != 0.0) - (old != 0.0))
                l_z[wall.rows, at] += (pulls[:, None] @ J)[:, 0]
                l_zz[wall.rows, at[:, None], at] += J.swapaxes(1, 2) @ (bends[:, :, None] * J)
            step, assumed = solve(), after
        if step is None:
            break
    # Its own forecast would not do to judge convergence by, since it is not the model's best.
    assert best is not None
    return plain._replace(feedforward=best.feedforward, gains=best.gains)
