"""Turns the names of policies on a command line into policies."""

import ast
import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

from gymnasium.envs.registration import EnvSpec

from iddp_gym.envs.ids import make
from iddp_gym.evaluation.simple_policies import RandomPolicy, ZeroPolicy, as_policy
from iddp_gym.planners.control.policy import IDDPPolicy
from iddp_gym.planners.control.task_policy import task_of
from iddp_gym.planners.mppi import MPPIPolicy
from iddp_gym.rl.agent import Agent
from iddp_gym.rl.baselines import baseline_paths
from iddp_gym.rl.extra import require_rl
from iddp_gym.rl.settings import ALGORITHMS
from iddp_gym.support import checks
from iddp_gym.support.imports import import_user_module
from iddp_gym.support.jobs import fingerprint

_PLANNERS: dict[str, Any] = {"iddp": IDDPPolicy, "mppi": MPPIPolicy}
_SIMPLE: dict[str, Any] = {"zero": ZeroPolicy, "random": RandomPolicy}
NAMES = (*_PLANNERS, *ALGORITHMS, *_SIMPLE)


@dataclass(frozen=True)
class Member:
    """One policy. `identity` is plain data that changes when the policy does."""

    build: Callable[[], Any]
    identity: Any


@dataclass(frozen=True)
class Entrant:
    """A row of the table: one policy, or several that differ in their training seed."""

    label: str
    members: list[Member]
    kind: str = "user"
    settings: dict[str, Any] = field(default_factory=dict)


def parse_settings(pairs: Sequence[str]) -> dict[str, Any]:
    """Reads `name=value` pairs. A value is a Python literal, or else text."""
    settings = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals:
            raise ValueError(f"a setting must be written name=value, got '{pair}'")
        try:
            settings[name.strip()] = ast.literal_eval(text.strip())
        except (ValueError, SyntaxError):
            settings[name.strip()] = text.strip()
    return settings


def parse_entrant(
    text: str, spec: EnvSpec, keywords: dict[str, Any], trust_pickles: bool = False
) -> Entrant:
    """Reads `[label=]policy`; the policy's forms are listed in `iddp-gym compare --help`."""
    label, equals, rest = text.partition("=")
    if not equals or ":" in label or Path(text).exists():
        label, rest = text, text
    name, _, options = rest.partition(":")
    if name in _PLANNERS:
        return planner_entrant(
            label, name, parse_settings(options.split(",") if options else ()), spec, keywords
        )
    if rest in _SIMPLE:
        return Entrant(
            label,
            [Member(functools.partial(_SIMPLE[rest], make(spec, **keywords).action_space), rest)],
            rest,
        )
    if rest in ALGORITHMS:
        if not (paths := baseline_paths(spec.id, rest)):
            raise ValueError(f"no {rest} baseline ships for {spec.id}; give your own agent's file")
        return Entrant(label, [_agent_member(path) for path in paths], rest)
    if rest.endswith((".npz", ".zip")):
        paths = [Path(part) for part in ([rest] if Path(rest).exists() else rest.split(","))]
        return Entrant(
            label,
            [
                _zip_member(p, trust_pickles) if p.suffix == ".zip" else _agent_member(p)
                for p in paths
            ],
        )
    if not options:
        checks.choice("policy", rest, [*NAMES, "FILE.npz", "FILE.zip", "MODULE:CALLABLE"])
    module, _, attribute = rest.rpartition(":")
    source = getattr(import_user_module(module), "__file__", None)
    identity = [rest, source and fingerprint(Path(source).read_bytes())]
    module = str(Path(module).resolve()) if module.endswith(".py") else module
    return Entrant(
        label,
        [
            Member(
                functools.partial(_user_policy, module, attribute, spec, keywords, identity),
                identity,
            )
        ],
    )


def planner_entrant(
    label: str, kind: str, settings: dict[str, Any], spec: EnvSpec, keywords: dict[str, Any]
) -> Entrant:
    for name in settings if kind == "mppi" else ():
        checks.choice("mppi setting", name, list(inspect.signature(MPPIPolicy).parameters)[1:])
    preset = dict(task_of(make(spec, **keywords)).planner or {})
    build = functools.partial(_planner, kind, settings, spec, keywords)
    return Entrant(label, [Member(build, [kind, repr(preset), repr(settings)])], kind, settings)


def _planner(kind: str, settings: dict[str, Any], spec: EnvSpec, keywords: dict[str, Any]) -> Any:
    return _PLANNERS[kind].from_env(make(spec, **keywords), **settings)


def _agent_member(path: Path) -> Member:
    return Member(functools.partial(as_policy, Agent.load(path)), fingerprint(path.read_bytes()))


def _zip_member(path: Path, trusted: bool) -> Member:
    if not trusted:
        raise ValueError(
            f"'{path}' is a Stable-Baselines3 zip, which is a pickle and can run any code. If you "
            "trust it, pass --trust-pickles."
        )
    require_rl()
    from iddp_gym.rl.loading import load_zip, normaliser_beside

    files = [file for file in (path, normaliser_beside(path)) if file]
    identity = [fingerprint(file.read_bytes()) for file in files]
    return Member(
        functools.partial(load_zip, *(file.read_bytes() for file in files), name=str(path)),
        identity,
    )


def _user_policy(
    module: str, attribute: str, spec: EnvSpec, keywords: dict[str, Any], identity: Any
) -> Any:
    """A class, or a function whose first parameter is `env`, is called to build the policy."""
    members = vars(import_user_module(module))
    public = [
        name
        for name, value in members.items()
        if name == attribute or (callable(value) and name[0] != "_")
    ]
    found = members[checks.choice(f"callable of '{module}'", attribute, public)]
    if inspect.isclass(found) or inspect.isfunction(found):
        if list(inspect.signature(found).parameters)[:1] == ["env"]:
            found = cast(Any, found)(make(spec, **keywords))
        elif inspect.isclass(found):
            found = cast(Any, found)()
    return as_policy(found)


def describe(entrant: Entrant, policies: Sequence[Any]) -> dict[str, Any]:
    """What a report says of an entrant besides its results."""
    trainings = [getattr(policy, "training", None) for policy in policies]
    records = [record for record in trainings if isinstance(record, dict) and "steps" in record]
    first = policies[0]
    settings = dataclasses.asdict(first.settings) if entrant.kind == "iddp" else entrant.settings
    return {
        "label": entrant.label,
        "kind": entrant.kind,
        "members": len(policies),
        "settings": {name: repr(value) for name, value in settings.items()},
        "uses_model": getattr(first, "uses_model", None),
        "reads_simulator": bool(getattr(first, "reads_simulator", False)),
        "training": records,
    }
