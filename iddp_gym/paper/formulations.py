"""One swing-up from hanging, by the paper's three formulations."""

import functools
import itertools

from iddp_gym.paper.pendulum import MAX_ITERATIONS, METHOD_NAMES, swing_up
from iddp_gym.paper.records import Report
from iddp_gym.support.jobs import Job, Result
from iddp_gym.viz.figures import encode, panels

# The integrator, and which dynamics the backward pass differentiates.
FORMULATIONS = {
    "(i)": ("forward_euler", "forward"),
    "(ii)": ("forward_euler", "inverse"),
    "(iii)": ("backward_euler", "inverse"),
}
_LINES: dict[str, Result] = {
    "(i)": {"linewidth": 4, "alpha": 0.3},
    "(ii)": {},
    "(iii)": {"linestyle": "--"},
}


def jobs(quick: bool) -> list[Job]:
    return [
        Job([name, method], functools.partial(_timed, name, method, quick))
        for method, name in itertools.product(METHOD_NAMES, FORMULATIONS)
    ]


def _timed(name: str, method: str, quick: bool) -> Result:
    """The fastest of three equal solves; the first may have to load its kernels."""
    (integrator, derivatives), labels = (
        FORMULATIONS[name],
        {"formulation": name, "method": METHOD_NAMES[method]},
    )
    iterations, steps = (10, 100) if quick else (MAX_ITERATIONS, 500)
    runs = [
        swing_up(integrator, method, derivatives, iterations, labels, steps=steps) for _ in range(3)
    ]
    return min(runs, key=lambda run: run["seconds"])


def report(results: list[Result]) -> Report:
    names = [f"{run['formulation']} {run['method']}" for run in results]
    times = [1e3 * run["seconds"] / max(1, run["iterations"]) for run in results]
    rows = [
        {"variant": name, "cost": f"{run['cost']:.7g}", "iterations": run["iterations"]}
        | {"ms per iteration": f"{time:.2f}", "status": run["status"].partition(":")[0]}
        for name, run, time in zip(names, results, times, strict=True)
    ]
    colours = ["C0" if run["method"] == "iLQR" else "C1" for run in results]
    with panels(1, 2, (9.5, 3.6), width_ratios=(3, 2)) as (figure, (curves, bars)):
        for name, run, colour in zip(names, results, colours, strict=True):
            curves.semilogy(run["costs"], label=name, color=colour, **_LINES[run["formulation"]])
        curves.set(xlabel="iteration", ylabel="cost")
        curves.legend(ncols=2)
        bars.barh(names, times, color=colours)
        bars.set_xlabel("milliseconds per iteration")
        bars.invert_yaxis()
        figure.suptitle("One swing-up from hanging")
    return rows, {"": encode(figure)}
