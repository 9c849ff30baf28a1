"""Sources of a model, as people save them, and what `load_model` adds to one."""

import codecs

import mujoco
import numpy as np
import pytest
from support.robots import LEG

import iddp_gym as ig
from iddp_gym.dynamics.loading.sources import read_mujoco_model

X, U = np.array([0, 0.86, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0.0]), np.array([1.0, 0.0, -1.0])
BODY = '<mujoco><worldbody><body name="{}"><joint/><geom size="1"/></body></worldbody></mujoco>'


def leg_step(source):
    return ig.RobotDynamics(ig.load_model(source)).step(X, U)


def declared(encoding, text):
    return f'<?xml version="1.0" encoding="{encoding}"?>\n{text}'


def body_names(source):
    mj = read_mujoco_model(source)
    return [mj.body(k).name for k in range(1, mj.nbody)]


def test_every_kind_of_source_gives_the_same_robot(tmp_path):
    path = tmp_path / "leg.xml"
    path.write_text(LEG)
    spec, compiled = mujoco.MjSpec.from_string(LEG), mujoco.MjModel.from_xml_string(LEG)
    for source in (path, str(path), spec, compiled):
        assert np.array_equal(leg_step(source), leg_step(LEG))


@pytest.mark.parametrize(
    "encode",
    [
        str.encode,
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: declared("utf-8", text).encode("utf-16"),  # PowerShell's `>`
        lambda text: declared("ISO-8859-1", text).encode("latin-1"),
        lambda text: declared("windows-1252", text).encode("cp1252"),
        lambda text: ("\n  " + declared("UTF-8", text)).encode(),
        lambda text: "<!-- © ---- 90° -->".encode("latin-1") + text.encode(),
    ],
)
@pytest.mark.parametrize("name", ["jambe.xml", "jambe.MJCF"])
def test_files_as_people_save_them(tmp_path, encode, name):
    folder = tmp_path / "mes modèles"
    folder.mkdir()
    text = LEG.replace('name="foot" fromto', 'name="pièd" fromto')
    start, end = text.index("<actuator>"), text.index("</mujoco>")
    motors, key = text[start:end], '<keyframe><key name="départ"/></keyframe>'
    (folder / "moteurs é.xml").write_bytes(encode(f"<mujoco>{motors}{key}</mujoco>"))
    (folder / name).write_bytes(encode(text[:start] + '<include file="moteurs é.xml"/></mujoco>'))
    assert np.array_equal(leg_step(folder / name), leg_step(LEG))
    model = ig.load_model(folder / name)
    assert (model.contact_names[-1], model.mujoco.key(0).name) == ("floor/pièd[1]", "départ")


def test_what_mujoco_forgives_still_loads():
    assert body_names(BODY.replace('"{}"', '"nuts & bolts &amp; &#233;"pos="0 0 1"')) == [
        "nuts & bolts & é"
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (declared("UTF-8", BODY.format("pièd")).encode("latin-1"), "0xE8 on line 2.*as UTF-8"),
        (BODY.format("pièd").encode("latin-1"), "0xE8 on line 1.*as UTF-8"),
        (declared("ANSI", BODY.format("pièd")).encode("latin-1"), "ANSI.*as UTF-8"),
        (declared("Shift_JIS", BODY.format("足")).encode("sjis"), "declared encoding.*as UTF-8"),
        (declared("UTF-16", BODY).encode(), "encoding.*as UTF-8"),
        (BODY[:40].encode(), "not well-formed XML.*line 1"),
        (b"", "not well-formed XML"),
    ],
)
def test_an_unreadable_file_or_include_is_named_with_the_cause(tmp_path, content, cause):
    (tmp_path / "part.xml").write_bytes(content)
    (tmp_path / "main.xml").write_text('<mujoco><include file="part.xml"/></mujoco>')
    for name in ("part.xml", "main.xml"):
        with pytest.raises(ValueError, match=rf"part\.xml.*{cause}"):
            ig.load_model(tmp_path / name)


def test_nested_includes_of_one_name_stay_apart(tmp_path, monkeypatch):
    for side in ("left", "right"):
        (tmp_path / side).mkdir()
        (tmp_path / side / "arm.xml").write_text('<mujoco><include file="hand.xml"/></mujoco>')
        (tmp_path / side / "hand.xml").write_text(BODY.format(side))
    text = '<mujoco><include file="left/arm.xml"/><include file="right/arm.xml"/></mujoco>'
    (tmp_path / "arm.xml").write_text(text)
    monkeypatch.chdir(tmp_path)
    assert body_names("arm.xml") == body_names(text) == ["left", "right"]
    (tmp_path / "left/hand.xml").write_text(BODY.format("left"), encoding="utf-16")
    with pytest.raises(ValueError, match=r"left.hand\.xml.*as UTF-8"):
        ig.load_model("arm.xml")


def test_an_attached_model_is_never_garbled(tmp_path):
    asset = '<asset><model name="part" file="part.xml"/></asset>'
    attach = '<worldbody><attach model="part" prefix="a "/></worldbody>'
    (tmp_path / "main.xml").write_text(f"<mujoco>{asset}{attach}</mujoco>")
    (tmp_path / "part.xml").write_text(BODY.format("pièd"), encoding="utf-8")
    assert body_names(tmp_path / "main.xml") == ["a pièd"]
    (tmp_path / "part.xml").write_text(BODY.format("pièd"), encoding="latin-1")
    with pytest.raises(ValueError, match=r"main\.xml.*attaches is not UTF-8"):
        ig.load_model(tmp_path / "main.xml")


@pytest.mark.parametrize(
    "content",
    ["", '<inertial pos="0 0 0" mass="1" diaginertia="1 1 3"/>', '<geom size="1" mass="0"/>'],
)
def test_mjcf_can_be_repaired_too(content):
    text = BODY.format("arm").replace('<geom size="1"/>', content)
    with pytest.raises(ValueError, match=r"'arm'.*repair_inertia=True"):
        ig.load_model(text)
    assert ig.load_model(text, repair_inertia=True).mujoco.body("arm").inertia.min() > 0


def test_errors_name_the_file_and_keep_its_line_numbers(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.xml"):
        ig.load_model(tmp_path / "absent.xml")
    (tmp_path / "typo.xml").write_text('<mujoco\n>\n<!--\n-->\n<option colour="1"/></mujoco>')
    with pytest.raises(ValueError, match=r"typo\.xml.*colour.*line 5"):
        ig.load_model(tmp_path / "typo.xml")


def test_an_added_motor_is_as_strong_as_asked_whatever_the_file_says():
    defaults = '<default><position kp="9" forcerange="-1 1" gear="3"/></default><worldbody>'
    text = BODY.replace("<worldbody>", defaults).replace("joint/", 'joint actuatorfrcrange="-5 5"/')
    for motors, torque in ((50.0, 50), (True, 5)):
        mj = read_mujoco_model(text, motors=motors)
        data = mujoco.MjData(mj)
        data.qpos[:], data.ctrl[:] = 0.3, 1.0
        mujoco.mj_forward(mj, data)
        assert data.qfrc_actuator[0] == pytest.approx(torque)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (7, {}, "must be a path"),
        (BODY, {"motors": -1}, "motors must.*-1"),
        (BODY, {"motors": True}, "no effort limit.*motors=50"),
        (BODY, {"floating_base": True}, "one root body without a joint"),
        (BODY, {"packages": ["bot"]}, "packages must map"),
        (BODY, {"packages": {"bot": "no/such/folder"}}, "'bot'.*no/such/folder"),
        (mujoco.MjSpec(), {"packages": {"bot": "."}}, "apply to a file"),
        (mujoco.MjSpec().compile(), {"repair_inertia": True}, "compiled MjModel"),
    ],
)
def test_bad_options(source, options, message):
    with pytest.raises(ValueError, match=message):
        ig.load_model(source, **options)
