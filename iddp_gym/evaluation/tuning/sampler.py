"""Optuna's CMA-ES, which improves on a good start in fewer trials than its TPE does."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence

from iddp_gym.evaluation.tuning.space import Point


class Sampler:
    """It is told only each generation's order, so generations may play different seeds."""

    def __init__(self, names: Iterable[str], population: int, seed: int) -> None:
        import optuna

        side = optuna.distributions.FloatDistribution(-1.0, 1.0)
        self._box: dict[str, optuna.distributions.BaseDistribution] = dict.fromkeys(names, side)
        self._population, self._asked = population, list[optuna.Trial]()
        with _quiet():
            sampler = optuna.samplers.CmaEsSampler(seed=seed, popsize=population)
            self._study = optuna.create_study(sampler=sampler)
        # Optuna samples at random until one trial has shown it the box.
        centre = dict.fromkeys(self._box, 0.0)
        self._study.add_trial(optuna.create_trial(params=centre, distributions=self._box, value=0))

    def ask(self) -> list[Point]:
        self._asked = [self._study.ask(self._box) for _ in range(self._population)]
        return [trial.params for trial in self._asked]

    def tell(self, places: Sequence[int]) -> None:
        """The place of each point that `ask` gave; 0 is the best."""
        with _quiet():
            for trial, place in zip(self._asked, places, strict=True):
                self._study.tell(trial, place)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    import optuna

    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(before)
