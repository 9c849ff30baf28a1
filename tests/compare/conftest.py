import sys
from pathlib import Path

import pytest
from support.slider import XML

TASK = """
from pathlib import Path
import iddp_gym as ig
from support.slider import slider_task
ig.register("Slider-v0", slider_task(Path(__file__).with_name("slider.xml")))
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A user's folder, as the current one; gives the id of the task in it."""
    Path(tmp_path, "slider.xml").write_text(XML)
    Path(tmp_path, "sliding.py").write_text(TASK)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield "sliding.py:Slider-v0"
    for name in ("sliding", "mine", "gains"):
        sys.modules.pop(name, None)
