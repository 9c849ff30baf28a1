"""The page's plots of the last replans: their cost by term, and their time."""

import itertools
from typing import Any

import numpy as np
import viser
from matplotlib.colors import to_hex

from iddp_gym.live.steering import LURE, Steering
from iddp_gym.support.text import plain
from iddp_gym.viz.figures import colour

_REPLANS = 200


class Charts:
    def __init__(self, gui: viser.GuiApi, steering: Steering) -> None:
        self._steering, charged = steering, (*steering.terms, LURE)
        self._names = tuple(name for name in steering.policy.cost.names if name in charged)
        self._costs = _chart(gui, "The plan's cost by term", self._names)
        self._times = _chart(gui, "Milliseconds", ("replan", "gap"))

    def show(self) -> None:
        policy = self._steering.policy
        replans = list(itertools.islice(reversed(policy.stats.recent), _REPLANS))[::-1]
        seconds = policy.tick * np.array([replan.step for replan in replans], float)
        costs = [[one.cost_by_term.get(name, np.nan) for one in replans] for name in self._names]
        self._costs.data = (seconds, *np.array(costs))
        gap = policy.tick * policy.settings.stride * policy.settings.replan_every
        times = np.array([replan.seconds for replan in replans])
        self._times.data = (seconds, 1e3 * times, np.full(len(times), 1e3 * gap))


def _chart(gui: viser.GuiApi, title: str, names: tuple[str, ...]) -> Any:
    lines: Any = [
        {"label": plain(name), "stroke": to_hex(colour(n)), "width": 1.5}
        for n, name in enumerate(names)
    ]
    data = (np.zeros(0),) * (1 + len(names))
    scales: Any = {"x": {"time": False}}
    return gui.add_uplot(
        data,
        ({"label": "s"}, *lines),
        title=title,
        scales=scales,
        legend={"live": False},
        height=150,
    )
