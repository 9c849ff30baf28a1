"""`Cost`: running and final terms, and their sum over a trajectory."""

from collections.abc import Iterable

import numpy as np

from iddp_gym.costs.term import Samples, Term
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.support.types import Array


class Cost:
    """Running terms are charged on (x[k], u[k]) for k < horizon, and final terms on x[horizon]."""

    def __init__(self, running: Iterable[Term] = (), final: Iterable[Term] = ()) -> None:
        self.running, self.final = _terms("running", running), _terms("final", final)


def _terms(name: str, terms: Iterable[Term] | Term) -> tuple[Term, ...]:
    listed = tuple(terms) if isinstance(terms, Iterable) else (terms,)
    for term in listed:
        if not isinstance(term, Term):
            raise ValueError(f"{name} must hold terms from iddp_gym.costs, got {term!r}")
    return listed


class BoundCost:
    """A cost that is checked against a system: all that the solver knows of costs.

    Attributes:
        memory: the size of the previous control if a term uses it, else 0.
        stride: how many of the cost's steps one step of the system stands for.
    """

    def __init__(self, cost: Cost, dynamics: Dynamics, stride: int = 1) -> None:
        if not isinstance(cost, Cost):
            raise ValueError(f"cost must be an ig.Cost, got {cost!r}")
        if not isinstance(dynamics, Dynamics):
            raise ValueError(f"dynamics must be such as ig.RobotDynamics, got {dynamics!r}")
        self.running = [term.scaled(stride).bind(dynamics) for term in cost.running]
        self.final = [term.bind(dynamics) for term in cost.final]
        self.stride = stride
        n, nu = dynamics.space.tangent_size, dynamics.nu
        self.memory = nu * any((term.columns >= n + nu).any() for term in self.running)
        self._no_control = np.zeros((1, nu))
        for term in self.final:
            if (term.columns >= n).all():
                raise ValueError(
                    f"the final state has no control, so '{term.name}' must be a running term"
                )

    def samples(
        self, states: Array, controls: Array, previous_control: Array, start_step: int
    ) -> tuple[Samples, Samples]:
        """A trajectory's running samples and its final one."""
        steps = np.arange(start_step, start_step + self.stride * len(states), self.stride)
        previous = np.vstack([previous_control, controls[:-1]]) if self.memory else controls
        return (
            Samples(states[:-1], controls, previous, steps[:-1]),
            Samples(states[-1:], self._no_control, self._no_control, steps[-1:]),
        )

    def stage_costs(self, running: Samples, final: Samples) -> Array:
        """The cost of each step, then the final cost."""
        costs = np.zeros(len(running.states) + len(final.states))
        for term in self.running:
            term.add_costs(running, costs)
        for term in self.final:
            term.add_costs(final, costs[len(running.states) :])
        return costs

    def batch_costs(
        self, states: Array, controls: Array, previous_control: Array, start_step: int
    ) -> Array:
        """The total cost of each trajectory in a batch that shares its start."""
        batch, horizon, nu = controls.shape
        steps = start_step + self.stride * np.arange(horizon + 1)
        previous = np.roll(controls, 1, axis=1)
        previous[:, 0] = previous_control
        rows = (part.reshape(batch * horizon, -1) for part in (states[:, :-1], controls, previous))
        running = Samples(next(rows), next(rows), next(rows), np.tile(steps[:-1], batch))
        idle = np.zeros((batch, nu))
        final = Samples(states[:, -1].copy(), idle, idle, np.full(batch, steps[-1]))
        costs = self.stage_costs(running, final)
        return costs[:-batch].reshape(batch, horizon).sum(axis=1) + costs[-batch:]

    def differentiate(
        self, running: Samples, final: Samples, gradients: Array, hessians: Array, exact: bool
    ) -> None:
        """Fill the derivatives in z = (x, u, previous u); the last row is the final cost's."""
        gradients.fill(0.0)
        hessians.fill(0.0)
        for term in self.running:
            term.add_derivatives(running, gradients[:-1], hessians[:-1], exact)
        for term in self.final:
            term.add_derivatives(final, gradients[-1:], hessians[-1:], exact)

    def running_terms(self, samples: Samples) -> dict[str, Array]:
        """The running cost of each row, by the terms' names."""
        costs: dict[str, Array] = {}
        for term in self.running:
            term.add_costs(samples, costs.setdefault(term.name, np.zeros(len(samples.states))))
        return costs
