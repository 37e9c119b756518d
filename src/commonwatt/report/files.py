"""Writes output so that a failure leaves what was there before."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from secrets import token_hex

from commonwatt.model.errors import InputError


def write_files(folder: Path, contents: Mapping[str, Iterable[str]]) -> list[Path]:
    """Write each file's pieces of text aside, and move the files in once all are complete."""
    staged = {folder / name: folder / f".{token_hex(8)}.part" for name in contents}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for (target, draft), pieces in zip(staged.items(), contents.values(), strict=True):
            if target.is_dir():
                raise InputError(f"{target}: this is a folder. Move it, or write elsewhere.")
            with draft.open("x", encoding="utf-8", newline="") as file:
                file.writelines(pieces)
                file.flush()
                os.fsync(file.fileno())
        for target, draft in staged.items():
            draft.replace(target)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror}). Name a folder that you can write "
            "to and that has room, and close any of its files that are open."
        ) from None
    finally:
        for draft in staged.values():
            with suppress(OSError):
                draft.unlink()
    return list(staged)
