"""Where the files that a model names are: paths, `file://` and `package://`."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TypeAlias
from urllib.parse import unquote

from iddp_gym.dynamics.loading.files.documents import read_document

Packages: TypeAlias = "Mapping[str, str | os.PathLike[str]]"

_IN_PACKAGE = re.compile(r"(?:(?:package|model):/+([^/]+)|\$\(find +([^ )]+) *\))/*(.*)")


class Locations:
    """Finds files for a model that lies in `folder`."""

    def __init__(self, folder: Path, packages: "Packages | None") -> None:
        if not isinstance(packages, Mapping | None):
            raise ValueError(f"packages must map names to folders, got {packages!r}")
        self.folder, self._packages = folder, dict[str, Path]()
        for name, place in (packages or {}).items():
            if not isinstance(place, str | os.PathLike) or not Path(place).expanduser().is_dir():
                raise ValueError(f"packages[{name!r}] must be a folder that exists, got {place!r}")
            self._packages[name] = Path(place).expanduser().resolve()

    def package(self, name: str) -> Path | None:
        """Of several folders with the package's name, one with a manifest comes first."""
        first = None
        for folder in self._package_folders(name):
            if (folder / "package.xml").is_file():
                return folder
            first = first or folder
        return first

    def file(self, name: str, base: Path) -> Path:
        """The file that `name` stands for. A plain path starts from `base`."""
        name = name.strip().replace("\\", "/")
        plain = name.removeprefix("file://")
        in_package = _IN_PACKAGE.fullmatch(plain)
        package, inner = (
            (in_package[1] or in_package[2], in_package[3]) if in_package else ("", plain)
        )
        tried = []
        for path in self._candidates(package, inner, base):
            if found := next(filter(Path.is_file, (path, Path(unquote(str(path))))), None):
                return found
            tried.append(path)
        if package and not self.package(package):
            raise ValueError(_missing_package(package))
        raise ValueError(f"there is no file '{tried[0]}'")

    def _candidates(self, package: str, inner: str, base: Path) -> Iterator[Path]:
        if package:
            yield from (folder / inner for folder in self._package_folders(package))
        if package not in self._packages:
            yield base / inner
            yield base / Path(inner).name

    def _package_folders(self, name: str) -> Iterator[Path]:
        if name in self._packages:
            yield self._packages[name]
            return
        for folder in (self.folder, *self.folder.parents):
            if folder.name == name or _package_name(folder) == name:
                yield folder
            if os.path.isdir(folder / name):
                yield folder / name
        for root in _search_path("ROS_PACKAGE_PATH"):
            for top, folders, files in os.walk(root):
                if name in (Path(top).name, _package_name(Path(top))):
                    yield Path(top)
                yield from (Path(top, name) for _ in {name} & set(folders))  # links too
                folders[:] = [] if "package.xml" in files else sorted(folders)
        for prefix in _search_path("AMENT_PREFIX_PATH"):
            if os.path.isdir(prefix / "share" / name):
                yield prefix / "share" / name


def _package_name(folder: Path) -> str | None:
    """A package is named by its manifest, whatever its folder is called."""
    try:
        text = read_document(folder / "package.xml").text
    except (OSError, ValueError):
        return None
    name = re.search(r"<name>\s*(.*?)\s*</name>", text)
    return name[1] if name else None


def _search_path(variable: str) -> list[Path]:
    entries = os.environ.get(variable, "").split(os.pathsep)
    return [Path(entry).expanduser().absolute() for entry in entries if entry]


def _missing_package(name: str) -> str:
    return (
        f"package '{name}' is not above the file, in ROS_PACKAGE_PATH or in AMENT_PREFIX_PATH; "
        f"say where it is, with packages={{'{name}': FOLDER}}"
    )
