"""Returns on the declared environments: python robots.py [best | automatic] [WORD ...].

Only ids with a WORD run. `best` skips those where it is the `realtime` preset. `automatic` has no
preset at all: the declaration's own cost, and settings that come from the robot. `seeds=N` plays
that many seeds from 1000.
"""

import dataclasses
import sys
from pathlib import Path

import numpy as np

import iddp_gym as ig
from iddp_gym.envs.ids import make
from iddp_gym.support.jobs import available_cores
from iddp_gym.tasks.registry import DECLARATIONS

QUADRUPED = f"{Path(__file__).parent.parent / 'examples' / 'quadruped.py'}:Quadruped-v0"
MODES = "best", "automatic"


def policy_for(env_id: str, env: object, mode: str) -> ig.IDDPPolicy:
    if mode != "automatic":
        return ig.IDDPPolicy.from_env(env, preset=mode)
    task = ig.IDDPPolicy.from_env(env).task
    cost = DECLARATIONS[env_id].cost(task.dynamics.model) if env_id in DECLARATIONS else task.cost
    return ig.IDDPPolicy.from_env(env, task=dataclasses.replace(task, cost=cost, planner=None))


def measure(env_id: str, mode: str, count: int | None) -> str:
    """The first episode runs alone, and is the one that is timed."""
    env = make(env_id)
    policy = policy_for(env_id, env, mode)
    seeds = range(1000, 1000 + (count or (50 if env_id in ("Reacher-v5", "Pusher-v5") else 5)))
    first = ig.evaluate(policy, env, seeds[:1]).episodes[0]
    episodes = [first]
    if seeds[1:]:
        episodes += ig.evaluate(policy, env, seeds[1:], workers=available_cores()).episodes
    returns = [each.episode_return for each in episodes]
    falls = sum(each.steps < policy.task.steps for each in episodes)
    factor = first.steps * policy.tick / first.policy_seconds
    figures = f"{np.mean(returns):,.1f} | {min(returns):,.1f} | {falls} | {factor:.2f}"
    return f"| {env.spec.id} | {figures} |"


def has_best(env_id: str) -> bool:
    declaration = DECLARATIONS.get(env_id)
    return declaration is not None and declaration.preset("best") != declaration.preset("realtime")


if __name__ == "__main__":
    mode = next((word for word in sys.argv[1:] if word in MODES), "realtime")
    count = next((int(word[6:]) for word in sys.argv[1:] if word.startswith("seeds=")), None)
    words = [w for w in sys.argv[1:] if w not in MODES and not w.startswith("seeds=")] or [""]
    print("| Environment | Mean return | Least | Falls | Times real time |")
    for env_id in [*DECLARATIONS, QUADRUPED]:
        if any(word in env_id for word in words) and (mode != "best" or has_best(env_id)):
            print(measure(env_id, mode, count), flush=True)
