"""One motion as a figure: states, torques, contact schedule and the planner's cost."""

from collections.abc import Sequence
from typing import Any

import mujoco
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from iddp_gym.support.types import Array
from iddp_gym.viz.figures import literal, panels

_MOST_LABELS = 12


def plot_motion(
    title: str,
    model: mujoco.MjModel | None,
    dt: float,
    states: Array,
    controls: Array,
    forces: dict[str, Array],
    cost_axis: tuple[str, Array],
    costs: dict[str, Array],
) -> Figure:
    """`forces` holds each constraint's size over time, and `costs` curves over `cost_axis`."""
    times = dt * np.arange(len(states), dtype=np.float64)
    nq = model.nq if model else states.shape[1]
    with panels(5, 1, (9.0, 11.0)) as (figure, axes):
        figure.suptitle(literal(title))
        _lines(axes[0], times, states[:, :nq], _names(model, "qposadr", nq), "positions (m, rad)")
        speeds = states[:, nq : nq + (model.nv if model else 0)]
        _lines(
            axes[1], times, speeds, _names(model, "dofadr", speeds.shape[1]), "speeds (m/s, rad/s)"
        )
        _plot_controls(axes[2], model, times[:-1], controls)
        _plot_schedule(axes[3], times, {name: size for name, size in forces.items() if size.any()})
        for panel in axes[:4]:
            panel.set_xlim(0.0, max(times[-1], dt))
        axes[3].set_xlabel("time (s)")
        for name, curve in costs.items():
            axes[4].plot(cost_axis[1], curve, ".-", label=name)
        shown = np.concatenate([np.zeros(0), *costs.values()])
        shown = shown[np.isfinite(shown) & (shown > 0)]
        wide = len(shown) and shown.max() > 10.0 * shown.min()
        axes[4].set(xlabel=cost_axis[0], ylabel="cost", yscale="log" if wide else "linear")
        _legend(axes[4], len(costs))
    return figure


def _names(model: mujoco.MjModel | None, address: str, count: int) -> list[str]:
    if model is None:
        return [f"x[{i}]" for i in range(count)]
    starts = [*getattr(model, f"jnt_{address}"), count]
    names: list[str] = []
    for joint in range(model.njnt):
        name, size = model.joint(joint).name or f"joint {joint}", starts[joint + 1] - starts[joint]
        names += [name] if size == 1 else [f"{name}[{i}]" for i in range(size)]
    return names


def _plot_controls(panel: Any, model: mujoco.MjModel | None, times: Array, controls: Array) -> None:
    names, label = [f"u[{i}]" for i in range(controls.shape[1])], "controls"
    if (
        model is not None
        and model.nu == model.nactuator
        and not (model.actuator_biastype.any() or model.actuator_trntype.any())
    ):
        names = [
            model.joint(joint).name or f"joint {joint}" for joint in model.actuator_trnid[:, 0]
        ]
        controls, label = (
            controls * model.actuator_gear[:, 0] * model.actuator_gainprm[:, 0],
            "torques (N m)",
        )
    _lines(panel, times, controls, names, label)


def _lines(panel: Any, times: Array, values: Array, names: Sequence[str], label: str) -> None:
    for column, name in zip(values.T, names, strict=True):
        panel.plot(times, column, label=literal(name))
    panel.set_ylabel(label)
    _legend(panel, len(names))


def _legend(panel: Any, entries: int) -> None:
    if 0 < entries <= _MOST_LABELS:
        panel.legend(loc="center left", bbox_to_anchor=(1.0, 0.5), fontsize=8, labelspacing=0.2)


def _plot_schedule(panel: Any, times: Array, forces: dict[str, Array]) -> None:
    panel.grid(False)
    if not forces:
        panel.text(
            0.5, 0.5, "no contact or limit forces to show", ha="center", transform=panel.transAxes
        )
        panel.set_yticks([])
        return
    sizes = np.ma.masked_equal(list(forces.values()), 0.0)
    scale = LogNorm(1e-3 * sizes.max(), sizes.max())
    mesh = panel.pcolormesh(
        times,
        np.arange(len(forces) + 1) - 0.5,
        sizes,
        norm=scale,
        cmap="viridis_r",
        rasterized=True,
    )
    panel.set_yticks(range(len(forces)), map(literal, forces), fontsize=min(8, 110 / len(forces)))
    panel.invert_yaxis()
    panel.figure.colorbar(mesh, panel.inset_axes((1.02, 0.0, 0.015, 1.0)), label="force (N, N m)")
