"""`iddp-gym cycle`."""

import dataclasses
import math
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from iddp_gym.adapters.environments import preset_named, task_of
from iddp_gym.cli import console, pictures
from iddp_gym.compare.entrants import parse_settings
from iddp_gym.dynamics.loading.names import name_of
from iddp_gym.dynamics.robot import RobotDynamics
from iddp_gym.envs.ids import find_spec, make
from iddp_gym.motion.motion import Motion
from iddp_gym.planners.cycles.course import course_of
from iddp_gym.planners.cycles.measures import Measures, measure
from iddp_gym.planners.cycles.search import STARTS, Found, search
from iddp_gym.planners.following.frames import checked_cycle, for_preset, states_of
from iddp_gym.planners.following.settings import Following
from iddp_gym.support import checks
from iddp_gym.support.jobs import available_cores
from iddp_gym.support.machine import versions
from iddp_gym.support.text import plain
from iddp_gym.tasks.presets import Preset
from iddp_gym.tasks.registry import DECLARATIONS

_SECONDS_SHOWN = 3.0


def cycle(
    env_id: console.EnvId,
    out: Annotated[
        Path | None,
        typer.Option(help="The cycle, as a motion: .npz or .csv.  [default: out/cycle/ID.npz]"),
    ] = None,
    period: Annotated[
        str | None,
        typer.Option(
            metavar="LOW:HIGH",
            help="The range of the cycle's duration, in seconds.  [default: from the robot's size]",
        ),
    ] = None,
    starts: Annotated[
        int,
        typer.Option(
            help="How many attempts start from stretches of the planner's own run. Three more "
            "generations, of half as many, go on from the best."
        ),
    ] = STARTS,
    minutes: Annotated[
        float, typer.Option(help="The CPU minutes after which no new attempt begins.")
    ] = 30.0,
    seed: Annotated[int, typer.Option(min=0, help="The search's seed.")] = 0,
    gif: console.Gif = None,
    view: console.View = "auto",
    figure: Annotated[
        Path | None, typer.Option(help="Plot which feet touch when, and the controls, here.")
    ] = None,
    save_preset: Annotated[
        Path | None, typer.Option(help="Also write a preset that holds the cycle and its search.")
    ] = None,
    following: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="Change a setting of the planner that follows the cycles, such as horizon=0.4. "
            "Repeatable.",
        ),
    ] = None,
    workers: console.Workers = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Make every attempt again, and reuse none.")
    ] = False,
    env_keywords: console.EnvKeywords = None,
) -> None:
    """Find the periodic gait that the planner does best to follow.

    A cycle is a motion that repeats exactly, such as one stride. Each attempt at one is kept, and
    the same command resumes. `run`, `compare`, `live` and `tune` take the file as --cycle.

    Example: iddp-gym cycle HalfCheetah-v5 --gif gallop.gif --figure feet.png
    """
    env, spec = make(env_id, **parse_settings(env_keywords or [])), find_spec(env_id)
    out = out or Path("out", "cycle", f"{spec.id.rpartition('/')[2]}.npz")
    checks.choice("kind of file", out.suffix.lower(), (".npz", ".csv"))
    Following.of(own := parse_settings(following or []))
    course = course_of(env, _seconds(period), own)
    robot = course.ground.robot
    pictures.check_pictures(robot, gif, view, figure)
    console.check_outputs(out, gif, figure, save_preset)
    with console.progress("Attempts", resumable=True) as report:
        found = search(
            course,
            starts,
            seed,
            workers or available_cores(),
            minutes,
            cluster,
            out.with_name(f"{out.name}.kept"),
            fresh,
            report,
            lambda line: print(plain(line), file=sys.stderr, flush=True),
        )
    found.cycle.save(out)
    measures = measure(found.cycle, robot)
    _report(spec.id, found, measures)
    console.announce(out)
    if save_preset is not None:
        flags: dict[str, list[Any]] = {"--period": [period], "--starts": [starts], "--seed": [seed]}
        flags |= {"--following": following or [], "--env": env_keywords or []}
        flags["--minutes"] = [minutes] if found.cpu_seconds >= 60.0 * minutes else []
        words = [
            str(w)
            for flag, values in flags.items()
            for v in values
            if v is not None
            for w in (flag, v)
        ]
        record = {
            "command": shlex.join(["iddp-gym", "cycle", env_id, *words]),
            "seed": seed,
            "cpu_minutes": round(found.cpu_seconds / 60.0, 1),
            "machine": versions(),
        }
        held = for_preset(found.cycle) | {"search": record}
        Preset(spec.id, cycle=held, following=course.following).save(save_preset)
        console.announce(save_preset)
    draw(spec.id, found.cycle, robot, measures, gif, view, figure)


def preset_with(env: Any, preset: str | None, path: Path) -> Preset:
    """For `--preset` and `--cycle` together: one preset, which workers can take as it is."""
    chosen = preset_named(preset, env.spec.id)
    if isinstance(chosen, str):
        declared = DECLARATIONS.get(env.spec.id)
        chosen = declared.preset(chosen) if declared and chosen == "best" else Preset(env.spec.id)
    held = for_preset(checked_cycle(path, task_of(env, strict=False).dynamics))
    return dataclasses.replace(chosen, cycle=held)


def draw(
    title: str,
    found: Motion,
    robot: RobotDynamics,
    measures: Measures,
    gif: Path | None,
    view: str,
    figure: Path | None,
) -> None:
    if gif is not None:
        laps = found.between(0.0, found.duration * math.ceil(_SECONDS_SHOWN / found.duration))
        pictures.write_gif(gif, view, robot, states_of(laps), None)
    if figure is not None:
        from iddp_gym.viz.figures import save
        from iddp_gym.viz.footfall_plot import plot_footfalls

        mj, controls = robot.model.mujoco, np.asarray(found.controls).T
        names = [
            name_of(mj, "actuator", k) if mj.nu == mj.nactuator else f"u[{k}]" for k in range(mj.nu)
        ]
        title = f"{title}: {measures.speed:.3g} m/s, every {found.duration:.3g} s"
        named = dict(zip(names, controls, strict=True))
        save(plot_footfalls(title, found.duration, measures.loads, named), figure)
        console.announce(figure)


def _seconds(period: str | None) -> list[float] | None:
    try:
        return None if period is None else [float(period.split(":", 1)[end]) for end in (0, -1)]
    except ValueError:
        raise ValueError(f"write --period in seconds, as 0.4 or 0.3:0.6; got {period!r}") from None


def _report(title: str, found: Found, measures: Measures) -> None:
    fps = found.cycle.fps
    rows = [
        [
            each.label,
            f"{len(each.result['controls']) / fps:.3g}",
            f"{each.cost:.4g}",
            f"{each.mean_return:.5g}",
            str(len(each.returns) or "part of 1"),
        ]
        for each in found.tried
    ]
    rows.append(["no cycle", "-", "-", f"{found.plain_return:.5g}", "1"])
    header = ["Attempt", "Period (s)", "Cost of a step", "Expected return", "Episodes"]
    console.show_table(title, header, rows)
    print(
        f"{found.closed} of {found.attempts} orbits closed, in {found.cpu_seconds / 60:.1f} CPU "
        f"minutes. The first above won: {measures.speed:.3g} m/s"
        + (
            f" at a cost of transport of {measures.transport:.2g}"
            * math.isfinite(measures.transport)
        )
        + f". MuJoCo closes its lap to {measures.miss:.0e}."
    )
    if found.tried[0].mean_return < found.plain_return:
        print("The policy did better with no cycle than with any. More --starts may change that.")
