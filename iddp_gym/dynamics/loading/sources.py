"""Reads MJCF and URDF with MuJoCo's compiler, and adds what URDF leaves out."""

import copy
import os
import re
from pathlib import Path
from typing import TypeAlias

import mujoco
import numpy as np

from iddp_gym.support import checks

Source: TypeAlias = "str | os.PathLike[str] | mujoco.MjSpec | mujoco.MjModel"


def read_mujoco_model(
    source: Source,
    *,
    motors: bool | float = False,
    floating_base: bool = False,
    floor: bool = False,
) -> mujoco.MjModel:
    """A compiled model of our own; the source is never changed."""
    if isinstance(source, mujoco.MjModel):
        if motors or floating_base or floor:
            raise ValueError(
                "motors, floating_base and floor cannot be added to a compiled MjModel; "
                "pass its file or MjSpec"
            )
        return copy.copy(source)
    if not isinstance(source, str | os.PathLike | mujoco.MjSpec):
        raise ValueError(f"a model must be a path, XML text, MjSpec or MjModel, got {source!r}")
    is_text = isinstance(source, str) and source.lstrip("\ufeff \t\r\n").startswith("<")
    label = "the model" if is_text or isinstance(source, mujoco.MjSpec) else f"'{source}'"
    try:
        spec = _read_spec(source, is_text)
        if floating_base:
            _add_floating_base(spec)
        if motors is not False:
            _add_motors(spec, None if motors is True else checks.positive("motors", motors))
        if floor:
            plane = mujoco.mjtGeom.mjGEOM_PLANE
            spec.worldbody.add_geom(name="floor", type=plane, size=(0, 0, 0.1))
        return spec.compile()
    except (ValueError, mujoco.FatalError) as error:
        raise ValueError(f"cannot load {label}: {str(error).strip()}") from None


def _read_spec(source: Source, is_text: bool) -> mujoco.MjSpec:
    if isinstance(source, mujoco.MjSpec):
        return source.copy()
    if is_text:
        return mujoco.MjSpec.from_string(str(source).lstrip("\ufeff \t\r\n"))
    path = Path(source).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"cannot load '{source}': there is no such file")
    text = _decode(path.read_bytes())
    if path.suffix in (".xml", ".urdf") and text.encode() == path.read_bytes():
        spec = mujoco.MjSpec.from_file(str(path))
    else:  # MuJoCo chooses its parser by the suffix, and reads only UTF-8
        spec = mujoco.MjSpec.from_string(text, include=_included(text, path.parent))
        spec.modelfiledir = f"{path.resolve().parent}{os.sep}"
    if "package://" in text:
        spec.strippath = True
    return spec


def _included(text: str, folder: Path) -> dict[str, bytes]:
    """Every file that the text includes, however deeply, as UTF-8."""
    files: dict[str, bytes] = {}
    texts = [text]
    while texts:
        for _, name in re.findall(r"""<include\s+file\s*=\s*(["'])(.*?)\1""", texts.pop()):
            if name not in files and (folder / name).is_file():
                texts.append(_decode((folder / name).read_bytes()))
                files[name] = texts[-1].encode()
    return files


def _decode(content: bytes) -> str:
    if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return content.decode("utf-16")
    declared = re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", content)
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode(declared[1].decode() if declared else "latin-1", errors="replace")


def _add_floating_base(spec: mujoco.MjSpec) -> None:
    roots = spec.worldbody.bodies
    if len(roots) != 1 or roots[0].joints:
        names = [body.name for body in roots]
        raise ValueError(
            f"floating_base needs one root body without a joint; the roots are {names}"
        )
    roots[0].add_freejoint(name="floating_base")


def _add_motors(spec: mujoco.MjSpec, strength: float | None) -> None:
    """A motor with controls in ±1 on each hinge and slide that has none."""
    driven = {actuator.target for actuator in spec.actuators}
    scalar = (int(mujoco.mjtJoint.mjJNT_HINGE), int(mujoco.mjtJoint.mjJNT_SLIDE))
    for number, joint in enumerate(spec.joints):
        if int(joint.type) not in scalar or joint.name in driven:
            continue
        joint.name = joint.name or f"joint {number}"
        gear = strength or float(np.abs(joint.actfrcrange).max())
        if gear == 0.0:
            raise ValueError(
                f"joint '{joint.name}' has no effort limit to size its motor; give the strength, "
                "as in motors=50.0"
            )
        motor = spec.add_actuator(name=joint.name, target=joint.name, ctrlrange=(-1.0, 1.0))
        motor.trntype, motor.gear[0] = mujoco.mjtTrn.mjTRN_JOINT, gear
        motor.ctrllimited = mujoco.mjtLimited.mjLIMITED_TRUE
