"""What `mechanisms` prints."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from rich.padding import Padding

import commonwatt as cw
from commonwatt.cli.terminal import console, print_json
from commonwatt.core.arrays import LARGEST
from commonwatt.dispatch.catalogue import DISPATCHES, Strategy
from commonwatt.markets.mechanism import DEVIATION_DESCRIPTIONS, FORECAST_DAYS, METHOD_DESCRIPTIONS

_PROMISES = {"balanced_budget": "a balanced budget", "nobody_worse_off": "nobody worse off"}


def show_catalogue(as_json: bool) -> None:
    """Print every mechanism, congestion method and dispatch."""
    entries = {name: _as_dict(mechanism) for name, mechanism in cw.catalogue().items()}
    dispatches = {name: _dispatch_as_dict(each) for name, each in DISPATCHES.items()}
    if as_json:
        print_json(
            {
                "mechanisms": entries,
                "congestion": METHOD_DESCRIPTIONS,
                "deviations": DEVIATION_DESCRIPTIONS,
                "dispatches": dispatches,
            }
        )
        return
    output = console()
    for name, entry in entries.items():
        promises = [words for key, words in _PROMISES.items() if entry["promises"][key]]
        lines = [
            entry["description"],
            *(_option_line(*option) for option in entry["options"].items()),
        ]
        if promises:
            lines.append(f"Promises {' and '.join(promises)}.")
        if entry["member_limit"]:
            lines.append(f"Takes at most {entry['member_limit']:,} members.")
        if entry["source"]:
            lines.append(f"Source: {entry['source']}.")
        output.print(f"{name}: {entry['title']}" if entry["title"] else name, style="bold")
        output.print(Padding("\n".join(filter(None, lines)), (0, 0, 1, 2), expand=False))
    output.print("Where there are lines, a design also takes the option congestion:", style="bold")
    methods = (f"{name}: {description}" for name, description in METHOD_DESCRIPTIONS.items())
    output.print(Padding("\n".join(methods), (0, 0, 1, 2), expand=False))
    output.print("Any design also takes the option deviations:", style="bold")
    ways = [f"{name}: {description}" for name, description in DEVIATION_DESCRIPTIONS.items()]
    ways.append(_option_line(FORECAST_DAYS.name, FORECAST_DAYS.schema()))
    output.print(Padding("\n".join(ways), (0, 0, 1, 2), expand=False))
    output.print("Batteries and flexible load are run by a --dispatch:", style="bold")
    output.print(Padding("\n".join(_dispatch_lines(dispatches)), (0, 0, 1, 2), expand=False))
    output.print("Set options after the name: commonwatt compare COMMUNITY -m imr:weight=0.3")


def _as_dict(mechanism: cw.Mechanism) -> dict[str, Any]:
    return {
        "title": mechanism.title,
        "description": mechanism.description,
        "family": mechanism.family,
        "source": mechanism.source,
        "options": mechanism.options,
        "promises": {key: getattr(mechanism, key) for key in _PROMISES},
        "disclosure": asdict(mechanism.disclosure) if mechanism.disclosure else None,
        "member_limit": mechanism.member_limit,
    }


def _dispatch_as_dict(strategy: Strategy) -> dict[str, Any]:
    options = {key: option.schema() for key, option in strategy.options.items()}
    return {"description": strategy.description, "options": options}


def _dispatch_lines(dispatches: dict[str, Any]) -> Iterator[str]:
    takers: dict[str, list[str]] = {}
    for name, entry in dispatches.items():
        yield f"{name}: {entry['description']}"
        for option in entry["options"].items():
            takers.setdefault(_option_line(*option), []).append(name)
    for line, names in takers.items():
        yield f"{line} For {', '.join(names)}."


def _option_line(name: str, schema: dict[str, Any]) -> str:
    facts = []
    if "enum" in schema:
        facts.append(" | ".join(map(str, schema["enum"])))
    if "minimum" in schema and schema.get("maximum", LARGEST) < LARGEST:
        facts.append(f"{schema['minimum']:g} to {schema['maximum']:g}")
    if schema.get("default") is not None:
        facts.append(f"default {schema['default']}")
    line = f"Option {name} ({', '.join(facts)})" if facts else f"Option {name}"
    return f"{line}: {schema['description']}" if "description" in schema else line
