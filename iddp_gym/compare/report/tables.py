"""A comparison as tables of text, for the terminal, the page and the docs."""

from typing import Any, NamedTuple

import numpy as np

from iddp_gym.compare.comparison import TOLD, Comparison
from iddp_gym.evaluation.statistics import Estimate
from iddp_gym.support.text import plain


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def tables(comparison: Comparison) -> list[Table]:
    """Results under each condition, with what each policy costs after the nominal ones."""
    results = [_results(comparison, condition) for condition in comparison.episodes]
    return [results[0], _budgets(comparison), *results[1:]]


def notes(comparison: Comparison) -> list[str]:
    lines = [
        f"{len(comparison.seeds)} episodes for each policy and training seed, paired by seed "
        f"({comparison.seeds[0]} to {comparison.seeds[-1]}). Brackets are 95% bootstrap intervals "
        "over training seeds and episodes; with few training seeds they are too narrow.",
        "Missed is the share of control periods that ended before an action was ready. Roughness "
        "is a control's mean change from one step to the next, as a share of its range.",
    ]
    for policy in comparison.policies:
        label, rising = (
            policy["label"],
            sum(record.get("still_rising", False) for record in policy["training"]),
        )
        if policy["reads_simulator"]:
            lines.append(
                f"{label} reads the simulator's state, which the observations do not give whole."
            )
        if any(label + TOLD in entered for entered in comparison.episodes.values()):
            lines.append(f"{label}{TOLD} knows the size of the noise and the delay, not the draws.")
        if _is_taught(policy):
            lines.append(
                f"{label} was taught by the planner (DAgger) and then trained by PPO, so it "
                "needed the model too."
            )
        if any(record.get("settings", {}).get("rise") for record in policy["training"]):
            lines.append(f"{label} trained on a shaped reward, and is judged on the task's own.")
        if unmet := _unmet_in_training(policy, comparison):
            lines.append(f"{label} was trained {unmet}.")
        if rising:
            lines.append(
                f"{label}: {rising} of {policy['members']} learning curves were still rising."
            )
        if policy["kind"] == "mppi":
            lines.append(f"{label} draws {policy['settings']['samples']} samples in each replan.")
        if failed := [
            row
            for row in comparison.rows
            if row["policy"] in (label, label + TOLD) and row["error"]
        ]:
            first = f"seed {failed[0]['seed']}, {failed[0]['error']}"
            lines.append(
                f"{label} failed with an error in {len(failed)} episodes, none of which counts for "
                f"more than the worst episode without one. The first: {first}"
            )
    return [plain(line) for line in lines]


def _unmet_in_training(policy: dict[str, Any], comparison: Comparison) -> str | None:
    """`train` uses an environment's defaults, so other keywords put its agents at a loss."""
    trained_on = {record["env_id"] for record in policy["training"] if "env_id" in record}
    if others := sorted(trained_on - {comparison.env_id}):
        return f"on another environment: {', '.join(others)}"
    if trained_on and comparison.keywords:
        return "without " + ", ".join(f"{k}={v}" for k, v in comparison.keywords.items())
    return None


def _is_taught(policy: dict[str, Any]) -> bool:
    return any(record.get("algo") == "taught" for record in policy["training"])


def _results(comparison: Comparison, condition: str) -> Table:
    header = [
        "Policy",
        "Success %",
        "Mean return",
        "Interquartile mean",
        f"Mean minus {comparison.policies[0]['label']}",
    ]
    rows = [
        [
            s.policy,
            _estimate(s.success, 100.0),
            "failed" if s.mean is None else _estimate(s.mean),
            *map(_estimate, (s.interquartile_mean, s.difference)),
        ]
        for s in comparison.summaries
        if s.condition == condition
    ]
    return Table(f"{comparison.env_id}, {condition}", header, rows)


def _budgets(comparison: Comparison) -> Table:
    header = [
        "Policy",
        "Uses model",
        "Action, median",
        "Action, 99%",
        "Episode",
        "Missed",
        "Roughness",
        "Training steps",
        "Training CPU",
        "Training seeds",
    ]
    rows = []
    for policy, s in zip(comparison.policies, comparison.summaries, strict=False):
        times = map(duration, (s.action_median_seconds, s.action_p99_seconds, s.episode_seconds))
        uses = {True: "yes", False: "no", None: "unknown"}[policy["uses_model"]]
        uses = "its teacher" if _is_taught(policy) else uses
        shares = map(_share, (s.missed_periods, s.roughness))
        rows.append([s.policy, uses, *times, *shares, *_training(policy)])
    return Table("Time to choose actions, smoothness and training", header, rows)


def _share(share: float | None) -> str:
    return "-" if share is None else f"{share:.2%}" if 0.0 < share < 0.01 else f"{share:.1%}"


def _training(policy: dict[str, Any]) -> list[str]:
    records = policy["training"]
    if not records:
        return (
            ["unknown", "unknown", str(policy["members"])]
            if policy["kind"] == "user"
            else ["0", "0", "-"]
        )
    steps = np.mean([record["steps"] for record in records])
    seconds = [record["cpu_seconds"] for record in records if "cpu_seconds" in record]
    cpu = duration(float(np.mean(seconds))) if seconds else "unknown"
    return [f"{steps / 1e6:.3g} M", cpu, str(policy["members"])]


def _estimate(estimate: Estimate | None, factor: float = 1.0) -> str:
    if estimate is None:
        return "-"
    whole = factor > 1.0 or 10.0 <= max(map(abs, estimate)) < 1e7
    return "{} [{}, {}]".format(
        *(format(factor * part, "z.0f" if whole else "z.3g") for part in estimate)
    )


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    unit, factor = (
        ("s", 1.0) if seconds >= 0.9995 else ("ms", 1e3) if seconds >= 9.995e-4 else ("µs", 1e6)
    )
    return f"{seconds * factor:.{'0f' if seconds * factor >= 100 else '3g'}} {unit}"
