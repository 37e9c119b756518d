"""Writes files or a folder so that they appear whole, or what was there before stays."""

import errno
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath

from commonwatt.core.errors import InputError
from commonwatt.io.files.sources import usable_path

STAGE = ".commonwatt-unfinished"
"""The folder in which files are made. Its journal lets the next run undo a killed one."""
LOCK = ".commonwatt-lock"

Content = Iterable[str | bytes]

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)
"""What a network file system answers if it cannot lock."""


def write_files(
    folder: Path,
    contents: Mapping[str, Content],
    outdated: Callable[[], Iterable[str]] = tuple,
    *,
    replace: bool = True,
) -> list[Path]:
    """Write each file's pieces aside, and move the files in once all are complete.

    `outdated` names earlier files that go in the same step. It may raise to stop everything.
    Without `replace`, a file of the same name does: it may be the user's own.
    """
    paths = [usable_path(folder / name) for name in contents]
    with _writing_to(folder, paths), _staging(folder) as stage:
        names = [*contents, *outdated()]
        for path in paths:
            if not replace and os.path.lexists(path):
                raise InputError(f"{path} is there already. Name another place, or add --replace.")
            if path.is_dir():
                raise InputError(f"{path}: this is a folder. Move it, or write elsewhere.")
        for number, pieces in enumerate(contents.values()):
            _write(stage / f"{number}.new", pieces)
        _move_in(folder, names, len(contents))
    return paths


def write_file(path: Path, pieces: Content) -> Path:
    """The same for one file."""
    return write_files(path.parent, {path.name: pieces})[0]


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Give a folder to fill. It takes the place of this one only once it is complete."""
    # The draft has a lock of its own, so that the files beside it can be written meanwhile.
    draft, lock = (folder.with_name(f".{folder.name}.{ending}") for ending in ("new", "lock"))
    with _writing_to(folder.parent, [folder]), locked(lock):
        shutil.rmtree(draft, ignore_errors=True)
        try:
            yield draft
            with _staging(folder.parent) as stage:
                if folder.exists():
                    _write_journal(stage, {folder.name: True})
                    folder.replace(stage / "0.old")
                draft.replace(folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def locked(path: Path, *, wait: bool = True) -> Iterator[None]:
    """Hold a lock file, which a killed process lets go of. Without `wait`, raise TimeoutError."""
    from filelock import FileLock

    with ExitStack() as held:
        try:
            held.enter_context(FileLock(path, blocking=wait))
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
        try:
            yield
        finally:
            # A waiting process notices that the file is gone. Windows refuses to remove an
            # open file, and there filelock does so itself.
            with suppress(OSError):
                path.unlink()


def is_inside(name: object) -> bool:
    """Tell whether a name from a journal or a manifest stays within its folder."""
    if not isinstance(name, str) or set(name) & set("\\:\0"):
        return False
    path = PurePosixPath(name)
    return bool(path.parts) and not path.is_absolute() and ".." not in path.parts


@contextmanager
def _writing_to(folder: Path, paths: Iterable[Path]) -> Iterator[None]:
    """Make the folder, word the system's refusals, and leave no empty folder after a failure."""
    parents = {path.parent for path in paths}
    made = sorted({each for path in parents for each in (path, *path.parents) if not each.exists()})
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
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
                path.rmdir()


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """Make a second run wait, or it would take this one's stage for a dead one's."""
    with locked(folder / LOCK):
        _undo(folder)
        try:
            (folder / STAGE).mkdir()
            yield folder / STAGE
        finally:
            _undo(folder)


def _write_journal(stage: Path, was_there: Mapping[str, bool]) -> None:
    _write(stage / "draft", [json.dumps(was_there)])
    (stage / "draft").replace(stage / "journal")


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
    _write_journal(stage, was_there)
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
        try:
            entries = json.loads(journal.read_bytes()).items()
        except (ValueError, RecursionError, AttributeError):
            raise InputError(
                f"{journal}: this record of an unfinished run is damaged. Check the files in "
                f"{folder}, and delete {STAGE} there."
            ) from None
        for number, (name, was_there) in enumerate(entries):
            old, new = stage / f"{number}.old", stage / f"{number}.new"
            if new.exists() or not is_inside(name):
                continue
            if not was_there:
                (folder / name).unlink(missing_ok=True)
            elif os.path.lexists(old) and not (folder / name).is_dir():  # else the new folder is in
                old.replace(folder / name)
        journal.unlink()
    if stage.exists():
        shutil.rmtree(stage)
