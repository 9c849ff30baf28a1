import errno
import os
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from PIL import Image

from iddp_gym.cli.console import show_table
from iddp_gym.compare import contest
from iddp_gym.compare.comparison import Comparison
from iddp_gym.compare.contest import run_comparison
from iddp_gym.compare.report.latex import latex_tables
from iddp_gym.compare.report.tables import Table, notes, tables

POLICIES = """
import time

def broken(obs):
    raise RuntimeError("\\x1b[2Jgone")

def poor(obs):
    return [-20.0]

def good(obs):
    return [20.0]

class Seeded:
    def reset(self, seed=None):
        self.seed, self.step = seed, 0

class Wild(Seeded):
    def __call__(self, obs):
        return [1e14 if self.seed == 1 else -20.0]

class Fickle(Seeded):
    def __call__(self, obs):
        return [-20.0 if self.seed == 2 else 20.0]

class Late(Seeded):
    def __call__(self, obs):
        self.step += 1
        time.sleep(0.03 * (self.step <= 3))
        return [0.0]
"""


@pytest.fixture
def compare(project):
    Path("mine.py").write_text(POLICIES)
    return lambda *names, **more: run_comparison(
        project, [name.replace("@", "mine.py:") for name in names], range(3), "out", **more
    )


def test_no_policy_gains_by_an_error_and_users_text_stays_text(compare, capsys):
    label = "\x1b[31m$_red"
    comparison = compare("poor=@poor", "wild=@Wild", f"{label}=@broken")
    poor, wild, broken = comparison.summaries
    assert comparison.scores("wild")[0, 1] == comparison.returns("poor").min()
    assert wild.mean.value <= poor.mean.value
    assert (broken.mean, broken.interquartile_mean, broken.difference) == (None, None, None)
    assert tables(comparison)[0].rows[2][2:] == ["failed", "-", "-"]
    assert Comparison.load("out/results.json") == comparison

    show_table(*tables(comparison)[0])
    files = ("report.html", "tables.tex", "episodes.csv", "figures/returns.svg")
    texts = [Path("out", name).read_text() for name in files]
    for text in (capsys.readouterr().out, " ".join(notes(comparison)), *texts):
        assert "\x1b" not in text
        assert "x1b[31m" in text
    ElementTree.fromstring(texts[-1])


def test_a_field_in_which_all_fail_still_gets_its_report(compare):
    assert compare("@broken", sweeps=["delay=1"]).summaries[0].mean is None
    assert "RuntimeError" in Path("out/report.html").read_text()


def test_the_report_has_settings_missed_periods_figures_and_a_failing_seed(compare, monkeypatch):
    filmed, encode = [], contest.encode_films
    monkeypatch.setattr(
        contest, "encode_films", lambda *given: filmed.append(given[1]) or encode(*given)
    )
    comparison = compare("@good", "a=@Fickle", "@Late", "mppi:samples=7", sweeps=["delay=1"])
    assert [film.caption for film in filmed[1] if film.label == "a"] == ["seed 2, failure"]
    assert "mine.py:good" not in [film.label for film in filmed[1]]
    assert comparison.summaries[2].missed_periods >= 0.3 > comparison.summaries[0].missed_periods
    page = Path("out/report.html").read_text()
    assert re.search("<dd>[^<]*samples=7[^<]*temperature=", page)
    assert page.count("data:image/gif") == 2
    assert Path("out/figures/robustness.pdf").read_bytes().startswith(b"%PDF")
    with Image.open("out/figures/worst-seeds.gif") as gif:
        assert gif.n_frames > 1

    compare("@good")
    expected = ["first-seed.gif", "returns.pdf", "returns.png", "returns.svg"]
    assert sorted(os.listdir("out/figures")) == expected


def test_a_full_disk_names_the_file_and_leaves_the_old_report_whole(compare, monkeypatch):
    def contents():
        return {path: path.read_bytes() for path in Path("out").glob("*") if path.is_file()}

    def sync(descriptor):
        if os.fstat(descriptor).st_size > 20_000:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    compare("@good")
    before = contents()
    monkeypatch.setattr(os, "fsync", sync)
    with pytest.raises(OSError, match=r"report\.html.*No space left"):
        compare("@poor")
    assert contents() == before


def test_latex_takes_no_text_for_a_command():
    text = latex_tables([Table("a_b", ["P", "%"], [[r"[\x]&#", "-1 [-2, 0]"]])])
    assert r"\caption{a\_b}" in text
    assert r"{}[\textbackslash{}x]\&\# & $-$1 [$-$2, 0] \\" in text
