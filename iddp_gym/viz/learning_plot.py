"""Learning curves."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from iddp_gym.viz.figures import colour, literal, panels


def plot_learning(runs: Mapping[str, Mapping[str, Sequence[Sequence[dict[str, Any]]]]]) -> Figure:
    """One panel for each title; in it one colour for each name, and one line for each curve."""
    with panels(1, len(runs), (1.5 + 3.5 * len(runs), 3.4)) as (figure, axes):
        for panel, (title, groups) in zip(axes, runs.items(), strict=True):
            for n, (name, curves) in enumerate(groups.items()):
                for k, curve in enumerate(curves):
                    steps, returns = (
                        [point[key] for point in curve] for key in ("steps", "return")
                    )
                    panel.plot(
                        [s / 1e6 for s in steps],
                        returns,
                        ".-",
                        color=colour(n),
                        label=None if k else literal(name, 28),
                    )
            panel.set(
                title=literal(title),
                xlabel="environment steps (millions)",
                ylabel="validation return",
            )
            spans = [curve[-1]["steps"] for curves in groups.values() for curve in curves]
            panel.set_xscale("log" if max(spans) > 5 * min(spans) else "linear")
            panel.legend()
    return figure
