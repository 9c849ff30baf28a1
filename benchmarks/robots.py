"""Returns on Gymnasium's own robots, and the quadruped's successes: python robots.py [ID ...]."""

import sys
from pathlib import Path

import numpy as np

import iddp_gym as ig
from iddp_gym.common.jobs import available_cores
from iddp_gym.envs.ids import make
from iddp_gym.tasks.stock import STOCK_ROBOTS

QUADRUPED = f"{Path(__file__).parent.parent}/examples/quadruped.py:Quadruped-v0"

if __name__ == "__main__":
    for env_id in sys.argv[1:] or [*STOCK_ROBOTS, QUADRUPED]:
        env = make(env_id)
        policy = ig.IDDPPolicy.from_env(env)
        seeds = range(1000, 1010 if policy.reads_simulator else 1020)
        results = ig.evaluate(policy, env, seeds, workers=available_cores())
        steps = np.array([episode.steps for episode in results.episodes])
        seconds = np.array([episode.policy_seconds for episode in results.episodes])
        successes = "" if policy.reads_simulator else f", {results.successes.sum()} successes"
        print(
            f"{env.spec.id}: mean return {results.returns.mean():.0f} "
            f"(least {results.returns.min():.0f}), "
            f"{(steps == policy.task.steps).sum()} of {len(steps)} to the end{successes}, "
            f"{seconds.mean():.1f} s an episode, "
            f"{steps.sum() * policy.task.dynamics.dt / seconds.sum():.2f} times real time",
            flush=True,
        )
