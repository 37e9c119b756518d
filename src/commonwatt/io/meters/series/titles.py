"""Takes a title apart: what it says of a quantity, and what is left as somebody's name."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

from commonwatt.io.meters.series.vocabulary import PHRASES, Sense, sense_of
from commonwatt.io.meters.series.words import fold, trimmed

Direction = Literal["import", "export", "generation", "use"]

_DIRECTIONS: tuple[Direction, ...] = ("export", "import", "use", "generation")
_WORD = re.compile(r"(?<![^\s(\[_])[+-][APRQ](?![^\W_])|(?<![^\W_])[APRQ][+-](?![^\W_])|[^\W_]+")
_HUMPS = re.compile(r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=[a-z]{2})(?=k[wW]h?$|Wh?$)|(?<=PV)(?=[A-Z])")
_OBIS = re.compile(r"(?<![\d.])[12]\.(8|9|29)\.([0-4])(?![\d.])")


class Title(NamedTuple):
    senses: frozenset[Sense]
    direction: Direction | None
    is_generic: bool
    """Whether it only says what is measured, like "Consumption", and not whose that is."""
    owner: str
    """The title without the words for its direction: "bakery" of "bakery_export"."""
    part: str
    """The tariff or phase. A meter's parts add up."""
    unknown: tuple[str, ...]
    """The words that are in no vocabulary, folded."""


@lru_cache(maxsize=1 << 16)
def read_title(text: str) -> Title:
    spans = _spans(text)
    words = [word for _, _, word in spans]
    if flow := _flow(words, text):
        return flow
    senses = _senses(words)
    found = {sense for sense in senses if sense}
    if obis := _OBIS.search(text):
        found |= {"tariff"} if obis[2] != "0" else set()
        found |= {"register"} if obis[1] == "8" and "use" not in found else set()
    direction = _direction(found)
    # "Electricity 1 (Low Tariff)" is a tariff, and "Load 1" a member.
    is_numbered_part = bool(found & {"tariff", "phase"})
    unknown = tuple(
        word
        for word, sense in zip(words, senses, strict=True)
        if sense is None and not (is_numbered_part and word in ("1", "2", "3", "4"))
    )
    if not unknown and direction == "use" and "generation" in found:  # "PV consumption"
        found.add("own use")
    parts = [
        word for word, sense in zip(words, senses, strict=True) if sense in ("tariff", "phase")
    ]
    owner = text
    for (start, end, _), sense in reversed(list(zip(spans, senses, strict=True))):
        if sense and sense in (direction, "register"):
            owner = owner[:start] + owner[end:]
    return Title(
        frozenset(found),
        "import" if direction == "use" and "grid" in found else direction,
        not unknown,
        text if owner == text else trimmed(owner),
        obis[2] if obis and obis[2] != "0" else " ".join(parts),
        unknown,
    )


def _flow(words: list[str], text: str) -> Title | None:
    """Read "Grid to battery" and its like. Flows from or to the grid are parts that add up."""
    if len(words) != 3 or words[1] != "to":
        return None
    source, target = sense_of(words[0]), sense_of(words[2])
    if source == "grid":
        return Title(frozenset({"import"}), "import", True, "", words[2], ())
    if source not in ("generation", "battery"):
        return None
    if target == "grid":
        return Title(frozenset({"export"}), "export", True, "", words[0], ())
    inside: Sense = "battery" if "battery" in (source, target) else "own use"
    return Title(frozenset({inside}), None, True, text, "", ())


def _spans(text: str) -> list[tuple[int, int, str]]:
    """Words that are run together, as in "GridImport", are split if all their parts are known."""
    spans = []
    for found in _WORD.finditer(text):
        pieces, start = _HUMPS.split(found[0]), found.start()
        if len(pieces) == 1 or not all(sense_of(fold(piece)) for piece in pieces):
            pieces = [found[0]]
        for piece in pieces:
            spans.append((start, start + len(piece), fold(piece).replace(" ", "")))
            start += len(piece)
    return spans


def _senses(words: list[str]) -> list[Sense | None]:
    senses = list(map(sense_of, words))
    joined, taken = " ".join(words), set[int]()
    if len(words) > 1 and (any(senses) or len(words) > 2 or words[0].isalpha()):
        for phrase, sense in PHRASES:
            for found in phrase.finditer(joined):
                first = joined.count(" ", 0, found.start())
                own = range(first, first + found[0].count(" ") + 1)
                if taken.isdisjoint(own):
                    taken.update(own)
                    senses[first : own.stop] = [sense] * len(own)
    return senses


def _direction(senses: set[Sense]) -> Direction | None:
    """What passes the meter wins: "PV export" is export."""
    return next((each for each in _DIRECTIONS if each in senses), None)


def direction_of(text: str) -> Direction | None:
    return read_title(text).direction


def is_generic(text: str) -> bool:
    return read_title(text).is_generic


def side_in_name(name: str) -> Literal["import", "generation"] | None:
    """Give the direction in a file's or a sheet's name, where "export" means saved data."""
    senses = read_title(re.sub(r"(?i)export(ed|s)?|supply|(?<=pv)\d+", " ", name)).senses
    if senses & {"import", "use"}:
        return None if "export" in senses else "import"
    return "generation" if senses & {"generation", "export"} else None
