"""Serves a session. One thread steps it, draws it, and makes the calls that the page asks for."""

import contextlib
import io
import queue
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import viser

from iddp_gym.live.panel import Panel
from iddp_gym.live.session import Session
from iddp_gym.live.stage import Stage

_FRAME, _PANEL_FRAME = 1.0 / 30.0, 0.2  # seconds


@contextlib.contextmanager
def listening(host: str, port: int, title: str) -> Iterator[viser.ViserServer]:
    """Port 0 is any free one. Left to itself, viser would move from a busy port in silence."""
    try:
        family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
        with socket.create_server((host, port), family=family) as probe:
            port = probe.getsockname()[1]
    except OSError as error:
        raise OSError(
            f"cannot listen on {host}, port {port}: {error.strerror}. Choose another with --port "
            "or --host; port 0 takes any that is free."
        ) from None
    with contextlib.redirect_stdout(io.StringIO()):  # its banner
        server = viser.ViserServer(host, port, title, verbose=False)
    try:
        server.gui.configure_theme(
            control_layout="fixed", control_width="large", show_logo=False, show_share_button=False
        )
        yield server
    finally:
        with contextlib.redirect_stdout(io.StringIO()):
            server.stop()


class Page:
    def __init__(self, server: viser.ViserServer, session: Session, preset_file: Path) -> None:
        self._session, scene = session, session.steering.scene
        self._calls = queue.SimpleQueue[tuple[Callable[..., None], tuple[Any, ...]]]()
        self._panel = Panel(server.gui, session, preset_file, self._later)
        self._stage = None if scene is None else Stage(server, session, scene, self._later)

    def run(self, stop: threading.Event) -> None:
        """In real time; or in slow motion, with nothing left out, if the planner is slower."""
        session, owed = self._session, 0.0
        shown, stepped = time.monotonic(), 0
        while not stop.is_set():
            began = time.monotonic()
            self._obey()
            owed = 0.0 if session.paused else min(owed + _FRAME, _FRAME + session.tick)
            while owed >= session.tick and not session.paused:
                session.step()
                owed, stepped = owed - session.tick, stepped + 1
                if time.monotonic() - began > 2.0 * _FRAME:
                    break
            if self._stage is not None:
                self._stage.draw()
            if began - shown > _PANEL_FRAME:
                self._panel.show(stepped * session.tick / (began - shown))
                shown, stepped = began, 0
            stop.wait(began + _FRAME - time.monotonic())

    def _later(self, function: Callable[..., None], *arguments: Any) -> None:
        self._calls.put((function, arguments))

    def _obey(self) -> None:
        while not self._calls.empty():
            function, arguments = self._calls.get()
            try:
                function(*arguments)
            except (ValueError, OSError, MemoryError) as error:
                self._session.message = f"Not done: {error}"
