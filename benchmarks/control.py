"""Control under noise, delay and a real clock: python control.py [plants] [clock] [go2.xml]."""

import dataclasses
import sys
import time
from pathlib import Path

import mujoco
import numpy as np
from quadrupeds import EXAMPLE, on_ground

import iddp_gym as ig
from iddp_gym.cli.console import show_table
from iddp_gym.envs.ids import make
from iddp_gym.evaluation.evaluate import REPORT_SEEDS
from iddp_gym.support.jobs import available_cores

LEG = ("LegStandUp-v0", "LegBalance-v0")
# The noise, the noise that it is told, the seconds of delay, and the environment's keywords.
PLANTS = {
    "Noise 0.01": (0.01, 0.01, 0.0, {}),
    "20 ms of delay": (0.0, 0.0, 0.02, {}),
    "Both": (0.01, 0.01, 0.02, {}),
    "Both, MuJoCo, mass x 1.1": (0.01, 0.01, 0.02, {"physics": "mujoco", "mass_scale": 1.1}),
    "Noise 0.01, told 0.03": (0.01, 0.03, 0.0, {}),
    "Noise 0.01, told 0.0033": (0.01, 0.0033, 0.0, {}),
}


def disturbed(env_id: str, noise: float, told: float, seconds: float, keywords: dict) -> str:
    env = make(env_id, **keywords)
    delay = round(seconds / env.unwrapped.task.dynamics.dt)
    policy = ig.IDDPPolicy.from_env(env, noise=told, delay=delay)
    results = ig.evaluate(policy, env, noise=noise, delay=delay, workers=available_cores())
    return f"{results.successes.sum()} ({results.returns.mean():.0f})"


def plants() -> None:
    rows = [[name, *(disturbed(task, *plant) for task in LEG)] for name, plant in PLANTS.items()]
    show_table("Successes and mean return, seeds 1000 to 1099", ["Plant", *LEG], rows)


def against_the_clock(policy: ig.IDDPPolicy, obs: np.ndarray, step, steps: int) -> list[float]:
    """The seconds of each control call. `step(u)` is the plant, which never waits for a plan."""
    calls = []
    with policy.background() as controller:
        controller.prepare(obs)
        origin = time.perf_counter()
        for n in range(steps):
            time.sleep(max(0.0, origin + n * policy.tick - time.perf_counter()))
            began = time.perf_counter()
            u = controller(obs, n * policy.tick)
            calls.append(time.perf_counter() - began)
            obs = step(u)
    return calls


def call_times(calls: list[float]) -> str:
    return "a call's median {:.0f} µs, 99% {:.0f} µs".format(*1e6 * np.percentile(calls, (50, 99)))


def clock() -> None:
    env, calls, infos, successes = make("LegBalance-v0"), [], [], 0
    policy = ig.IDDPPolicy.from_env(env)

    def step(u: np.ndarray) -> np.ndarray:
        obs, *_, info = env.step(u)
        infos[:] = [info]
        return obs

    for seed in REPORT_SEEDS[:20]:
        calls += against_the_clock(policy, env.reset(seed=seed)[0], step, policy.task.steps)
        successes += infos[0]["is_success"]
    print(f"The balance against the clock: {successes} of 20; {call_times(calls)}")


def quadruped(path: str) -> None:
    """MuJoCo is the plant. Blind, it sees neither the trunk's place nor its linear speed."""
    model = on_ground(path, bumps=0.0)
    task, mj, rng = EXAMPLE["trotting"](model), model.mujoco, np.random.default_rng(1000)
    hidden = ig.Observation(hidden=[0, 1, 2, *range(mj.nq, mj.nq + 3)])
    for blind in (True, False):
        own = dataclasses.replace(task, observation=hidden) if blind else task
        policy = ig.IDDPPolicy(own, noise=0.01 * blind, delay=int(blind))
        policy.update("command", target=(1, 0, 0, 0, 0, 0))
        data, speeds = mujoco.MjData(mj), []
        mujoco.mj_resetDataKeyframe(mj, data, 0)
        data.ctrl = 0.0

        def step(u, own=own, data=data, speeds=speeds, blind=blind):
            data.ctrl = data.ctrl if blind else u
            mujoco.mj_step(mj, data, task.dynamics.substeps)
            data.ctrl = u
            speeds.append(data.xmat[mj.jnt_bodyid[0], ::3] @ data.qvel[:3])
            obs = own.observe(np.r_[data.qpos, data.qvel, data.act])
            return obs + 0.01 * blind * rng.normal(size=len(obs))

        obs, how = own.observe(task.draw_start(rng)), "blind, with noise and delay"
        if blind:
            for _ in range(2000):
                obs = step(policy(obs))
        else:
            how = f"against the clock, {call_times(against_the_clock(policy, obs, step, 2000))}"
        means = np.reshape(speeds, (10, -1)).mean(axis=1)
        print(f"{Path(path).stem}, {how}: {means.min():.2f} to {means.max():.2f} m/s in each 2 s")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["plants", "clock"]:
        {"plants": plants, "clock": clock}.get(name, lambda name=name: quadruped(name))()
