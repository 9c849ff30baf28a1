"""Returns on Gymnasium's own robots, and the quadruped's successes: python robots.py [ID ...]."""

import sys
from pathlib import Path

import numpy as np

import iddp_gym as ig
from iddp_gym.envs.ids import make
from iddp_gym.support.jobs import available_cores

QUADRUPED = f"{Path(__file__).parent.parent}/examples/quadruped.py:Quadruped-v0"
REAL_TIME = {
    "Hopper-v5": {"rivals": 0, "iterations": 5},
    "Walker2d-v5": {"rivals": 0, "iterations": 8},
    "HalfCheetah-v5": {"rivals": 3},
}


def measure(env_id: str, **settings: object) -> str:
    """The first episode runs alone, and is the one that is timed."""
    env = make(env_id)
    policy = ig.IDDPPolicy.from_env(env, **settings)
    seeds = range(1000, 1010 if policy.reads_simulator else 1020)
    episodes = ig.evaluate(policy, env, seeds[:1]).episodes
    gap = policy.settings.replan_every * policy.model.dt
    in_time, seconds = np.mean(policy.stats.replan_times < gap), episodes[0].policy_seconds
    factor = episodes[0].steps * policy.task.dynamics.dt / seconds
    others = ig.evaluate(policy, env, seeds[1:], workers=available_cores())
    results = ig.Results([*episodes, *others.episodes])
    whole = sum(episode.steps == policy.task.steps for episode in results.episodes)
    successes = "" if policy.reads_simulator else f", {results.successes.sum()} successes"
    return (
        f"{env.spec.id} {settings or 'preset'}: mean return {results.returns.mean():.0f} "
        f"(least {results.returns.min():.0f}), {whole} of {len(seeds)} to the end{successes}; "
        f"{seconds:.1f} s an episode, {factor:.2f} times real time, "
        f"{in_time:.1%} of replans within their gap"
    )


if __name__ == "__main__":
    for env_id in sys.argv[1:] or [*REAL_TIME, "Ant-v5", "Humanoid-v5", QUADRUPED]:
        print(measure(env_id), flush=True)
        if env_id in REAL_TIME:
            print(measure(env_id, **REAL_TIME[env_id]), flush=True)
