"""What a design discloses to whom, along Tables 5 and 6 of Dynge et al. (2023)."""

from dataclasses import dataclass
from typing import Literal

Audience = Literal["nobody", "manager", "manager and members"]
Level = Literal["none", "low", "medium", "high"]

# Tariffs are not among the paper's rows: there, everybody has the same public one.
DISCLOSED_DATA = {
    "net_metered_load": "Net metered load",
    "tariffs": "Tariffs",
    "trading_volumes": "Trading volumes",
    "preferences": "Preferences",
    "asset_specifications": "Type and size of assets",
    "asset_demand": "Demand of each asset",
}


@dataclass(frozen=True, kw_only=True)
class Disclosure:
    """Who must be told what for the market to clear. It is declared, not measured."""

    net_metered_load: Audience = "nobody"
    tariffs: Audience = "nobody"
    trading_volumes: Audience = "nobody"
    preferences: Audience = "nobody"
    asset_specifications: Audience = "nobody"
    asset_demand: Audience = "nobody"
    detail: Level
    """How fine the shared data is."""
    complexity: Level
    """How hard the method is to follow."""
    price_transparency: str
    """What a member needs in order to check an interval's price."""
