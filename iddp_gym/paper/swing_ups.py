"""Swing-ups from random starts, by explicit and implicit iLQR and DDP."""

import functools
import itertools

import numpy as np

from iddp_gym.paper.pendulum import MAX_ITERATIONS, METHOD_NAMES, swing_up
from iddp_gym.paper.records import FIRST_SEED, Report, grouped
from iddp_gym.support.jobs import Job, Result
from iddp_gym.tasks.builtin.pendulum import double_pendulum
from iddp_gym.viz.figures import encode, panels

_INTEGRATORS = {"explicit": "forward_euler", "implicit": "backward_euler"}


def jobs(quick: bool) -> list[Job]:
    task, listed = double_pendulum(), []
    size = (
        {"steps": 100, "iterations": 10} if quick else {"steps": 500, "iterations": MAX_ITERATIONS}
    )
    for seed in range(FIRST_SEED, FIRST_SEED + (3 if quick else 100)):
        x0 = task.draw_start(np.random.default_rng(seed))
        for kind, method in itertools.product(_INTEGRATORS, METHOD_NAMES):
            labels = {"variant": f"{kind} {METHOD_NAMES[method]}", "seed": seed}
            work = functools.partial(
                swing_up,
                _INTEGRATORS[kind],
                method,
                "inverse",
                size["iterations"],
                labels,
                x0=x0,
                steps=size["steps"],
            )
            listed.append(Job(labels, work))
    return listed


def report(results: list[Result]) -> Report:
    groups = grouped(results, "variant")
    feasible = {
        name: [run for run in runs if run["cost"] is not None] for name, runs in groups.items()
    }
    rows = [
        {
            "variant": name,
            "cost, quartiles": _quartiles(runs, "cost"),
            "iterations, quartiles": _quartiles(runs, "iterations"),
            "upright": sum(run["upright"] for run in runs),
            "converged": sum(run["converged"] for run in runs),
            "of those, on a kink": sum("on a kink" in run["status"] for run in runs),
            "failed": sum(run["status"].startswith("failed") for run in runs),
            "stalled": sum(run["status"].startswith("stalled") for run in runs),
            "at the limit": sum("limit" in run["status"] for run in runs),
            "guess diverged": len(groups[name]) - len(runs),
        }
        for name, runs in feasible.items()
    ]
    with panels(1, 2, (9.5, 3.6)) as (figure, axes):
        for panel, key in zip(axes, ("cost", "iterations"), strict=True):
            panel.boxplot(
                [[run[key] for run in runs] for runs in feasible.values()],
                tick_labels=list(feasible),
            )
            panel.set_ylabel(key)
        axes[0].set_yscale("log")
        figure.suptitle(f"{len(results) // len(groups)} random swing-ups")
    return rows, {"": encode(figure)}


def _quartiles(runs: list[Result], key: str) -> str:
    values = np.percentile([run[key] for run in runs], (25, 50, 75)) if runs else ()
    return " / ".join(f"{value:.4g}" for value in values)
