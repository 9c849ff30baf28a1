"""`evaluate`: one policy on a list of seeds."""

import dataclasses
import functools
import pickle
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import cloudpickle
import gymnasium as gym

from iddp_gym.envs.ids import find_spec, make
from iddp_gym.evaluation.conditions import Condition
from iddp_gym.evaluation.playing import run_episode
from iddp_gym.evaluation.results import Outcome, Results
from iddp_gym.evaluation.simple_policies import as_policy
from iddp_gym.support import checks
from iddp_gym.support.jobs import Job, Result, run_jobs

REPORT_SEEDS = range(1000, 1100)
_BUILT_KEPT = 16


class Recipe:
    """Builds something once in each thread or worker that needs it, however many jobs carry it."""

    _local = threading.local()

    def __init__(self, build: Callable[[], Any]) -> None:
        self._pickled = cloudpickle.dumps(build)

    def __call__(self) -> Any:
        if not hasattr(self._local, "build"):
            self._local.build = functools.lru_cache(_BUILT_KEPT)(
                lambda pickled: pickle.loads(pickled)()
            )
        return self._local.build(self._pickled)


@dataclass(frozen=True)
class Trial:
    """One episode to run, anywhere. With a `frame_stride`, its result also holds states to draw."""

    env: Callable[[], gym.Env[Any, Any]]
    policy: Callable[[], Any]
    seed: int
    condition: Condition
    frame_stride: int = 0

    def job(self, key: Any = None) -> Job:
        return Job(key, self.run, dataclasses.replace(self, policy=lambda: _dead_policy).run)

    def run(self) -> Result:
        trace = run_episode(
            self.env(), self.policy(), self.seed, self.condition.noise, self.condition.delay
        )
        result: Result = {"outcome": dataclasses.asdict(Outcome.of(self.seed, trace))}
        if self.frame_stride:
            every = slice(None, None, self.frame_stride)
            result["states"] = [state.round(4).tolist() for state in trace.states[every]]
            pushes = [info.get("applied_force") for info in trace.infos[every]]
            result["pushes"] = [
                None if push is None or not push.any() else push.tolist() for push in pushes
            ]
        return result


def _dead_policy(obs: Any) -> Any:
    raise ChildProcessError("the policy killed its worker process, twice")


def check_seeds(seeds: Iterable[int]) -> list[int]:
    listed = (
        [checks.count("seeds", seed, minimum=0) for seed in seeds]
        if isinstance(seeds, Iterable)
        else []
    )
    if not listed:
        raise ValueError(
            f"seeds must hold one seed or more, such as range(1000, 1100); got {seeds!r}"
        )
    return listed


def evaluate(
    policy: Any,
    env_id: str | gym.Env[Any, Any],
    seeds: Iterable[int] = REPORT_SEEDS,
    *,
    noise: float = 0.0,
    delay: int = 0,
    workers: int = 1,
    cluster: str | None = None,
    **keywords: Any,
) -> Results:
    """Run one episode for each seed, which seeds both the environment and the policy.

    An episode in which the policy raises or gives a bad action fails, and the rest go on.

    Args:
        policy: a policy, a Stable-Baselines3 model, or a function of the observation.
        env_id: an id, or an environment.
        noise: the standard deviation of the noise added to each entry of the observation.
        delay: the steps that an action takes to arrive.
        workers: local processes; above 1, a script needs `if __name__ == "__main__":`.
        cluster: the address of a Dask scheduler.
        keywords: for `gym.make`, such as `physics="mujoco"`.
    """
    seeds, policy = check_seeds(seeds), as_policy(policy)
    condition = Condition(
        "", keywords, checks.nonnegative("noise", noise), checks.count("delay", delay, 0)
    )
    if isinstance(env_id, gym.Env) and keywords:
        raise ValueError(f"the keywords {', '.join(keywords)} need an id, not an environment")
    env = env_id if isinstance(env_id, gym.Env) else make(find_spec(env_id), **keywords)
    if hasattr(policy, "bind"):
        policy.bind(env)
    check_condition(policy, condition)
    builders: list[Callable[[], Any]] = [lambda: env, lambda: policy]
    if workers != 1 or cluster is not None:
        builders = [Recipe(build) for build in builders]
    jobs = [Trial(builders[0], builders[1], seed, condition).job() for seed in seeds]
    return Results(
        [Outcome(**result["outcome"]) for result in run_jobs(jobs, None, workers, cluster)]
    )


def check_condition(policy: Any, condition: Condition) -> None:
    if condition.noise and getattr(policy, "reads_simulator", False):
        raise ValueError(
            "observation noise would not reach a planner that reads the simulator's state"
        )
