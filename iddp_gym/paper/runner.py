"""Runs one experiment, and writes its raw data, its table and its pictures."""

from pathlib import Path
from types import ModuleType
from typing import Any

from iddp_gym.paper import balance, formulations, stand_up, swing_ups, timestep
from iddp_gym.paper.pendulum import swing_up
from iddp_gym.support.jobs import Progress, run_jobs
from iddp_gym.support.machine import versions
from iddp_gym.support.storage import Format, write_bytes, write_csv

EXPERIMENTS: dict[str, ModuleType] = {
    "swing-ups": swing_ups,
    "formulations": formulations,
    "timestep": timestep,
    "stand-up": stand_up,
    "balance": balance,
}
RAW_DATA = Format("experiment", version=1)


def run_experiment(
    name: str, folder: Path, quick: bool, workers: int, progress: Progress | None = None
) -> tuple[list[dict[str, Any]], list[Path]]:
    """Returns the table's rows and the files written."""
    experiment = EXPERIMENTS[name]
    swing_up("forward_euler", "ddp", steps=5, iterations=1)  # so that workers find the cache warm
    jobs = [job._replace(key=[name, quick, job.key]) for job in experiment.jobs(quick)]
    # A timing is void if other work runs beside it.
    results = run_jobs(
        jobs, folder / "kept", 1 if experiment is formulations else workers, None, progress
    )
    rows, pictures = experiment.report(results)
    files = [folder / f"{name}.json", folder / f"{name}.csv"]
    RAW_DATA.write_json(
        files[0], {"experiment": name, "quick": quick, "versions": versions(), "runs": results}
    )
    write_csv(files[1], rows)
    for suffix, content in pictures.items():
        files.append(folder / f"{name}{suffix}.png")
        write_bytes(files[-1], content)
    return rows, files
