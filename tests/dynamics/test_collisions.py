"""Every kind of pair, the rules that choose pairs, and mocap bodies."""

import itertools
import pickle

import mujoco
import numpy as np
import pytest
from support.machines import random_pile, stirred
from support.measures import error, moved, smooth_jacobian
from support.oracle import mujoco_step, tightened

import iddp_gym as ig
from iddp_gym.engine.model import NODE

SEEDS = range(8)


def scene(world, rest="", option=""):
    return f"<mujoco><option {option}/><worldbody>{world}</worldbody>{rest}</mujoco>"


def pile(seed):
    dynamics = ig.RobotDynamics.from_mujoco(random_pile(seed, 'cone="elliptic"' * (seed % 2)))
    rng = np.random.default_rng(seed)
    return dynamics, [stirred(dynamics, rng) for _ in range(20)]


def check_step(model, x=None):
    dynamics = ig.RobotDynamics.from_mujoco(model)
    x = dynamics.model.rest_state() if x is None else x
    expected, data = mujoco_step(tightened(dynamics.mujoco), x, np.zeros(dynamics.nu))
    assert error(dynamics.step(x, np.zeros(dynamics.nu)), expected) < 1e-9
    return data


def test_piles_of_every_shape_match_mujoco():
    seen = set()
    for dynamics, points in map(pile, SEEDS):
        mj = tightened(dynamics.mujoco)
        for x, u in points:
            expected, data = mujoco_step(mj, x, u)
            assert error(dynamics.step(x, u), expected) < 1e-9
            seen |= {tuple(mj.geom_type[pair]) for pair in data.contact.geom}
    solids = range(2, 8)
    assert seen >= {*itertools.product((0, 1), solids), *itertools.combinations(solids, 2)}


def test_their_jacobians_match_differences():
    """MuJoCo's search on a curved shape ends at a tolerance, which turns with the world's axes."""
    errors = [
        error(np.hstack(dynamics.linearize(*point)), expected)
        for dynamics, points in map(pile, SEEDS)
        for point in points[:4]
        if (expected := smooth_jacobian(dynamics, *point, 1e-5)) is not None
    ]
    assert len(errors) >= 16
    assert np.mean(np.less(errors, 1e-5)) >= 0.85


BRICKS = scene("""<geom name="table" type="box" size="1 1 0.1" pos="0 0 -0.1"/>
    <body pos="0 0 0.048" euler="0.5 0.3 20"><freejoint/>
      <geom name="brick" type="box" size="0.1 0.07 0.05" mass="2"/></body>
    <body pos="0.02 0 0.145"><freejoint/><geom name="ball" size="0.05" mass="1"/></body>""")


@pytest.mark.parametrize("contact", [ig.SoftContact(), ig.MujocoContact()])
def test_boxes_have_exact_derivatives_and_one_force_for_each_pair(contact):
    model = ig.load_model(BRICKS)
    dynamics, x, u = ig.RobotDynamics(model, contact=contact), model.rest_state(), np.zeros(0)
    x[model.nq :] = np.random.default_rng(0).normal(size=model.nv) * 0.05
    for route in ("inverse", "forward"):
        assert (
            error(dynamics.linearize(x, u, route)[0], smooth_jacobian(dynamics, x, u, 1e-6)) < 1e-6
        )
    direction, step = np.random.default_rng(1).normal(size=2 * model.nv), 1e-5
    ends = (dynamics.step(*moved(dynamics, x, u, s * direction)) for s in (step, -step))
    bend = sum(dynamics.space.difference(end, dynamics.step(x, u)) for end in ends) / step**2
    assert error(dynamics.hessian(x, u) @ direction @ direction, bend) < 1e-2

    x = dynamics.replace(substeps=1000).step(model.rest_state(), u)
    forces = dict(zip(model.contact_names, dynamics.forward(x, u)[1].contacts[:, 2], strict=True))
    assert forces == pytest.approx(
        {"table/brick": 3 * 9.81, "ball/table": 0, "ball/brick": -9.81}, 1e-3
    )
    gaps = dict(zip(model.contact_names, dynamics.contact_points(x)[1], strict=True))
    assert gaps == pytest.approx({"table/brick": 0, "ball/table": 0.1, "ball/brick": 0}, abs=1e-3)


def test_both_engines_report_the_same_forces():
    ours, points = pile(0)
    theirs = ig.MujocoDynamics(tightened(ours.mujoco))
    batches = ours.allocate(20, 1), theirs.allocate(20, 1)
    for dynamics, batch in zip((ours, theirs), batches, strict=True):
        batch.states[:, 0], batch.controls[:, 0] = zip(*points, strict=True)
        dynamics.simulate(batch)
    assert error(batches[0].forces, batches[1].forces) < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_the_broad_phase_misses_nothing_that_the_papers_law_feels_from_afar(seed):
    rng = np.random.default_rng(seed)
    beads = "".join(f'<geom size="0.03" pos="{0.05 * k} 0 0" condim="6"/>' for k in range(4))
    bodies = "".join(f'<body pos="0 {0.2 * k} 0.2"><freejoint/>{beads}</body>' for k in range(3))
    model = ig.load_model(scene(f'<geom type="plane" size="1 1 1"/>{bodies}'))
    pruned, whole = ig.RobotDynamics(model, 0.02), ig.RobotDynamics(model, 0.02)
    nodes = whole._arrays.nodes
    leaves = nodes[nodes["candidate"] >= 0].astype(NODE)
    leaves["sight"] = -1.0  # no bound is tried
    whole._set_arrays(whole._arrays._replace(nodes=leaves))
    assert len(whole._arrays.nodes) < len(nodes)
    from_afar = 0
    for _ in range(30):
        x = stirred(pruned, rng)[0]
        x[model.nq :] *= 8
        forces = pruned.forward(x, [])[1].contacts
        assert error(forces, whole.forward(x, [])[1].contacts) < 1e-9
        from_afar += forces[pruned.contact_points(x)[1] > 0.05].any()
    assert from_afar >= 10


@pytest.mark.parametrize(("offset", "length"), [(0, 0.2), (0, 0.1), (0.15, 0.3), (-0.41, 0.2)])
@pytest.mark.parametrize("turn", [90, -90, 90.003])
def test_parallel_capsules_touch_at_both_ends_of_their_overlap(offset, length, turn):
    lying = '<geom type="capsule" size="0.05 {}" euler="0 {} 0"/>'.format
    upper = f'<body pos="{offset} 0 0.09"><freejoint/>{lying(length, turn)}</body>'
    assert check_step(scene(lying(0.2, 90) + upper)).ncon == 2


TRIO = """<geom name="post" size="0.1" pos="0 0.15 0" margin="0.01" gap="0.02"/>
  <geom name="rail" size="0.1" pos="0 0.2 0"/><geom name="floor" type="plane" size="1 1 1"/>
  <body name="hand" mocap="true" pos="0 -0.15 0"><geom name="hand" type="box" size=".1 .1 .1"/>
    <body name="finger" pos="0 0.05 0.1"><joint/>
      <geom name="finger" size="0.1" pos=".01 0 0"/></body></body>
  <body name="a" pos="0.01 0 0.08"><freejoint/><geom name="a" size="0.1" priority="1"/>
    <geom name="a2" size="0.1" pos="0.01 0 0" contype="0" conaffinity="0"/>
    <body name="fixed"><geom name="fixed" size="0.05" friction="0.3" solref="-500 -20"/>
      <body name="b" pos="0.1 0 0"><joint type="slide" axis="1 0 0"/>
        <geom name="b" type="box" size=".1 .1 .1"/></body></body></body>"""


@pytest.mark.parametrize(
    "rules",
    [
        "",
        '<contact><exclude body1="a" body2="world"/><exclude body1="b" body2="hand"/></contact>',
        '<contact><exclude body1="a" body2="world"/><pair geom1="a" geom2="post"/></contact>',
        '<contact><pair geom1="b" geom2="a" friction="0.3 0.9 0.01" condim="4"/></contact>',
        '<contact><pair geom1="a2" geom2="floor" margin="0.05" gap="0.01"/></contact>',
        '<contact><pair geom1="a" geom2="post"/><pair geom1="a" geom2="post" gap="1"/></contact>',
        '<contact><pair geom1="a" geom2="a2"/><pair geom1="post" geom2="rail"/></contact>',
        '<contact><pair geom1="hand" geom2="floor"/><pair geom1="a" geom2="fixed"/></contact>',
        '<option><flag filterparent="disable"/></option>',
        '<option><flag midphase="disable" multiccd="disable" island="disable"/></option>',
        '<option o_margin="0.03" o_solref="0.05 0.7"><flag override="enable"/></option>',
        '<option fricmix="min" cone="elliptic"/>',
    ],
)
def test_the_rules_for_pairs_are_mujocos(rules):
    model = ig.load_model(scene(TRIO, rules))
    x = model.rest_state()
    x[model.nq :] = np.random.default_rng(0).normal(size=model.nv) * 0.3
    assert check_step(model, x).ncon >= 8


BOLTED = scene(
    """<geom name="wall" type="box" size="0.1 1 1" pos="0.4 0 0"/>
    <body name="base"><geom name="base" size="0.1"/>
      <body><joint/><geom name="left" size="0.2" pos="0.15 0.1 0"/></body>
      <body><joint/><geom name="right" size="0.2" pos="0.15 -0.1 0"/></body></body>
    <body pos="0 0.4 0"><freejoint/><geom name="ball" size="0.2"/></body>""",
    '<contact><pair geom1="left" geom2="right"/></contact>',
)


def test_without_self_collision_a_bolted_robot_still_meets_the_world_in_both_engines():
    model = ig.load_model(BOLTED, self_collision=False)
    inside = {"base/left", "base/right", "left/right"}
    assert set(model.contact_names) == set(ig.load_model(BOLTED).contact_names) - inside
    acting = [contact.geom for contact in check_step(model).contact if contact.efc_address >= 0]
    names = [{model.mujoco.geom(geom).name for geom in pair} for pair in acting]
    assert sorted(map(sorted, names)) == [["ball", "left"], ["left", "wall"], ["right", "wall"]]
    x = model.rest_state()
    for robot in (model, model.altered(1.2), pickle.loads(pickle.dumps(model))):
        ours, theirs = ig.RobotDynamics.from_mujoco(robot), ig.MujocoDynamics(robot)
        assert theirs.contact_names == model.contact_names
        assert error(theirs.step(x, []), ours.step(x, [])) < 1e-6


@pytest.mark.parametrize("shape", ['size="0.5"', 'type="box" size="0.5 0.5 0.5"'])
@pytest.mark.parametrize("build", [ig.RobotDynamics.from_mujoco, ig.MujocoDynamics])
def test_a_mocap_body_stays_where_the_keyframe_or_the_user_puts_it(build, shape):
    world = f"""<body name="hand" mocap="true" pos="5 0 0"><geom {shape}/></body>
        <body pos="0 0 1"><freejoint/><geom size="0.1"/></body>"""
    model = ig.load_model(scene(world, '<keyframe><key name="held" mpos="0 0 0.4"/></keyframe>'))
    dynamics = build(model.altered(2.0), substeps=250)
    assert dynamics.step(model.rest_state(), [])[2] < 0
    x = model.keyframe("held")
    for copy in (dynamics, pickle.loads(pickle.dumps(dynamics)), dynamics.replace(timestep=0.003)):
        assert copy.step(x, [])[2] == pytest.approx(1.0, abs=0.002)
    model.mocap.move("hand", (0, 0, 0.3))
    assert dynamics.step(x, [])[2] == pytest.approx(0.9, abs=0.002)


def test_hundreds_of_geoms_on_two_bodies():
    rng = np.random.default_rng(0)
    clouds = [
        "".join(
            '<geom size="0.02" pos="{} {} {}"/>'.format(*p)
            for p in rng.uniform(-0.3, 0.3, (300, 3))
        )
        for _ in range(2)
    ]
    model = ig.load_model(scene("".join(f"<body><freejoint/>{cloud}</body>" for cloud in clouds)))
    assert len(model.contact_names) == 90_000
    assert check_step(model).ncon > 20


def test_sizes_past_the_limits_are_refused():
    heap = "<body><freejoint/>" + '<geom size="0.1"/>' * 1001 + "</body>"
    with pytest.raises(ig.UnsupportedModelError, match=r"1,002,001 pairs.*1,000,000"):
        ig.load_model(scene(heap * 2))
    heap = "<body><freejoint/>" + '<geom size="0.1"/>' * 65 + "</body>"
    dynamics = ig.RobotDynamics.from_mujoco(scene(heap * 2))
    with pytest.raises(ig.SimulationError, match="limit of 4,096"):
        dynamics.step(dynamics.model.rest_state(), [])


def test_too_little_memory_for_mujocos_colliders_is_refused_before_they_run():
    spec = mujoco.MjSpec.from_string(BRICKS)
    spec.memory = 20_000
    with pytest.raises(ig.UnsupportedModelError, match="20,000 bytes"):
        ig.RobotDynamics.from_mujoco(spec)
