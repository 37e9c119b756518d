"""What the commands under `generate` do and print."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from commonwatt.cli.terminal import print_facts, print_json, print_notes, progress_bar
from commonwatt.core.errors import InputError, counted, unknown
from commonwatt.io.atomic import write_files
from commonwatt.io.graphs.files import market_content
from commonwatt.model.tariffs import looks_like_cents
from commonwatt.studies.synthetic.community import synthesis_of, write_community
from commonwatt.studies.synthetic.defaults import KINDS
from commonwatt.studies.synthetic.market import MarketRecipe

MAX_MARKETS = 100_000
_MAX_NOTES = 5


def community_and_show(out: Path, replace: bool, as_json: bool, settings: dict[str, Any]) -> None:
    if re.fullmatch(r"-?\d{1,300}", settings.get("members", "")):
        settings["members"] = int(settings["members"])
    with progress_bar() as progress:
        progress("Reading", 0.0)
        synthesis = synthesis_of(settings)
        written = write_community(synthesis, out, replace, progress)
    members, recipe = synthesis.members, synthesis.recipe
    facts = {
        "members": len(members),
        "prosumers": int((members["pv_kwp"] > 0).sum()),
        "batteries": int((members["battery_kwh"] > 0).sum()),
        "plants": recipe.wind_plants + recipe.biogas_plants,
        "zones": len(synthesis.zones),
        "intervals": len(synthesis.times),
        "interval_minutes": recipe.interval_minutes,
        "seed": recipe.seed,
    }
    warnings = [
        f"A price of {price:g} {synthesis.currency} per kWh looks like cents. Divide it by 100."
        for price in [members[["buy", "sell"]].to_numpy().max()]
        if looks_like_cents(price, synthesis.currency)
    ]
    notes = [*synthesis.notes, *warnings]
    if as_json:
        print_json({"community": recipe.name, **facts, "files": written, "notes": notes})
    else:
        shown = {key.replace("_", " ").capitalize(): f"{value:,}" for key, value in facts.items()}
        print_facts(recipe.name, shown)
    print_notes(notes, warnings)
    print(
        f'\nWrote {written[0]}. Next:\n  commonwatt compare "{out}" --out results', file=sys.stderr
    )


def markets_and_show(
    out: Path,
    cases: int,
    ranges: list[str],
    as_csv: bool,
    replace: bool,
    as_json: bool,
    settings: dict[str, Any],
) -> None:
    recipe = MarketRecipe.of(_with_ranges(settings, ranges), "generate market")
    if not 1 <= cases <= MAX_MARKETS:
        raise InputError(f"--cases is {cases}. Give a count from 1 to {MAX_MARKETS:,}.")
    seeds = range(recipe.seed, recipe.seed + cases)
    is_file = out.suffix.lower() in (".json", ".csv")
    if is_file and cases > 1:
        raise InputError(f"{out}: a file holds one market. For {cases:,} cases, name a folder.")
    ending, digits = ".csv" if as_csv else ".json", max(4, len(str(seeds[-1])))
    paths = [out] if is_file else [out / f"market-{seed:0{digits}}{ending}" for seed in seeds]
    made: list[dict[str, Any]] = []
    notes: dict[str, None] = {}
    with progress_bar() as progress:

        def content(seed: int, path: Path) -> Iterator[str]:
            progress(f"Writing {counted(cases, 'market')}", len(made) / cases)
            name = f"{recipe.name}, seed {seed}" if cases > 1 or not settings.get("name") else None
            market = recipe.model_copy(update={"seed": seed, "name": name or recipe.name}).make()
            agents = [agent for agent in market.agents if not agent.manager]
            assets = sum(len(agent.assets) for agent in agents)
            made.append({"file": path, "seed": seed, "agents": len(agents), "assets": assets})
            notes.update((f"{path.name}: {note}", None) for note in market.notes[1:])
            pieces, lost = market_content(market, path)
            if lost:
                notes[f"A CSV cannot hold {lost}. JSON does."] = None
            yield from pieces

        files = {path.name: content(seed, path) for seed, path in zip(seeds, paths, strict=True)}
        write_files(paths[0].parent, files, replace=replace)
    if as_json:
        print_json({"markets": made, "notes": list(notes)})
    else:
        facts = {
            key.capitalize(): _span([each[key] for each in made])
            for key in ("agents", "assets", "seed")
        }
        print_facts(counted(cases, "synthetic market"), facts)
    more = [f"And {len(notes) - _MAX_NOTES:,} more."] if len(notes) > _MAX_NOTES else []
    print_notes([*list(notes)[:_MAX_NOTES], *more], ())
    print(f"\nWrote {paths[0]}" + (f" to {paths[-1].name}" if cases > 1 else ""), file=sys.stderr)


def _with_ranges(settings: dict[str, Any], ranges: list[str]) -> dict[str, Any]:
    kinds = {kind: {"count": settings[kind]} if kind in settings else {} for kind in KINDS}
    for written in ranges:
        name, equals, ends = written.partition("=")
        kind, dot, key = name.strip().partition(".")
        if not (equals and dot):
            raise InputError(f"--range {written!r}: write it like houses.pv_kw=2..6.")
        if kind not in kinds:
            raise InputError(f"--range {written!r}: {unknown('kind', kind, KINDS)}")
        if key in kinds[kind]:
            raise InputError(f"--range {written!r}: {kind}.{key} is set twice. Keep one.")
        kinds[kind][key] = ends
    return settings | kinds


def _span(counts: list[int]) -> str:
    return " to ".join(f"{end:,}" for end in sorted({min(counts), max(counts)}))
