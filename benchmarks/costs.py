"""What a user's own residual costs beside the equal built-in term, and what `update` costs."""

import numpy as np
from harness import interleaved, require_agreement, timed

import iddp_gym as ig
from iddp_gym.costs import Control, JointPositions, Position, Residual
from iddp_gym.envs.ids import make

ITERATIONS, UPDATES = 10, 1000


def tip_offset(x, u, poses, target):
    return poses[0, :3] - target


def joint_offsets(x, u):
    return x[3:6] - 0.3


def compare(name: str, env_id: str, built_in: ig.costs.Term, own: Residual) -> None:
    task = make(env_id).unwrapped.task
    x0 = task.draw_start(np.random.default_rng(1000))
    costs = [ig.Cost([term, Control(0.1)], [term.scaled(10.0)]) for term in (built_in, own)]
    problems = [ig.Problem(task.dynamics, cost, x0, 200) for cost in costs]
    plans = [ig.solve(problem, max_iterations=ITERATIONS) for problem in problems]
    require_agreement(name, *(plan.history[1].cost for plan in plans), 1e-4)
    sides = [
        timed(lambda p=problem: ig.solve(p, max_iterations=ITERATIONS), plan.iterations)
        for problem, plan in zip(problems, plans, strict=True)
    ]
    theirs, ours = interleaved(*sides, rounds=25)
    print(f"A Residual on {name}: {ours / theirs:.2f} times the built-in term's iteration")


def update() -> None:
    policy = ig.IDDPPolicy.from_env(make("LegBalance-v0"))
    name, targets = policy.cost.names[0], np.random.default_rng(0).normal(size=(UPDATES, 12))
    one = timed(lambda: [policy.update(name, target=t) for t in targets], UPDATES)
    both = timed(lambda: [policy.update(name, target=t, weights=t * t) for t in targets], UPDATES)
    times = 1e6 * np.array(interleaved(one, both))
    print("An update of a target: {:.0f} µs; with weights: {:.0f} µs".format(*times))


if __name__ == "__main__":
    goal = (0.5, 0.0, 1.0)
    reach = Residual(tip_offset, frames=["tip"], parameters=goal)
    compare("the pendulum's tip", "DoublePendulum-v0", Position("tip", goal), reach)
    joints = JointPositions(["hip", "knee", "ankle"], 0.3)
    compare("the leg's joints", "LegStandUp-v0", joints, Residual(joint_offsets))
    update()
