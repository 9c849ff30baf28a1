"""Lists what a program can depend on: names, arguments, commands, flags and environment ids."""

import importlib
import inspect

import gymnasium as gym
import typer

import iddp_gym as ig
from iddp_gym.cli.main import app

DEEP_PATHS = (
    "cli.console.show_table",
    "compare.comparison.Comparison",
    "compare.contest.run_comparison",
    "compare.rl.adapter.SB3VecEnv",
    "compare.rl.export.export_agent",
    "compare.tables.tables",
    "envs.registration.make_env",
    "envs.registration.make_vector_env",
)


def resolve(path):
    module, _, name = f"iddp_gym.{path}".rpartition(".")
    return getattr(importlib.import_module(module), name)


def parameters(function):
    """Each as [name, kind, default]; a default that is no plain value is only said to exist."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, _default(p.default)] for p in listed]


def _default(value):
    if value is inspect.Parameter.empty:
        return "required"
    return repr(value) if isinstance(value, int | float | str | tuple | None) else "optional"


def callables():
    found = {}
    for path in (*ig.__all__, *(f"costs.{name}" for name in ig.costs.__all__), *DEEP_PATHS):
        item = resolve(path)
        found[path] = parameters(item)
        for name in dir(item) if inspect.isclass(item) else ():
            owner = next((base for base in item.__mro__ if name in vars(base)), object)
            if not name.startswith("_") and owner.__module__.startswith("iddp_gym"):
                found[f"{path}.{name}"] = parameters(getattr(item, name))
    return found


def flags():
    commands = typer.main.get_command(app).commands
    return {name: [o for p in command.params for o in p.opts] for name, command in commands.items()}


def environments():
    specs = [spec for spec in gym.registry.values() if spec.namespace == "iddp_gym"]
    return {spec.id: [spec.entry_point, spec.vector_entry_point] for spec in specs}
