"""`iddp-gym live` as a user runs it: a process, and a real browser."""

import contextlib
import io
import re
import shutil
import signal
import socket
import subprocess
import sys
import urllib.request

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

import iddp_gym as ig

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader", "--disable-quic"]
HOSTILE = "<b>reach</b> **now**"
# A red ball on a rail, which the planner holds at a target but gives way to a push.
TASK = f"""
import iddp_gym as ig
model = ig.load_model('''<mujoco><option timestep="0.02" gravity="0 0 0"/><worldbody>
<geom type="capsule" fromto="-1 0 0.3 1 0 0.3" size="0.01" contype="0" conaffinity="0"/>
<body name="ball" pos="0 0 0.5"><joint name="x" type="slide" axis="1 0 0" range="-0.4 0.4"
damping="1"/><geom size="0.1" mass="1" rgba="1 0 0 1"/></body></worldbody>
<actuator><motor joint="x" ctrlrange="-5 5"/></actuator></mujoco>''')
reach = ig.costs.JointPositions("x", 0.0, 10.0, name={HOSTILE!r})
cost = ig.Cost([reach, ig.costs.Control(0.01)], [reach])
planner = dict(horizon=30, rivals=0)
ig.register("Ball-v0", ig.Task(ig.RobotDynamics(model), cost, [0.0, 0.0], planner=planner))
"""


def command(folder, *flags):
    (folder / "ball.py").write_text(TASK)
    return [sys.executable, "-m", "iddp_gym", "live", f"{folder}/ball.py:Ball-v0", *flags]


@contextlib.contextmanager
def served(folder):
    line = command(folder, "--port", "0", "--out", f"{folder}/preset.json")
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, re.search(r"http://127\.0\.0\.1:\d+", process.stdout.readline())[0]
        finally:
            process.kill()


@contextlib.contextmanager
def opened(address):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        page = browser.new_page(viewport={"width": 900, "height": 500})
        page.route(lambda url: not url.startswith(address), lambda route: route.abort())
        page.set_default_timeout(60_000)
        page.goto(address)
        yield page


def ball_column(page, wanted):
    """Waits until the red pixels' mean column is as wanted."""
    for _ in range(60):
        pixels = np.array(Image.open(io.BytesIO(page.screenshot())).convert("RGB"), int)
        columns = np.nonzero(pixels[..., 0] > 80 + 2 * pixels[..., 1:].max(axis=2))[1]
        if len(columns) > 300 and wanted(columns.mean()):
            return columns.mean()
        page.wait_for_timeout(250)
    pytest.fail(f"the ball has {len(columns)} pixels, about column {columns.mean()}")


def field(page, label):
    """The last input in the row of this label."""
    row = page.get_by_text(label, exact=True).first.locator("xpath=ancestor::div[.//input][1]")
    return row.locator("input").last


def enter(page, label, value):
    field(page, label).fill(str(value))
    field(page, label).press("Enter")


def seconds(page):
    expect(field(page, "Time")).to_have_value(re.compile(r"\d s"), timeout=60_000)
    return float(field(page, "Time").input_value().split()[0])


@pytest.mark.skipif(not CHROMIUM, reason="needs chromium on the PATH")
def test_the_page_shows_the_robot_and_obeys(tmp_path):
    with served(tmp_path) as (_, address), opened(address) as page:
        middle = ball_column(page, lambda column: True)

        page.get_by_text(f"Target of {HOSTILE}", exact=True).click()
        enter(page, "entry 0", 0.3)
        right = ball_column(page, lambda column: column > middle + 25)

        enter(page, HOSTILE, -3)
        enter(page, "Newtons", 20)
        page.get_by_role("button", name="-x").click()
        ball_column(page, lambda column: column < right - 25)

        page.get_by_role("button", name="Save preset").click()
        expect(page.locator("textarea").first).to_have_value(re.compile("Wrote"), timeout=60_000)
        preset = ig.Preset.load(tmp_path / "preset.json")
        assert np.ravel(preset.targets[HOSTILE]) == pytest.approx([0.3])
        assert np.ravel(preset.weights[HOSTILE]) == pytest.approx([0.01])

        before = seconds(page)
        page.reload()
        ball_column(page, lambda column: True)
        assert seconds(page) > before


def test_ctrl_c_ends_it_cleanly(tmp_path):
    with served(tmp_path) as (process, address):
        assert urllib.request.urlopen(address).status == 200
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0


def test_a_busy_port_gets_one_message(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        line = command(tmp_path, "--port", str(busy.getsockname()[1]))
        done = subprocess.run(line, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1
    assert re.fullmatch(r"Error: cannot listen on 127\.0\.0\.1, port \d+: .*\n", done.stderr)
