"""Dropped files: streamed into the workspace under a limit, by names that stay inside it."""

import asyncio
import re
import secrets
import shutil
from collections.abc import AsyncIterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from commonwatt.core.errors import InputError
from commonwatt.io.atomic import is_inside
from commonwatt.io.files import limits

_MAX_PART_BYTES, _MAX_NAME_BYTES = 200, 800
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", re.I)


def inside(folder: Path, name: str) -> Path:
    """Give the path for a file's name from a browser or an archive, or refuse the name."""
    parts = name.split("/")
    if not is_inside(name) or re.search(r"[\x00-\x1f\ud800-\udfff]", name):
        raise InputError(
            f"{name!r} cannot be a file's name here. Rename it without .., a colon, a backslash, "
            "a control character or a slash at its start."
        )
    if len(name.encode()) > _MAX_NAME_BYTES or any(
        len(part.encode()) > _MAX_PART_BYTES or _DEVICE.fullmatch(part) or not part.strip(". ")
        for part in parts
    ):
        raise InputError(f"{name!r} cannot be a file's name on every system. Give it a plain one.")
    return folder.joinpath(*parts)


def files_in(folder: Path) -> list[str]:
    """Name every file, apart from what a system or an unfinished run leaves hidden."""
    found = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return sorted(path.as_posix() for path in found if not is_hidden(path.as_posix()))


def is_hidden(name: str) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) for part in name.split("/"))


@dataclass
class _Batch:
    folder: Path
    names: set[str] = field(default_factory=set)
    size: int = 0


class Uploads:
    """Files that are dropped together wait in a folder of their own, until a page takes them."""

    def __init__(self, workspace: Path, max_bytes: int) -> None:
        self.max_bytes, self._folder = max_bytes, workspace / ".uploads"
        self._batches: dict[str, _Batch] = {}
        shutil.rmtree(self._folder, ignore_errors=True)

    @property
    def too_large(self) -> str:
        return (
            f"The files are larger than the limit of {self.max_bytes / 1e6:,.0f} MB. Drop fewer "
            "at a time, or start commonwatt serve with a higher --max-upload-mb."
        )

    def begin(self) -> str:
        key = secrets.token_hex(16)
        self._batches[key] = _Batch(self._folder / key)
        return key

    async def receive(self, key: str, name: str, pieces: AsyncIterable[bytes]) -> None:
        """A file that cannot be taken ends its batch, so that no part of a drop goes missing."""
        batch = self._find(key)
        try:
            await self._store(batch, name, pieces)
        except BaseException:
            self._batches.pop(key, None)
            shutil.rmtree(batch.folder, ignore_errors=True)
            raise

    @contextmanager
    def taken(self, key: str) -> Iterator[Path]:
        """Give a batch's folder. What is still in it afterwards is removed."""
        folder = self._find(key).folder
        del self._batches[key]
        try:
            if not files_in(folder):
                raise InputError("There was no file among what was dropped. Choose some files.")
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _find(self, key: str) -> _Batch:
        if key not in self._batches:
            raise InputError("The upload was interrupted. Drop the files again.")
        return self._batches[key]

    async def _store(self, batch: _Batch, name: str, pieces: AsyncIterable[bytes]) -> None:
        path = inside(batch.folder, name)
        if name.casefold() in batch.names:
            raise InputError(f"Two files are named {name!r}. Drop their folders, or rename one.")
        batch.names.add(name.casefold())
        limits.require_within(len(batch.names), limits.PACKED_FILES, "files", "The upload")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:
                async for piece in pieces:
                    batch.size += len(piece)
                    if batch.size > self.max_bytes:
                        raise InputError(self.too_large)
                    await asyncio.to_thread(file.write, piece)
        except OSError as error:
            raise InputError(
                f"{name}: cannot be saved ({error.strerror}). Rename it, or make room on the disk."
            ) from None
