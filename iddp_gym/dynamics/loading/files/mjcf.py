"""MJCF, which MuJoCo parses once it and its includes are UTF-8."""

from pathlib import Path

import mujoco

from iddp_gym.dynamics.loading.files.documents import Document, read_document
from iddp_gym.dynamics.loading.files.locations import Locations
from iddp_gym.dynamics.loading.files.meshes import MeshReader, mujoco_reads


def read_mjcf(document: Document, locations: Locations) -> mujoco.MjSpec:
    included: dict[Path, Document] = {}
    _read_includes(document, locations.folder, locations.folder, included)
    # MuJoCo chooses its parser by the suffix, and matches files in memory by their base names.
    main = str(locations.folder / "model in memory.xml")
    in_memory = {main: document.text.encode()}
    for path, part in included.items():
        if not part.is_utf8:
            if sum(other.name.lower() == path.name.lower() for other in included) > 1:
                raise ValueError(f"'{path}' shares its name with another include; save it as UTF-8")
            in_memory[str(path)] = part.text.encode()
    spec = mujoco.MjSpec.from_file(main, include=in_memory)
    _find_assets(spec, locations)
    return spec


def _find_assets(spec: mujoco.MjSpec, locations: Locations) -> None:
    """Only those that MuJoCo cannot find or cannot read."""
    reader = MeshReader(locations)
    for mesh in spec.meshes:
        path = reader.folder(spec) / mesh.file
        if "://" in mesh.file or (path.is_file() and not mujoco_reads(path)):
            reader.fill(mesh, mesh.file, spec)
    for assets, folder in ((spec.textures, spec.texturedir), (spec.hfields, spec.meshdir)):
        for asset in assets:
            if "://" in asset.file:
                asset.file = str(locations.file(asset.file, locations.folder / folder))


def _read_includes(document: Document, main: Path, own: Path, found: dict[Path, Document]) -> None:
    for include in document.root.iter("include"):
        name = include.get("file", "").replace("\\", "/")
        path = next(filter(Path.is_file, (main / name, own / name)), None)
        if path and (path := path.resolve()) not in found:
            try:
                found[path] = read_document(path)
            except ValueError as error:
                raise ValueError(f"included file '{path}': {error}") from None
            _read_includes(found[path], main, path.parent, found)
