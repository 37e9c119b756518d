"""Our own format: JSON that holds a market whole."""

import json
import math
import reprlib
from collections.abc import Collection, Iterable, Iterator
from dataclasses import fields
from typing import Any

from commonwatt.core.errors import InputError, unknown
from commonwatt.model.graph.agents import Agent, Asset
from commonwatt.model.graph.links import Link
from commonwatt.model.graph.market import Market

FORMAT = 1

_SETTINGS = ("name", "currency", "fee", "community_fee")
_AGENT_KEYS = tuple(field.name for field in fields(Agent))
_ASSET_KEYS = ("name", "min_kw", "max_kw", "a", "b")


def parse_json(text: str, stem: str) -> Market:
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats, parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(
            f"this is not valid JSON: {error.msg} at line {error.lineno}, column {error.colno}. "
            "Put text in straight quotes, write decimals with a point, and drop trailing commas."
        ) from None
    except RecursionError:
        raise InputError("its lists are nested too deeply for a market. Check the file.") from None
    if not isinstance(content, dict) or "format" not in content:
        raise InputError(f'the format version is missing. Start with: {{"format": {FORMAT},')
    if content["format"] != FORMAT or content["format"] is True:
        found = reprlib.repr(content["format"]).removesuffix(".0")
        raise InputError(
            f"format is {found}, and this commonwatt reads format {FORMAT}. Correct it, or "
            "upgrade commonwatt if a later version wrote the file."
        )
    given = _entry(content, ("format", *_SETTINGS, "agents", "links"), ("agents",), "the market")
    agents = [
        _agent(entry, number)
        for number, entry in enumerate(_list(given, "agents", "the market"), 1)
    ]
    settings: dict[str, Any] = {"name": stem} | {k: given[k] for k in _SETTINGS if k in given}
    return Market(agents, _list(given, "links", "the market"), **settings)


def json_pieces(market: Market) -> Iterator[str]:
    """Write a line for each agent and link, without the values that are defaults."""
    head = {"format": FORMAT} | {key: getattr(market, key) for key in _SETTINGS}
    yield "{\n" + "".join(f'  "{key}": {_dumps(value)},\n' for key, value in head.items())
    yield from _lines("agents", map(_agent_entry, market.agents))
    yield ",\n"
    # Between an agent and a manager, the kind is always stated.
    managers = {agent.name for agent in market.agents if agent.manager}
    defaults = {"first_cost": 0.0, "second_cost": 0.0, "capacity_kw": math.inf}
    links = (
        {
            key: value
            for key, value in zip(Link._fields, link, strict=True)
            if value != defaults.get(key) and (key != "kind" or managers.intersection(link[:2]))
        }
        for link in market.links.itertuples(index=False, name=None)
    )
    yield from _lines("links", links)
    yield "\n}\n"


def _agent(entry: object, number: int) -> Agent:
    name = entry.get("name") if isinstance(entry, dict) else None
    location = f"Agent {name!r}" if isinstance(name, str) else f"Entry {number} of agents"
    given = _entry(entry, _AGENT_KEYS, ("name",), location)
    if not isinstance(given.get("manager", False), bool):
        raise InputError(f"{location}: write manager as true or false, without quotes.")
    given["assets"] = [
        Asset(**_entry(asset, _ASSET_KEYS, ("min_kw", "max_kw"), f"{location}, asset {nth}"))
        for nth, asset in enumerate(_list(given, "assets", location), start=1)
    ]
    return Agent(**given)


def _entry(
    entry: object, known: Collection[str], required: Collection[str], location: str
) -> dict[str, Any]:
    """A null stands for a key that is left out."""
    if not isinstance(entry, dict):
        raise InputError(f"{location}: write it in braces, with the keys {', '.join(required)}.")
    for key in entry:
        if key not in known:
            raise InputError(f"{location}: {unknown('key', key, known)}")
    for key in required:
        if entry.get(key) is None:
            raise InputError(f"{location}: {key} is missing. Add it.")
    return {key: value for key, value in entry.items() if value is not None}


def _list(entry: dict[str, Any], key: str, location: str) -> list[Any]:
    if not isinstance(found := entry.get(key, []), list):
        raise InputError(f"{location}: write {key} as a list, in square brackets.")
    return found


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entry = dict(pairs)
    if len(entry) < len(pairs):
        keys = [key for key, _ in pairs]
        repeated = next(key for key, kept in zip(keys, [*entry, None], strict=False) if key != kept)
        raise InputError(f"the key {repeated!r} is set twice in {reprlib.repr(entry)}. Keep one.")
    return entry


def _agent_entry(agent: Agent) -> dict[str, Any]:
    assets = [
        {key: getattr(asset, key) for key in _ASSET_KEYS if getattr(asset, key) != ""}
        for asset in agent.assets
    ]
    entry = {key: getattr(agent, key) for key in _AGENT_KEYS if key != "assets"}
    return {key: value for key, value in (entry | {"assets": assets}).items() if value}


def _lines(key: str, entries: Iterable[dict[str, Any]]) -> Iterator[str]:
    yield f'  "{key}": ['
    for nth, entry in enumerate(entries):
        yield f"{',' if nth else ''}\n    {_dumps(entry)}"
    yield "\n  ]"


def _dumps(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)
