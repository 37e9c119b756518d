"""Tries each mend of a refusal, so that only those are suggested with which the file is read."""

from collections.abc import Callable
from dataclasses import replace

from commonwatt.core.errors import InputError
from commonwatt.io.files.mends import Change, UnsettledError
from commonwatt.io.meters.series.context import FileSettings

_MOST_TRIALS = 6
"""For each mend, as a trial reads the whole file."""


def changed(settings: FileSettings, change: Change) -> FileSettings:
    """Lists and tables of settings are added to."""
    update = dict(change)
    if "ignore" in change:
        update["ignore"] = [*settings.ignore, *change["ignore"]]
    if "columns" in change:
        update["columns"] = settings.columns | change["columns"]
    return settings.model_copy(update=update)


class Adviser:
    """`read` reads the whole file under some settings, or raises."""

    def __init__(self, read: Callable[[FileSettings], object]) -> None:
        self._read, self._trials = read, 0

    def tried(self, error: UnsettledError, settings: FileSettings) -> UnsettledError:
        """Keep the mends that work, at once or after the answers to further questions."""
        mends, obstacles = [], []
        for mend in error.mends:
            works = []
            for choice in mend.choices:
                self._trials = 0
                obstacle = self._obstacle(choice, settings)
                obstacles += [obstacle] if obstacle else []
                works += [] if obstacle else [choice]
            mends += [replace(mend, choices=works)] if works else []
        otherwise = error.otherwise
        if obstacles and not (mends or otherwise or ". " in error.fault):
            otherwise = f"Besides, {obstacles[0]}"
        result = UnsettledError(error.fault, *mends, otherwise=otherwise)
        result.columns = error.columns
        return result

    def _obstacle(self, change: Change, settings: FileSettings) -> InputError | None:
        """Give None if the file is read, perhaps with the answers to further questions."""
        mended, self._trials = changed(settings, change), self._trials + 1
        try:
            self._read(mended)
        except UnsettledError as error:
            for choice in (choice for mend in error.mends for choice in mend.choices):
                if (
                    self._trials < _MOST_TRIALS
                    and _is_new(choice, mended)
                    and not self._obstacle(choice, mended)
                ):
                    return None
            return InputError(f"{error.fault} {error.otherwise}".strip())
        except InputError as error:
            return error
        return None


def _is_new(change: Change, settings: FileSettings) -> bool:
    """An answer must not take an earlier one back."""
    before = settings.model_dump(exclude_defaults=True)
    named = {*before.get("columns", ()), *before.get("ignore", ())}
    return all(
        named.isdisjoint(value) if key in ("columns", "ignore") else key not in before
        for key, value in change.items()
    )
