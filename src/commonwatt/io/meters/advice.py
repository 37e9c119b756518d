"""Tries each mend of a refusal, so that only those are suggested with which the file is read."""

from collections.abc import Callable
from dataclasses import replace

from commonwatt.core.errors import InputError
from commonwatt.io.files.mends import Change, UnsettledError
from commonwatt.io.meters.series.context import FileSettings

_MOST_TRIALS, _MOST_QUESTIONS = 40, 4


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

    def tried(
        self, error: UnsettledError, settings: FileSettings, depth: int = 1
    ) -> UnsettledError:
        """Keep the mends that work, at once or after the answers to further questions."""
        mends, following, obstacle = [], [], None
        for mend in error.mends:
            outcomes = [(each, self._outcome(each, settings, depth)) for each in mend.choices]
            works = [(each, found) for each, found in outcomes if _is_answerable(found)]
            if works:
                mends.append(replace(mend, choices=[each for each, _ in works]))
                following += [found for _, found in works]
            obstacle = obstacle or outcomes[0][1]
        otherwise = error.otherwise
        if mends and all(following):
            otherwise = f"{otherwise} After that: {following[0]}"
        elif not mends and not otherwise and obstacle and not error.fault.count(". "):
            otherwise = f"Besides, {obstacle}"
        result = UnsettledError(error.fault, *mends, otherwise=otherwise.strip())
        result.columns = error.columns
        return result

    def _outcome(self, change: Change, settings: FileSettings, depth: int) -> InputError | None:
        """Give None if the file is read."""
        mended, self._trials = changed(settings, change), self._trials + 1
        if mended == settings or self._trials > _MOST_TRIALS:
            return InputError("check the file's titles and values.")
        try:
            self._read(mended)
        except UnsettledError as error:
            if depth < _MOST_QUESTIONS and not _is_repeated(error, change):
                return self.tried(error, mended, depth + 1)
            return InputError(error.fault)
        except InputError as error:
            return error
        return None


def _is_answerable(outcome: InputError | None) -> bool:
    return outcome is None or (isinstance(outcome, UnsettledError) and bool(outcome.mends))


def _is_repeated(error: UnsettledError, change: Change) -> bool:
    """A mend has not worked if the same setting is asked for again."""
    keys = change.keys() - {"columns", "ignore"}
    return any(keys & choice.keys() for mend in error.mends[:1] for choice in mend.choices)
