"""The generators' defaults, for recipes, flags and forms. It loads no library, for `--help`."""

from datetime import date
from typing import Any

DEFAULTS: dict[str, Any] = {
    "members": 20,
    "yearly_kwh": 4000.0,
    "size_spread": 0.3,
    "shift_days": 14,
    "noise": 0.2,
    "prosumer_share": 0.5,
    "prosumers_buy_locally": True,
    "pv_kwp": 5.0,
    "pv_kwh_per_kwp": 1000.0,
    "battery_share": 0.0,
    "battery_kwh": 10.0,
    "battery_efficiency": 0.9,
    "wind_plants": 0,
    "wind_kw": 100.0,
    "biogas_plants": 0,
    "biogas_kw": 20.0,
    "zones": 1,
    "interval_minutes": 60,
    "buy": 0.3,
    "sell": 0.08,
    "local_fee": 0.0,
    "price_spread": 0.0,
    "currency": "EUR",
    "communities": 3,
    "seed": 0,
    "start": date(2025, 1, 1),
}

_RANGES = ("count", "min_kw", "max_kw", "low_price", "high_price", "pv_kw")
KINDS: dict[str, tuple[str, dict[str, Any]]] = {
    kind: (title, dict(zip(_RANGES, ranges, strict=True)))
    for kind, title, *ranges in (
        ("consumers", "Consumer", 20, (2, 20), (20, 120), (0.10, 0.135), (0.15, 0.18), 0),
        ("producers", "Producer", 10, 0, (100, 450), (0.12, 0.14), (0.17, 0.19), 0),
        ("houses", "House", 8, (2, 4), (5, 8), (0.11, 0.135), (0.145, 0.165), (2, 6)),
        ("flats", "Flats", 6, (35, 70), (75, 245), (0.11, 0.135), (0.145, 0.17), (10, 70)),
        ("stores", "Store", 3, (5, 15), (15, 90), (0.105, 0.115), (0.16, 0.19), (10, 30)),
        ("factories", "Factory", 3, (5, 9), (40, 100), (0.09, 0.10), (0.15, 0.18), (20, 150)),
    )
}
"""Each kind's name for one agent, and its defaults: 50 agents, of about the paper's sizes."""
