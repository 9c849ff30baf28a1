"""`iddp-gym run`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from iddp_gym.cli import console, pictures
from iddp_gym.compare.entrants import parse_settings
from iddp_gym.compare.report.tables import duration
from iddp_gym.dynamics.interface import Forces
from iddp_gym.envs.ids import make
from iddp_gym.evaluation.playing import Trace, run_episode
from iddp_gym.planners.control.policy import IDDPPolicy, PolicyStats
from iddp_gym.planners.control.task_policy import task_of
from iddp_gym.planners.plan import Plan
from iddp_gym.rl.demonstrations import Demonstrations


def run(
    env_id: console.EnvId,
    episodes: Annotated[int, typer.Option(min=1, help="How many to run.")] = 1,
    seed: console.FirstSeed = 0,
    gif: console.Gif = None,
    view: console.View = "side",
    figure: Annotated[
        Path | None, typer.Option(help="Plot states, torques, contacts and replans here.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(help="Write observations, actions and rewards here (.npz).")
    ] = None,
    follow: Annotated[
        Path | None, typer.Option(help="Follow this saved plan, without replanning.")
    ] = None,
    env_keywords: console.EnvKeywords = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="A planner setting, such as horizon=80. Repeatable."
        ),
    ] = None,
) -> None:
    """Run the planner, and report returns, success and replan times.

    Pictures show the first episode.

    Example: iddp-gym run LegStandUp-v0 --episodes 3 --gif up.gif --figure up.png
    """
    env, overrides = (
        make(env_id, **parse_settings(env_keywords or [])),
        parse_settings(settings or []),
    )
    task = task_of(env)
    pictures.check_pictures(task.dynamics, gif, view, figure)
    console.check_outputs(save)
    policy = IDDPPolicy(task, None if follow is None else Plan.load(follow), **overrides)
    seeds, traces, stats = range(seed, seed + episodes), [], []
    with console.progress("Episodes") as report:
        for done, episode_seed in enumerate(seeds):
            report(done, episodes)
            traces.append(run_episode(env, policy, episode_seed))
            stats.append(policy.stats)
    _report(env_id, policy, seeds, traces, stats)
    for episode_seed, trace in zip(seeds, traces, strict=True):
        if trace.error:
            raise ValueError(f"the episode of seed {episode_seed} failed at {trace.error}")

    states, actions = np.array(traces[0].states), np.array(traces[0].actions)
    forces, pushes = _forces(traces[0].infos)
    if gif is not None:
        pictures.write_gif(gif, view, task.dynamics, states, forces, pushes)
    if figure is not None:
        steps, _, _, before, after, _ = np.reshape(stats[0].recent, (-1, 6)).T
        axis = "time of the replan (s)", steps * (task.dynamics.dt or 1.0)
        costs = {"warm start": before, "after replan": after}
        pictures.write_figure(
            figure, f"{env_id}, seed {seed}", task.dynamics, (states, actions, forces), axis, costs
        )
    if save is not None:
        Demonstrations.of(traces, seeds).save(save)
        console.announce(save)


def _report(
    env_id: str, policy: IDDPPolicy, seeds: range, traces: list[Trace], stats: list[PolicyStats]
) -> None:
    header = [
        "Seed",
        "Return",
        "Success",
        "Steps",
        "Replans",
        "Failed",
        "Iterations",
        "First replan",
        "Median",
        "99%",
    ]
    rows = []
    for seed, trace, s in zip(seeds, traces, stats, strict=True):
        later = s.replan_times[1:]
        times = [
            *s.replan_times[:1],
            *(np.percentile(later, (50, 99)) if len(later) else ()),
            None,
            None,
            None,
        ]
        success = {True: "yes", False: "no", None: "-"}[trace.success]
        counts = len(trace.rewards), s.replans, s.failed_replans, s.iterations
        rows.append(
            [
                str(seed),
                f"{sum(trace.rewards):.1f}",
                success,
                *map(str, counts),
                *map(duration, times[:3]),
            ]
        )
    console.show_table(env_id, header, rows)
    summary = f"Mean return {np.mean([sum(trace.rewards) for trace in traces]):.1f}."
    if traces[0].success is not None:
        summary += f" Success in {sum(bool(trace.success) for trace in traces)} of {len(traces)}."
    if (dt := policy.task.dynamics.dt) and stats[0].replans:
        speed = (
            dt * sum(len(t.rewards) for t in traces) / sum(sum(t.action_seconds) for t in traces)
        )
        gap = duration(dt * policy.settings.stride * policy.settings.replan_every)
        summary += f" Replans are {gap} apart, and planning ran at {speed:.2g} times real time."
    print(summary)
    if policy.reads_simulator:
        print("The planner read the simulator's state, which the observations do not give whole.")


def _forces(infos: list[dict[str, Any]]) -> tuple[Forces | None, Any]:
    if "contact_forces" not in infos[0]:
        return None, None
    names = "contact_forces", "limit_forces", "applied_force"
    contacts, limits, pushes = (np.array([info[name] for info in infos]) for name in names)
    return Forces(contacts, limits), pushes
