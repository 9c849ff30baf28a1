import codecs
import pickle

import mujoco
import numpy as np
import pytest
from support.measures import error
from support.robots import BALL, LEG, PENDULUM

import iddp_gym as ig
from iddp_gym.engine import trajectories

X, U = np.array([0, 0.86, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0.0]), np.array([1.0, 0.0, -1.0])
URDF = """<?xml version="1.0"?>
<robot name="arm">
  <link name="base">{part}</link><link name="forearm">{part}</link>
  <joint name="elbow" type="revolute"><parent link="base"/><child link="forearm"/>
    <origin xyz="0.3 0 0"/><axis xyz="0 1 0"/>
    <limit lower="-1" upper="1" effort="12" velocity="5"/></joint>
</robot>""".format(
    part="""<inertial><mass value="1"/>
    <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0"/></inertial>
    <visual><geometry><mesh filename="package://arm/absent.dae"/></geometry></visual>
    <collision><geometry><box size="0.2 0.1 0.1"/></geometry></collision>"""
)


def leg_step(source):
    return ig.RobotDynamics(ig.load_model(source)).step(X, U)


def test_every_kind_of_source_gives_the_same_robot(tmp_path):
    path = tmp_path / "leg.xml"
    path.write_text(LEG)
    for source in (
        path,
        str(path),
        mujoco.MjSpec.from_string(LEG),
        mujoco.MjModel.from_xml_string(LEG),
    ):
        assert np.array_equal(leg_step(source), leg_step(LEG))


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: ('<?xml version="1.0" encoding="ISO-8859-1"?>' + text).encode("latin-1"),
        str.encode,
    ],
)
@pytest.mark.parametrize("name", ["jambe.xml", "jambe.MJCF"])
def test_files_as_people_save_them(tmp_path, encode, name):
    folder = tmp_path / "mes modèles"
    folder.mkdir()
    text = LEG.replace('name="foot" fromto', 'name="pièd" fromto')
    start, end = text.index("<actuator>"), text.index("</mujoco>")
    (folder / "moteurs é.xml").write_text(f"<mujoco>{text[start:end]}</mujoco>")
    (folder / name).write_bytes(encode(text[:start] + '<include file="moteurs é.xml"/></mujoco>'))
    assert np.array_equal(leg_step(folder / name), leg_step(LEG))
    assert ig.load_model(folder / name).contact_names[-1] == "floor/pièd[1]"


def test_urdf_with_motors_a_floating_base_and_a_floor(tmp_path):
    (tmp_path / "arm.urdf").write_text(URDF)
    assert ig.load_model(tmp_path / "arm.urdf", self_collision=False).nu == 0
    model = ig.load_model(tmp_path / "arm.urdf", motors=True, floating_base=True, floor=True)
    assert (model.nq, model.nv, model.mujoco.actuator_gear[0, 0]) == (8, 7, 12)
    dynamics, x = ig.RobotDynamics.from_mujoco(model, substeps=500), model.rest_state()
    x[2] = 0.3
    assert dynamics.step(x, [0.0])[2] == pytest.approx(0.05, abs=0.002)


def test_keyframes_display_meshes_and_slack_tendons():
    extras = """<asset><mesh name="m" vertex="0 0 0 1 0 0 0 1 0 0 0 1"/></asset>
      <worldbody><geom type="mesh" mesh="m" contype="0" conaffinity="0"/></worldbody>
      <tendon><fixed><joint joint="hip" coef="1"/></fixed></tendon>
      <keyframe><key name="home" qpos="0 0.86 0 0 0 0" qvel="1 0 0 0 0 0"/></keyframe></mujoco>"""
    xml = LEG.replace("</mujoco>", extras)
    assert np.array_equal(ig.load_model(xml).keyframe("home"), X)
    assert np.array_equal(leg_step(xml), leg_step(LEG))
    with pytest.raises(ValueError, match="valid: home"):
        ig.load_model(xml).keyframe("away")


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("<option", '<option viscosity="0.1"', "viscosity"),
        ('name="thigh">', 'name="thigh" gravcomp="1">', "gravcomp.*'thigh'"),
        ('name="knee"', 'name="knee" stiffness="1 2 3"', "polynomial.*'knee'"),
        ('name="foot" fromto', 'name="foot" type="ellipsoid" fromto', "ellipsoid 'foot'"),
        (
            "</actuator>",
            '<intvelocity name="i" joint="hip" actrange="0 1"/></actuator>',
            "activation.*'i'",
        ),
        (
            "</mujoco>",
            '<tendon><fixed name="t" stiffness="1"><joint joint="hip" coef="1"/></fixed>'
            "</tendon></mujoco>",
            "tendon 't'",
        ),
        (
            "</mujoco>",
            '<equality><weld name="w" body1="foot"/></equality></mujoco>',
            "equality 'w'",
        ),
    ],
)
def test_missing_physics_is_refused_by_name_with_the_way_out(old, new, named):
    with pytest.raises(ig.UnsupportedModelError, match=f"{named}.*MujocoDynamics"):
        ig.load_model(LEG.replace(old, new))


def test_leaving_out_self_collision_is_an_explicit_choice():
    xml = LEG.replace('conaffinity="0"', 'conaffinity="1"').replace(
        'name="foot" fromto', 'name="foot" type="box" fromto'
    )
    with pytest.raises(ig.UnsupportedModelError, match="self_collision=False"):
        ig.load_model(xml)
    assert all(
        name.startswith("floor/") for name in ig.load_model(xml, self_collision=False).contact_names
    )


def test_a_model_that_is_too_large_is_refused_with_an_estimate():
    bodies = '<body><freejoint/><geom size="1"/></body>' * 34
    with pytest.raises(ValueError, match=r"204 degrees of freedom.*MB"):
        ig.load_model(f"<mujoco><worldbody>{bodies}</worldbody></mujoco>")


def test_unreadable_models_name_the_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.xml"):
        ig.load_model(tmp_path / "absent.xml")
    (tmp_path / "cut.xml").write_text(LEG[:400])
    with pytest.raises(ValueError, match=r"cut\.xml"):
        ig.load_model(tmp_path / "cut.xml")


def test_any_array_like_gives_the_same_result_with_no_new_compilation():
    dynamics = ig.RobotDynamics(ig.load_model(PENDULUM))
    x = np.array([1.0, 2.0, 0.0, -1.0])
    frozen = x.copy()
    frozen.flags.writeable = False
    expected = dynamics.step(x, np.array([1.0, 0.0]))
    for form in (
        list(x),
        tuple(x),
        x.astype(int),
        x.astype(np.float32),
        np.repeat(x, 2)[::2],
        frozen,
    ):
        assert error(pickle.loads(pickle.dumps(dynamics)).step(form, (1, 0)), expected) == 0
    assert len(trajectories.simulate.signatures) == 1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda m: ig.SoftContact(R=0), "R must"),
        (lambda m: ig.SoftContact(R=(1, 2, 3)), "R must"),
        (lambda m: ig.RobotDynamics(m, timestep=-1), "timestep must.*-1"),
        (
            lambda m: ig.RobotDynamics(m, 0.01, contact=ig.SoftContact(h=0.005)),
            "h must be at least",
        ),
        (lambda m: ig.RobotDynamics(m, integrator="euler"), "valid: semi_implicit_euler"),
        (lambda m: ig.RobotDynamics(m, contact_solver="cg"), "valid: newton, pgs"),
        (lambda m: ig.RobotDynamics(m, substeps=0), "substeps"),
        (lambda m: ig.RobotDynamics(m).step(np.zeros(13), []), "quaternion"),
        (lambda m: ig.RobotDynamics(m).step(np.ones(12), []), r"x must have shape \(13,\)"),
        (
            lambda m: ig.RobotDynamics(m).forward(m.rest_state(), [], [np.nan] * 6),
            "applied must be finite",
        ),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build(ig.load_model(BALL))
