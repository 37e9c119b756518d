"""Writes a set of files so that it appears whole, or what was there before stays."""

import json
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from commonwatt.core.errors import InputError

STAGE = ".commonwatt-unfinished"
"""The folder in which files are made. Its journal lets the next run undo a killed one."""

Content = Iterable[str | bytes]


def write_files(
    folder: Path, contents: Mapping[str, Content], outdated: Callable[[], Iterable[str]] = tuple
) -> list[Path]:
    """Write each file's pieces aside, and move the files in once all are complete.

    `outdated` names earlier files that go in the same step. It may raise to stop everything.
    """
    stage = folder / STAGE
    parents = {(folder / name).parent for name in contents}
    made = sorted({each for path in parents for each in (path, *path.parents) if not each.exists()})
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            _undo(folder)
            try:
                names = [*contents, *outdated()]
                stage.mkdir()
                for number, (name, pieces) in enumerate(contents.items()):
                    if (folder / name).is_dir():
                        raise InputError(
                            f"{folder / name}: this is a folder. Move it, or write elsewhere."
                        )
                    _write(stage / f"{number}.new", pieces)
                _move_in(folder, names, len(contents))
            finally:
                _undo(folder)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror}). Name a folder that you can write "
            "to and that has room, and close any of its files that are open."
        ) from None
    except UnicodeEncodeError as error:
        raise InputError(
            f"{folder}: {error.object[error.start : error.end]!a} cannot be written in this "
            "system's encoding. Set the variable PYTHONUTF8=1, or use plain letters in names."
        ) from None
    finally:
        for path in reversed(made):
            with suppress(OSError):
                path.rmdir()  # only if the run failed, and left it empty
    return [folder / name for name in contents]


def write_file(path: Path, pieces: Content) -> Path:
    """The same for one file."""
    return write_files(path.parent, {path.name: pieces})[0]


def require_absent(folder: Path, names: Iterable[str]) -> None:
    """Guard files that may be the user's own, or that the user may have edited."""
    for path in (folder / name for name in names):
        if os.path.lexists(path):
            raise InputError(f"{path} is there already. Name another place, or add --replace.")


def is_inside(name: object) -> bool:
    """Tell whether a name from a journal or a manifest stays within its folder."""
    if not isinstance(name, str) or set(name) & set("\\:\0"):
        return False
    path = PurePosixPath(name)
    return bool(path.parts) and not path.is_absolute() and ".." not in path.parts


def _write(path: Path, pieces: Content) -> None:
    with path.open("xb") as file:
        file.writelines(each.encode() if isinstance(each, str) else each for each in pieces)
        file.flush()
        os.fsync(file.fileno())


def _move_in(folder: Path, names: list[str], written: int) -> None:
    """Keep the old files first, so that nothing but renaming is left for the last step."""
    stage = folder / STAGE
    was_there = {name: os.path.lexists(folder / name) for name in names}
    for number, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if was_there[name]:
            try:
                os.link(folder / name, stage / f"{number}.old", follow_symlinks=False)
            except (OSError, NotImplementedError):  # a file system without hard links
                shutil.copy2(folder / name, stage / f"{number}.old", follow_symlinks=False)
    _write(stage / "draft", [json.dumps(was_there)])
    (stage / "draft").replace(stage / "journal")
    for number, name in enumerate(names):
        if number < written:
            (stage / f"{number}.new").replace(folder / name)
        else:
            (folder / name).unlink()
    (stage / "journal").unlink()


def _undo(folder: Path) -> None:
    """Put back what an unfinished move replaced, and clear the stage."""
    stage = folder / STAGE
    if (journal := stage / "journal").exists():
        for number, (name, was_there) in enumerate(json.loads(journal.read_bytes()).items()):
            old, new = stage / f"{number}.old", stage / f"{number}.new"
            if new.exists() or not is_inside(name):
                continue
            if not was_there:
                (folder / name).unlink(missing_ok=True)
            elif os.path.lexists(old):
                old.replace(folder / name)
        journal.unlink()
    if stage.exists():
        shutil.rmtree(stage)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Make a second run wait, or it would take this one's stage for a dead one's."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems cannot lock
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)
