"""Which state folder a Compose project belongs to.

A copy of a folder has the project's name too, so the name proves nothing. The project's home is
noted in the folder, where it can be read without Docker, and in the label of an empty volume, where
copies made before a move can read it too. A folder takes a project over only if no other is found.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote_to_bytes

import msgspec
from msgspec import Struct

from agent.files import replace_file
from deploy.operate.machine.places import is_same, renamings
from leafward.errors import LeafwardError

if TYPE_CHECKING:
    from docker import APIClient

PROJECT_LABEL = "com.docker.compose.project"
FOLDER_LABEL = "com.docker.compose.project.working_dir"
_HOME_LABEL = "leafward.home"


class _Place(Struct, frozen=True):
    uri: str
    """A path need not be valid Unicode, as JSON and labels must."""
    inode: int


class Home:
    def __init__(self, folder: Path) -> None:
        """`folder` is the `compose` folder of a state folder."""
        self._folder = folder
        self._note = folder / "home.json"
        self._project = _project_in(folder)
        self._volume = f"{self._project}-home"

    def elsewhere(self, api: "APIClient | None") -> Path | None:
        """The state folder that the project belongs to, if that is another than this one."""
        if self._project is None:
            return None
        for folder in self._candidates(api):
            if _project_in(folder) == self._project:
                return None if is_same(folder, self._folder) else folder.parent
        return None

    def elsewhere_at_a_glance(self) -> Path | None:
        """For commands that otherwise need no Docker: it is asked only if the note leaves doubt."""
        if self._project is None or self._noted() == self._here():
            return None
        from deploy.operate.machine import engine

        with suppress(LeafwardError), engine.connect() as client:
            return self.elsewhere(client.api)
        return self.elsewhere(None)

    def claim(self, api: "APIClient") -> None:
        here = self._here()
        if self._labelled(api) != here:
            self.release(api)  # A volume's labels cannot be changed.
            api.create_volume(self._volume, labels={_HOME_LABEL: _encode(here)})
        if self._noted() != here:
            replace_file(self._note, _encode(here).encode())

    def release(self, api: "APIClient") -> None:
        if self._volumes(api):
            api.remove_volume(self._volume)

    def _candidates(self, api: "APIClient | None") -> Iterator[Path]:
        """The places where the project's folder may be, with the most recent evidence first."""
        for place in filter(None, (self._labelled(api) if api else None, self._noted())):
            path = Path(os.fsdecode(unquote_to_bytes(place.uri.removeprefix("file://"))))
            yield path
            # A folder keeps its inode when it is renamed, and a copy has another.
            moved = (self._folder, *renamings(path))
            yield from (folder for folder in moved if _inode(folder) == place.inode)
        # Release 0.1.0 noted no home, but Compose labels each container with where it was made.
        ours = {"label": f"{PROJECT_LABEL}={self._project}"}
        for container in api.containers(all=True, filters=ours) if api else ():
            if made_in := container["Labels"].get(FOLDER_LABEL):
                yield Path(made_in)

    def _here(self) -> _Place:
        return _Place(self._folder.resolve().as_uri(), self._folder.stat().st_ino)

    def _noted(self) -> _Place | None:
        with suppress(FileNotFoundError, msgspec.DecodeError):
            return msgspec.json.decode(self._note.read_bytes(), type=_Place)
        return None

    def _labelled(self, api: "APIClient") -> _Place | None:
        for volume in self._volumes(api):
            return msgspec.json.decode(volume["Labels"][_HOME_LABEL], type=_Place)
        return None

    def _volumes(self, api: "APIClient") -> list[dict[str, Any]]:
        return list(api.volumes({"name": self._volume, "label": _HOME_LABEL})["Volumes"] or ())


def _encode(place: _Place) -> str:
    return msgspec.json.encode(place).decode()


def _project_in(folder: Path) -> str | None:
    with suppress(OSError, UnicodeError):
        return (folder / "project").read_text()
    return None


def _inode(path: Path) -> int | None:
    with suppress(OSError):
        return path.stat().st_ino
    return None
