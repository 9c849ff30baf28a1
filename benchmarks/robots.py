"""Returns on the declared environments: python robots.py [best] [WORD ...], for ids with a WORD."""

import sys

import numpy as np

import iddp_gym as ig
from iddp_gym.envs.ids import make
from iddp_gym.support.jobs import available_cores
from iddp_gym.tasks.registry import DECLARATIONS


def measure(env_id: str, preset: str) -> str:
    """The first episode runs alone, and is the one that is timed."""
    env = make(env_id)
    policy = ig.IDDPPolicy.from_env(env, preset=preset)
    seeds = range(1000, 1050 if env_id in ("Reacher-v5", "Pusher-v5") else 1005)
    first = ig.evaluate(policy, env, seeds[:1]).episodes[0]
    others = ig.evaluate(policy, env, seeds[1:], workers=available_cores())
    returns = [first.episode_return, *others.returns]
    factor = first.steps * policy.tick / first.policy_seconds
    return f"| {env_id} | {np.mean(returns):,.1f} | {min(returns):,.1f} | {factor:.2f} |"


if __name__ == "__main__":
    words = [word for word in sys.argv[1:] if word != "best"] or [""]
    print("| Environment | Mean return | Least | Times real time |")
    for env_id in DECLARATIONS:
        if any(word in env_id for word in words):
            print(measure(env_id, "best" if "best" in sys.argv else "realtime"), flush=True)
