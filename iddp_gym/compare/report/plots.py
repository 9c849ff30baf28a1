"""A comparison's plots. Each is None if the comparison has nothing for it to show."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from iddp_gym.compare.comparison import Comparison, Summary
from iddp_gym.evaluation.statistics import Estimate
from iddp_gym.viz.figures import colour, literal, panels
from iddp_gym.viz.learning_plot import plot_learning

_LONGEST_LABEL = 28


def plot_returns(comparison: Comparison) -> Figure:
    """Every nominal episode with its policy's mean, and that mean against compute."""
    nominal, jitter = comparison.summaries[: len(comparison.policies)], np.random.default_rng(0)
    with panels(1, 2, (10.0, 4.0), sharey=True) as (figure, (spread, compute)):
        for n, s in enumerate(nominal):
            if s.mean is None:
                continue
            scores = comparison.scores(s.policy).ravel()
            places = n + jitter.uniform(-0.25, 0.25, len(scores))
            spread.plot(places, scores, ".", color=colour(n), alpha=0.35)
            _mark(spread, n, s.mean, color="black", marker="_", markersize=22)
            _mark(compute, max(s.episode_seconds, 1e-6), s.mean, color=colour(n), label=_label(s))
        names = [_label(s) + "\n(failed)" * (s.mean is None) for s in nominal]
        spread.set_xticks(range(len(nominal)), names, rotation=20, ha="right")
        spread.set(title="Episodes, and means with 95% intervals", ylabel="return")
        spread.set_xlim(-0.5, len(nominal) - 0.5)
        scale_returns(spread, _scores(comparison, nominal))
        compute.set(
            title="Return against compute", xlabel="seconds spent choosing an episode's actions"
        )
        if compute.containers:
            compute.set_xscale("log")
            compute.legend(loc="center left", bbox_to_anchor=(1.0, 0.5))
    return figure


def plot_sweeps(comparison: Comparison) -> Figure | None:
    conditions, labels = list(comparison.episodes), [p["label"] for p in comparison.policies]
    labels = list(dict.fromkeys([*labels, *(s.policy for s in comparison.summaries)]))
    scored = [s for s in comparison.summaries if s.mean is not None]
    if len(conditions) == 1 or not scored:
        return None
    rows, marks = 1 + (scored[0].success is not None), {}
    with panels(rows, 1, (10.0, 3.2 * rows), sharex=True) as (figure, axes):
        for s in scored:
            assert s.mean is not None
            n = labels.index(s.policy)
            at = conditions.index(s.condition) + 0.6 * ((n + 0.5) / len(labels) - 0.5)
            marks[n] = _mark(axes[0], at, s.mean, color=colour(n), label=_label(s))
            if s.success is not None:
                _mark(axes[1], at, s.success, color=colour(n))
                axes[1].set(ylabel="success rate", ylim=(-0.05, 1.05))
        axes[0].set(title="When the plant is not the model", ylabel="mean return")
        scale_returns(axes[0], _scores(comparison, scored))
        axes[0].legend(handles=list(marks.values()), loc="center left", bbox_to_anchor=(1.0, 0.5))
        axes[-1].set_xticks(
            range(len(conditions)), map(literal, conditions), rotation=25, ha="right"
        )
    return figure


def plot_training(comparison: Comparison) -> Figure | None:
    curves = {
        policy["label"]: [record["curve"] for record in policy["training"] if "curve" in record]
        for policy in comparison.policies
    }
    return plot_learning({comparison.env_id: curves}) if any(curves.values()) else None


PLOTS: dict[str, Callable[[Comparison], Figure | None]] = {
    "returns": plot_returns,
    "robustness": plot_sweeps,
    "training": plot_training,
}


def _label(summary: Summary) -> str:
    return literal(summary.policy, _LONGEST_LABEL)


def _scores(comparison: Comparison, summaries: Iterable[Summary]) -> list[float]:
    scored = [comparison.scores(s.policy, s.condition) for s in summaries if s.mean is not None]
    return [score for table in scored for score in table.flat]


def _mark(panel: Any, at: float, estimate: Estimate, marker: str = "o", **style: Any) -> Any:
    value, low, high = estimate
    spread = [[value - low], [high - value]]
    return panel.errorbar(at, value, spread, marker=marker, linestyle="none", capsize=2, **style)


def scale_returns(panel: Any, returns: list[float]) -> None:
    """Costs span decades, and a linear axis would show only the worst policy."""
    if returns and min(returns) < 4.0 * max(returns) < 0.0:
        first, last = np.log10([-max(returns), -min(returns)])
        panel.set_yscale("symlog", linthresh=10.0 ** np.floor(first))
        decades = np.arange(np.floor(first), last + 1, np.ceil((last - first) / 10))
        digits = (1, 2, 5) if last - first < 4 else (1,)
        ticks = sorted(-digit * 10.0**decade for decade in decades for digit in digits)
        panel.yaxis.set_major_locator(FixedLocator(ticks))
        panel.yaxis.set_major_formatter("{x:g}")
        panel.autoscale(axis="y")  # the margins were those of the linear axis
