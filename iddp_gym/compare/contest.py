"""`run_comparison`: several policies on the same seeds and conditions, resumably."""

import functools
import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from iddp_gym.compare.comparison import Comparison
from iddp_gym.compare.entrants import Entrant, describe, parse_entrant, planner_entrant
from iddp_gym.compare.report.page import render_page
from iddp_gym.envs.ids import find_spec, make
from iddp_gym.envs.task_env import TaskEnv
from iddp_gym.evaluation.conditions import SWEEPS, Condition, sweep_conditions
from iddp_gym.evaluation.evaluate import Recipe, Trial, check_condition, check_seeds
from iddp_gym.evaluation.playing import run_episode
from iddp_gym.evaluation.results import Outcome
from iddp_gym.evaluation.simple_policies import ZeroPolicy
from iddp_gym.rl.baselines import baseline_paths
from iddp_gym.rl.settings import ALGORITHMS
from iddp_gym.support.imports import import_user_module
from iddp_gym.support.jobs import Job, Progress, Result, fingerprint, run_jobs
from iddp_gym.support.machine import versions
from iddp_gym.support.storage import PathLike, check_writable, write_text
from iddp_gym.viz.animation import frame_stride

FILES = ("episodes.csv", "results.json", "report.html")
_SIZING_SEEDS = range(4)
_SIZING_SECONDS = 10.0


def run_comparison(
    env_id: str,
    policies: Sequence[str] = (),
    seeds: Iterable[int] = range(1000, 1020),
    folder: PathLike = "out/compare",
    *,
    sweeps: Sequence[str] = (),
    workers: int = 1,
    cluster: str | None = None,
    trust_pickles: bool = False,
    progress: Progress | None = None,
    **keywords: Any,
) -> Comparison:
    """What `iddp-gym compare` does. It writes `FILES` in `folder`, and resumes from there."""
    spec, seeds = find_spec(env_id), check_seeds(seeds)
    env: Any = make(spec, **keywords).unwrapped
    shipped = [algo for algo in ALGORITHMS if baseline_paths(spec.id, algo)]
    names = policies or ["iddp", *shipped, "mppi", "zero", "random"]
    entrants = [parse_entrant(name, spec, keywords, trust_pickles) for name in names]
    labels = [entrant.label for entrant in entrants]
    if len(set(labels)) < len(labels):
        raise ValueError(f"each policy needs its own label, as in mine=agent.npz; got {labels}")
    conditions = sweep_conditions(_applicable_sweeps(env) if "all" in sweeps else sweeps)
    plants = [Recipe(functools.partial(make, spec, **keywords | c.keywords)) for c in conditions]
    # Building everything here finds bad input early, and warms the cache before workers start.
    for plant in plants:
        plant()
    built = [[member.build() for member in entrant.members] for entrant in entrants]
    for members, condition in itertools.product(built, conditions):
        check_condition(members[0], condition)
    check_writable(folder)
    run_episode(plants[0](), ZeroPolicy(env.action_space), seeds[0])

    kept, place = Path(folder, "kept"), [spec.id, _source_of(env_id), repr(keywords)]
    entrants = [_sized(entrant, spec, keywords, place, kept) for entrant in entrants]
    dynamics = env.task.dynamics if isinstance(env, TaskEnv) else None
    dt, model = (
        (dynamics.dt, dynamics.mujoco)
        if dynamics
        else (getattr(env, "dt", None), getattr(env, "model", None))
    )
    jobs, slots = [], []
    for (plant, condition), entrant in itertools.product(
        zip(plants, conditions, strict=True), entrants
    ):
        for n, member in enumerate(entrant.members):
            policy = Recipe(member.build)
            for seed in seeds:
                filmed = model is not None and (condition, n, seed) == (Condition(), 0, seeds[0])
                trial = Trial(plant, policy, seed, condition, frame_stride(dt or 1.0) * filmed)
                jobs.append(trial.job([place, member.identity, condition, seed, filmed]))
                slots.append((condition.label, entrant.label, n))

    episodes: Any = {
        c.label: {e.label: [[] for _ in e.members] for e in entrants} for c in conditions
    }
    films = {}
    for (label, name, n), result in zip(
        slots, run_jobs(jobs, kept, workers, cluster, progress), strict=True
    ):
        episodes[label][name][n].append(Outcome(**result["outcome"]))
        if "states" in result:
            films[name] = result
    descriptions = list(map(describe, entrants, built))
    comparison = Comparison(spec.id, keywords, seeds, dt, descriptions, episodes, versions())
    comparison.save_csv(Path(folder, FILES[0]))
    comparison.save(Path(folder, FILES[1]))
    write_text(Path(folder, FILES[2]), render_page(comparison, model, films))
    return comparison


def _source_of(env_id: str) -> str | None:
    module = env_id.rpartition(":")[0]
    source = import_user_module(module).__file__ if module else None
    return source and fingerprint(Path(source).read_bytes())


def _applicable_sweeps(env: Any) -> list[str]:
    if not isinstance(env, TaskEnv):
        return ["delay"]
    if env.task.dynamics.mujoco is None:
        return ["noise", "delay"]
    return [
        name
        for name in SWEEPS
        if env.task.dynamics.contact_names or name not in ("friction", "push")
    ]


def _sized(
    entrant: Entrant, spec: EnvSpec, keywords: dict[str, Any], place: Any, kept: Path
) -> Entrant:
    """MPPI with as many samples as take iDDP's time. The count is kept, so a resumed run agrees."""
    if entrant.kind != "mppi" or "samples" in entrant.settings:
        return entrant

    def planner(kind: str, **settings: Any) -> Entrant:
        return planner_entrant(entrant.label, kind, settings, spec, keywords)

    def seconds_a_step(timed: Entrant, seeds: Iterable[int]) -> float:
        env, policy, times = make(spec, **keywords), timed.members[0].build(), []
        for seed in seeds:
            times += run_episode(env, policy, seed).action_seconds
            if sum(times) > _SIZING_SECONDS:
                break
        return float(np.mean(times))

    def measure() -> Result:
        allowed, samples = seconds_a_step(planner("iddp"), _SIZING_SEEDS), 8
        for _ in range(3):
            taken = seconds_a_step(planner("mppi", samples=samples, **entrant.settings), [0])
            samples = max(2, round(samples * allowed / taken))
        return {"samples": samples}

    key = [place, "sizing", entrant.members[0].identity]
    return planner("mppi", **entrant.settings | run_jobs([Job(key, measure)], kept)[0])
