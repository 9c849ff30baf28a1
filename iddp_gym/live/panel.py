"""The controls beside the view. Nothing here is Markdown or HTML, so names stay text."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import viser

from iddp_gym.dynamics.loading.names import name_of
from iddp_gym.live.charts import Charts
from iddp_gym.live.session import PUSH_SECONDS, Session
from iddp_gym.support.text import plain

_DIRECTIONS = {
    "-x": (-1, 0, 0),
    "+x": (1, 0, 0),
    "-y": (0, -1, 0),
    "+y": (0, 1, 0),
    "up": (0, 0, 1),
}
_NOISE, _DELAY_SECONDS = 0.03, 0.05  # where the sliders end


class Panel:
    """`later(function, *arguments)` has the session's thread make a call."""

    def __init__(
        self, gui: viser.GuiApi, session: Session, preset_file: Path, later: Callable[..., None]
    ) -> None:
        self._gui, self._session, self._file, self._later = gui, session, preset_file, later
        self._clock: Any = gui.add_text("Time", "", disabled=True)
        self._message: Any = gui.add_text("Message", "", multiline=True, disabled=True)
        buttons = {"Pause": self._pause, "Reset": session.reset, "Save preset": self._save}
        group = gui.add_button_group("Run", list(buttons))
        group.on_click(lambda _: later(buttons[group.value]))
        if len(session.controllers) > 1:
            self._follow(gui.add_dropdown("Controller", session.controllers), session.switch)
        if session.steering.scene is not None:
            self._add_push(session.steering.scene.model)
        with gui.add_folder("Planner and plant"):
            self._add_settings()
        with gui.add_folder("Weights, as powers of ten"):
            for name in session.steering.terms:
                self._add_weight(name)
        self._charts, self._targets = Charts(gui, session.steering), dict[tuple[str, int], Any]()
        for name in session.steering.terms:
            self._add_target(name)

    def show(self, pace: float) -> None:
        session = self._session
        speed = "paused" if session.paused else f"{pace:.1f} × real time"
        self._clock.value = f"{session.steps * session.tick:.2f} s, {speed}"
        self._message.value, self._message.visible = plain(session.message), bool(session.message)
        self._charts.show()
        for (name, entry), slider in self._targets.items():
            target: Any = session.steering.target(name)
            if abs(slider.value - target[entry]) > slider.step:
                slider.value = float(target[entry])

    def _follow(self, control: Any, action: Callable[[Any], None]) -> None:
        control.on_update(lambda event: event.client and self._later(action, control.value))

    def _pause(self) -> None:
        self._session.paused, self._session.message = not self._session.paused, ""

    def _save(self) -> None:
        steering = self._session.steering
        steering.preset().save(self._file)
        left_out = " The dragged goal is no part of the task, so it is left out." * steering.lured
        self._session.message = f"Wrote {self._file}.{left_out}"
        print(plain(self._session.message), flush=True)

    def _add_push(self, mj: Any) -> None:
        gui, moving = self._gui, np.flatnonzero(mj.body_treeid >= 0)
        bodies = {f"{n}: {plain(name_of(mj, 'body', n))}": n for n in moving.tolist()}
        weight = float(f"{9.81 * mj.body_subtreemass[moving[0]]:.1g}")
        with gui.add_folder(f"Push for {PUSH_SECONDS} s"):
            start = list(bodies)[moving.tolist().index(self._session.steering.tracer)]
            body = gui.add_dropdown("Body", list(bodies), initial_value=start)
            force = gui.add_slider("Newtons", 0.0, 5.0 * weight, weight / 20.0, weight)
            towards = gui.add_button_group("Towards", list(_DIRECTIONS))

        def push(_: Any) -> None:
            vector = force.value * np.array(_DIRECTIONS[towards.value], float)
            self._later(self._session.push, bodies[body.value], vector)

        towards.on_click(push)

    def _add_settings(self) -> None:
        gui, steering = self._gui, self._session.steering
        steps, blind = steering.policy.settings.horizon, steering.policy.reads_simulator
        horizon = gui.add_slider("Horizon", 1, 3 * steps, 1, steps, hint="In the planner's steps")
        self._follow(horizon, lambda value: steering.set_horizon(int(value)))
        hint = "The planner reads the simulator" if blind else "Added to each observed entry"
        level = float(steering.noise)
        noise = gui.add_slider(
            "Noise", 0.0, max(_NOISE, level), 0.001, level, disabled=blind, hint=hint
        )
        self._follow(noise, steering.set_noise)
        most = max(3, round(_DELAY_SECONDS / self._session.tick), steering.delay)
        delay = gui.add_slider("Delay", 0, most, 1, steering.delay, hint="In steps")
        self._follow(delay, lambda value: steering.set_delay(int(value)))

    def _add_weight(self, name: str) -> None:
        slider = self._gui.add_slider(plain(name), -3.0, 3.0, 0.1, 0.0)
        self._follow(slider, lambda power: self._session.steering.weigh(name, 10.0**power))

    def _add_target(self, name: str) -> None:
        steering = self._session.steering
        if (target := steering.target(name)) is None:
            return

        def aim(entry: int, value: float) -> None:
            moved: Any = steering.target(name)
            moved[entry] = value
            steering.aim(name, moved)

        with self._gui.add_folder(f"Target of {plain(name)}", expand_by_default=False):
            for entry, value in enumerate(target.tolist()):
                reach = float(np.ceil(max(1.0, 2.0 * abs(value))))
                slider = self._gui.add_slider(f"entry {entry}", -reach, reach, reach / 200, value)
                self._follow(slider, lambda new, entry=entry: aim(entry, new))  # type: ignore[misc]
                self._targets[name, entry] = slider
