"""The iterations that iLQR needs for one swing-up, against the timestep."""

import functools
import itertools

from iddp_gym.paper.formulations import FORMULATIONS
from iddp_gym.paper.pendulum import MAX_ITERATIONS, swing_up
from iddp_gym.paper.records import Report, grouped
from iddp_gym.support.jobs import Job, Result
from iddp_gym.viz.figures import encode, panels


def jobs(quick: bool) -> list[Job]:
    seconds, iterations = (0.2, 5) if quick else (5.0, MAX_ITERATIONS)
    listed = []
    for timestep, name in itertools.product((1e-4, 1e-3, 1e-2), ("(ii)", "(iii)")):
        labels, (integrator, derivatives) = (
            {"formulation": name, "timestep": timestep},
            FORMULATIONS[name],
        )
        size = {"timestep": timestep, "steps": round(seconds / timestep)}
        listed.append(
            Job(
                labels,
                functools.partial(
                    swing_up, integrator, "ilqr", derivatives, iterations, labels, **size
                ),
            )
        )
    return listed


def report(results: list[Result]) -> Report:
    rows = [
        {name: run[name] for name in ("formulation", "timestep", "iterations")}
        | {"cost": f"{run['cost']:.5g}", "status": run["status"].partition(":")[0]}
        for run in results
    ]
    with panels(1, 1, (5.0, 3.4)) as (figure, (panel,)):
        for name, runs in grouped(results, "formulation").items():
            panel.semilogx(
                [run["timestep"] for run in runs],
                [run["iterations"] for run in runs],
                "o-",
                label=name,
            )
        panel.set(
            xlabel="timestep (s)",
            ylabel="iterations",
            ylim=(0, None),
            title="iLQR, one swing-up from hanging",
        )
        panel.legend()
    return rows, {"": encode(figure)}
