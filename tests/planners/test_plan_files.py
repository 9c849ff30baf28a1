import json
from pathlib import Path

import numpy as np
import pytest
from support import linear

import iddp_gym as ig


@pytest.fixture
def saved(tmp_path):
    slow = ig.Constraint(ig.costs.State(0), -50, 50)
    plan = ig.solve(linear.problem(1.0, [ig.costs.ControlRate(1.0)], constraints=[slow]), "ddp")
    plan.save(tmp_path / "plän.npz")
    return plan, tmp_path / "plän.npz"


def test_a_plan_survives_saving(saved):
    plan, path = saved
    plan.violation = 0.25
    plan.save(path)
    loaded = ig.Plan.load(path)
    assert (loaded.violation, loaded.method) == (0.25, "ddp")
    np.testing.assert_equal(vars(loaded), vars(plan))
    assert [file.name for file in path.parent.iterdir()] == [path.name]


def test_a_file_of_format_version_1_opens_whole(saved):
    stored = ig.Plan.load(Path(__file__).with_name("plan-version-1.npz"))
    assert (stored.converged, stored.violation, stored.method) == (True, 0.0, None)
    assert stored.cost == pytest.approx(saved[0].cost)
    for name in ("states", "controls", "gains", "rate_gains"):
        assert np.allclose(getattr(stored, name), getattr(saved[0], name), atol=1e-4)


def test_a_failed_save_keeps_the_old_file(saved, monkeypatch):
    plan, path = saved
    before = path.read_bytes()
    monkeypatch.setattr(np, "savez_compressed", lambda file, **_: file.write(b"half") / 0)
    with pytest.raises(ZeroDivisionError):
        plan.save(path)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [before]


def rewrite(path, **changes):
    with np.load(path) as archive:
        content = dict(archive)
    header = json.loads(str(content["header"])) | changes.pop("header", {})
    np.savez(path, **content | changes | {"header": json.dumps(header)})


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:500]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: np.savez(path, a=[1]), "names no format"),
        (lambda path: rewrite(path, header={"format": "iddp-gym agent"}), "its format is"),
        (lambda path: rewrite(path, header={"version": 99}), "newer"),
        (lambda path: rewrite(path, states=np.zeros((2, 2))), "states must have shape"),
        (lambda path: rewrite(path, gains=np.array([print], object)), "pickle"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(saved, damage, cause):
    damage(saved[1])
    with pytest.raises(ig.FileFormatError, match=f"plän.npz.*{cause}"):
        ig.Plan.load(saved[1])
