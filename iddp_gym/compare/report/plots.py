"""A comparison's plots."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from iddp_gym.compare.comparison import Comparison
from iddp_gym.evaluation.statistics import Estimate
from iddp_gym.viz.figures import literal, panels


def plot_returns(comparison: Comparison) -> Figure:
    """Every nominal episode with its policy's mean, and that mean against compute."""
    nominal, jitter = comparison.summaries[: len(comparison.policies)], np.random.default_rng(0)
    with panels(1, 2, (10.0, 4.0), sharey=True) as (figure, (spread, compute)):
        for n, s in enumerate(nominal):
            returns = comparison.returns(s.policy).ravel()
            spread.plot(
                n + jitter.uniform(-0.25, 0.25, len(returns)),
                returns,
                ".",
                color=f"C{n}",
                alpha=0.35,
            )
            _mark(spread, n, s.mean, color="black", marker="_", markersize=22)
            _mark(
                compute,
                max(s.episode_seconds, 1e-6),
                s.mean,
                color=f"C{n}",
                label=literal(s.policy),
            )
        spread.set_xticks(
            range(len(nominal)), [literal(s.policy) for s in nominal], rotation=20, ha="right"
        )
        spread.set(title="Episodes, and means with 95% intervals", ylabel="return")
        _scale_returns(spread, comparison)
        compute.set(
            title="Return against compute",
            xlabel="seconds spent choosing an episode's actions",
            xscale="log",
        )
        compute.legend(loc="center left", bbox_to_anchor=(1.0, 0.5))
    return figure


def plot_sweeps(comparison: Comparison) -> Figure:
    conditions, labels = (
        list(comparison.episodes),
        [policy["label"] for policy in comparison.policies],
    )
    judged = comparison.summaries[0].success is not None
    with panels(1 + judged, 1, (10.0, 3.2 * (1 + judged)), sharex=True) as (figure, axes):
        for s in comparison.summaries:
            n = labels.index(s.policy)
            at = conditions.index(s.condition) + 0.6 * ((n + 0.5) / len(labels) - 0.5)
            _mark(
                axes[0],
                at,
                s.mean,
                color=f"C{n}",
                label=literal(s.policy) if s.condition == conditions[0] else None,
            )
            if s.success is not None:
                _mark(axes[1], at, s.success, color=f"C{n}")
                axes[1].set(ylabel="success rate", ylim=(-0.05, 1.05))
        axes[0].set(title="When the plant is not the model", ylabel="mean return")
        _scale_returns(axes[0], comparison)
        axes[0].legend(loc="center left", bbox_to_anchor=(1.0, 0.5))
        axes[-1].set_xticks(
            range(len(conditions)), map(literal, conditions), rotation=25, ha="right"
        )
    return figure


def _mark(panel: Any, at: float, estimate: Estimate, marker: str = "o", **style: Any) -> None:
    spread = [[estimate.value - estimate.low], [estimate.high - estimate.value]]
    panel.errorbar(at, estimate.value, spread, marker=marker, linestyle="none", capsize=2, **style)


def _scale_returns(panel: Any, comparison: Comparison) -> None:
    """Costs span decades, and a linear axis would show only the worst policy."""
    returns = np.array([row["return"] for row in comparison.rows])
    if (returns < 0).all():
        least = 10.0 ** np.floor(np.log10(-returns.max()))
        panel.set_yscale("symlog", linthresh=least)
        panel.yaxis.set_major_locator(
            FixedLocator(
                sorted(-least * digit * 10.0**decade for decade in range(12) for digit in (1, 2, 5))
            )
        )
        panel.yaxis.set_major_formatter("{x:g}")
        panel.autoscale(axis="y")  # the margins were those of the linear axis
