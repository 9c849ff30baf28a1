"""`find_cycle`: generations of attempts, whose closed cycles are ranked in closed loop.

Every attempt and every run is a job with its own seed. So a search finds the same cycle on any
number of workers, and resumes by running again.
"""

import contextlib
import functools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from iddp_gym.motion.motion import Motion
from iddp_gym.planners.cycles.attempt import Recipe, attempt, retimed, stretch_of
from iddp_gym.planners.cycles.course import Course, course_of
from iddp_gym.planners.cycles.orbit import Orbit
from iddp_gym.planners.cycles.runs import play
from iddp_gym.planners.following.frames import motion_of
from iddp_gym.planners.following.settings import Following
from iddp_gym.support import checks, jobs
from iddp_gym.support.jobs import Job, Result
from iddp_gym.support.storage import PathLike

STARTS, _MOST_STARTS = 16, 10_000
_GENERATIONS = 3  # after the starts, each of half as many attempts
_BATCH = 8  # attempts between two looks at the budget, or as many as there are workers
_PARENTS, _TRIED, _CHALLENGERS, _FINALISTS, _FINAL_SEEDS = 4, 3, 3, 4, 4
_NEARLY_CLOSED = 0.04  # the gap of an orbit that may be a parent


@dataclass(eq=False)
class Candidate:
    """An attempt's result, and how the policy does that follows its cycle.

    Attributes:
        heat: the return that one short run lets expect.
        returns: of whole episodes, if it came into the final.
    """

    label: str
    result: Result
    heat: float | None = None
    returns: list[float] = field(default_factory=list)

    @property
    def is_closed(self) -> bool:
        return self.result["states"] is not None

    @property
    def cost(self) -> float:
        return math.inf if self.result["cost"] is None else float(self.result["cost"])

    @property
    def mean_return(self) -> float:
        assert self.heat is not None
        return float(np.mean(self.returns)) if self.returns else self.heat


class Found(NamedTuple):
    """Attributes:
    tried: those that were followed, the winner first.
    plain_return: of one episode with no cycle.
    """

    cycle: Motion
    tried: list[Candidate]
    plain_return: float
    attempts: int
    closed: int
    cpu_seconds: float


def find_cycle(
    env: Any,
    period: Any = None,
    starts: int | None = None,
    seed: int = 0,
    workers: int = 1,
    *,
    minutes: float = 30.0,
    cluster: str | None = None,
    folder: PathLike | None = None,
) -> Motion:
    """The periodic motion that a policy does best to follow. It needs no guess.

    It is a rollout of the true dynamics, with a frame for each step, and its last frame is its
    first, moved along the ground. A declared runner's cycle earns the most reward within its
    healthy ranges. A task's has the least running cost within its constraints.

    Args:
        env: an environment that `IDDPPolicy.from_env` takes, or a `Task`. It is left as it is.
        period: (shortest, longest), in seconds. By default it comes from the robot's size.
        starts: stretches of the plain policy's run to start from; by default 16. Half as many
            again then go on from the best, three times over.
        minutes: of CPU time, after which no more attempts begin.
        workers, cluster: local processes, or the address of a Dask scheduler.
        folder: keeps each attempt, so that the same call resumes.

    Raises:
        ValueError: no orbit closed.
    """
    course = course_of(env, period, {})
    return search(course, starts, seed, workers, minutes, cluster, folder).cycle


def search(
    course: Course,
    starts: int | None,
    seed: int,
    workers: int,
    minutes: float,
    cluster: str | None = None,
    folder: PathLike | None = None,
    fresh: bool = False,
    progress: jobs.Progress = lambda done, total: None,
    log: Callable[[str], None] = lambda line: None,
) -> Found:
    """As `find_cycle`. `fresh` reuses nothing; `log` gets a line for each generation."""
    starts = checks.count("starts", STARTS if starts is None else starts, 1, _MOST_STARTS)
    seed, workers = checks.count("seed", seed, 0, 2**32 - 1), jobs.check_workers(workers)
    seconds = 60.0 * checks.positive("minutes", minutes)
    unwanted = jobs.kept_files(folder) if fresh and folder is not None else set()
    sizes = [starts, *[math.ceil(starts / 2)] * _GENERATIONS]
    with contextlib.closing(jobs.Processes()) as processes:
        how: dict[str, Any] = {"workers": workers, "cluster": cluster, "processes": processes}
        field = _Field(
            course, seed, functools.partial(jobs.run_jobs, folder=folder, unwanted=unwanted, **how)
        )
        for generation, size in enumerate(sizes):
            parents = field.parents() if generation else []
            for first in range(0, size, batch := max(_BATCH, workers)):
                if field.cpu_seconds < seconds or not field.candidates:
                    done = len(field.candidates)
                    report = functools.partial(_report, progress, done, sum(sizes))
                    field.attempt(
                        generation, range(first, min(first + batch, size)), parents, report
                    )
            field.run_heats(field.untried()[:_TRIED])
            log(f"Generation {generation + 1} of {len(sizes)}: {field.news()}")
            if field.cpu_seconds >= seconds:
                break
        field.run_heats(field.challengers()[:_CHALLENGERS])
        field.run_final(finalists := field.tried()[:_FINALISTS])
    if not finalists:
        raise ValueError(
            f"none of {len(field.candidates)} orbits closed, in {field.cpu_seconds / 60:.1f} CPU "
            "minutes. Try more starts or minutes, or another period or seed."
        )
    ranked = sorted(field.tried(), key=lambda each: (each not in finalists, -each.mean_return))
    counts = len(field.candidates), sum(each.is_closed for each in field.candidates)
    cycle = _cycle_of(course, ranked[0].result)
    return Found(cycle, ranked, field.plain["return"], *counts, field.cpu_seconds)


def _report(progress: jobs.Progress, before: int, total: int, done: int, _: int) -> None:
    progress(before + done, total)


class _Field:
    """The candidates so far, and what they have cost."""

    def __init__(self, course: Course, seed: int, run: Callable[..., list[Result]]) -> None:
        self._course, self._seed, self._run_jobs = course, seed, run
        self.candidates: list[Candidate] = []
        # It is played every time: no key can name all that a task depends on, but a run shows it.
        self.plain = _plain_run(course, seed)
        self.cpu_seconds = self.plain.pop("cpu")
        shape = course.stride, course.usual, course.allowed
        self._following = vars(Following.of(course.following))
        self._key = jobs.fingerprint([self.plain, shape, repr(course.race[::3]), seed])

    def attempt(
        self, generation: int, numbers: range, parents: list[Candidate], progress: jobs.Progress
    ) -> None:
        work = []
        for n in numbers:
            parent = parents[n % len(parents)].result if parents else None
            source = parent and {name: parent[name] for name in ("orbit", "recipe")}
            seed = [self._seed, generation, n]
            run = functools.partial(_attempt, self._course, self.plain, source, seed)
            work.append(Job([self._key, seed, source], run))
        for n, result in zip(numbers, self._run(work, progress), strict=True):
            self.candidates.append(Candidate(f"{generation + 1}.{n + 1}", result))

    def run_heats(self, candidates: list[Candidate]) -> None:
        results = self._run([self._job(each, 0, False) for each in candidates])
        for each, result in zip(candidates, results, strict=True):
            each.heat = result["return"]

    def run_final(self, candidates: list[Candidate]) -> None:
        """On other seeds and whole episodes, since a heat misses late falls and slow starts."""
        seeds = range(1, _FINAL_SEEDS + 1) if len(candidates) > 1 else [1]
        entries = [(each, seed) for each in candidates for seed in seeds]
        results = self._run([self._job(each, seed, True) for each, seed in entries])
        for (each, _), result in zip(entries, results, strict=True):
            each.returns.append(result["return"])

    def _job(self, each: Candidate, seed: int, whole: bool) -> Job:
        key = [self._key, self._following, each.result["states"], seed, whole]
        return Job(key, functools.partial(_follow, self._course, each.result, seed, whole))

    def untried(self) -> list[Candidate]:
        closed = [each for each in self.candidates if each.is_closed and each.heat is None]
        return sorted(closed, key=lambda each: each.cost)

    def tried(self) -> list[Candidate]:
        followed = [each for each in self.candidates if each.heat is not None]
        return sorted(followed, key=lambda each: -each.mean_return)

    def challengers(self) -> list[Candidate]:
        """The untried that are cheaper than the leader, nearest first.

        Where the cheapest cycles were out of the policy's reach, the best lies between.
        """
        leaders = self.tried()[:1]
        return [each for each in self.untried()[::-1] if leaders and each.cost < leaders[0].cost]

    def parents(self) -> list[Candidate]:
        """The best in closed loop, and then the cheapest others. Open orbits only fill up.

        Those are often the cheapest, but by a trick that works only on the ramped contacts.
        """
        best = self.tried()[: _PARENTS // 2]
        sound = [
            c for c in self.candidates if c.cost < math.inf and c.result["gap"] < _NEARLY_CLOSED
        ]
        others = sorted(
            (each for each in sound if each not in best), key=lambda c: (not c.is_closed, c.cost)
        )
        return (best + others)[:_PARENTS]

    def news(self) -> str:
        closed, tried = sum(each.is_closed for each in self.candidates), self.tried()
        best = f", best return {tried[0].mean_return:.5g}" if tried else ""
        return (
            f"{closed} of {len(self.candidates)} closed{best}, {self.cpu_seconds:.0f} CPU seconds."
        )

    def _run(self, work: list[Job], progress: jobs.Progress | None = None) -> list[Result]:
        results = self._run_jobs(work, progress=progress)
        self.cpu_seconds += sum(result["cpu"] for result in results)
        return results


def _cycle_of(course: Course, result: Result) -> Motion:
    robot = course.ground.robot
    return motion_of(robot, np.array(result["states"]), result["controls"], 1.0 / robot.dt)


def _plain_run(course: Course, seed: int) -> Result:
    began, run = time.thread_time(), play(course, None, seed % 1000, True)
    if not len(run.controls):
        raise ValueError("the task's first step fails, so there is no run to start a search from")
    last = run.rewards[len(run.rewards) // 3 :]
    return {name: getattr(run, name).tolist() for name in ("states", "controls", "healthy")} | {
        "scale": float(np.abs(last).mean()) or 1.0,
        "return": run.expected_return(course.task.steps),
        "cpu": time.thread_time() - began,
    }


def _attempt(course: Course, plain: Result, parent: Result | None, seed: list[int]) -> Result:
    began, rng = time.thread_time(), np.random.default_rng(seed)
    if parent is None:
        path, actions, healthy = (np.array(plain[n]) for n in ("states", "controls", "healthy"))
        orbit, recipe = stretch_of(course, path, actions, healthy, rng), Recipe.draw(rng, course)
    else:
        states, controls, mirrored = parent["orbit"]
        orbit = Orbit(np.array(states), np.array(controls), course.mirror if mirrored else None)
        orbit, recipe = retimed(course, orbit, rng), Recipe(*parent["recipe"]).varied(rng)
    with np.errstate(all="ignore"):
        outcome = attempt(course, orbit, recipe, plain["scale"], rng)
    (states, controls, mirror), is_sound = outcome.orbit, math.isfinite(outcome.cost + outcome.gap)
    return {
        "orbit": [states.tolist(), controls.tolist(), mirror is not None],
        "recipe": list(recipe),
        "cost": outcome.cost if is_sound else None,
        "gap": outcome.gap if is_sound else None,
        "states": None if outcome.states is None else outcome.states.tolist(),
        "controls": None if outcome.controls is None else outcome.controls.tolist(),
        "cpu": time.thread_time() - began,
    }


def _follow(course: Course, result: Result, seed: int, whole: bool) -> Result:
    began, run = time.thread_time(), play(course, _cycle_of(course, result), seed, whole)
    return {"return": run.expected_return(course.task.steps), "cpu": time.thread_time() - began}
