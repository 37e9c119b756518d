"""A design on the command line may name files of prices, which lie beside the community.toml."""

from pathlib import Path

import commonwatt as cw
from commonwatt.io.config.design_prices import naming_files, with_price_files
from commonwatt.markets.catalogue import Choice, choose, named


def with_its_files(design: str, community: cw.Community, path: Path) -> tuple[Choice, cw.Community]:
    if not (prices := naming_files(choose(design).schedules)):
        return design, community
    mechanism, given = named(design)
    options, community = with_price_files(given | prices, community, path)
    return (mechanism, options), community
