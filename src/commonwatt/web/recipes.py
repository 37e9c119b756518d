"""The generators' settings as fields."""

from dataclasses import replace

from commonwatt.studies.synthetic.community_recipe import CommunityRecipe
from commonwatt.studies.synthetic.defaults import DEFAULTS, KINDS
from commonwatt.studies.synthetic.shapes import DAYS_A_YEAR
from commonwatt.web.fields import FormField, from_model

_SHARE = "0 to 1"
_SHOWN = DEFAULTS | {"days": DAYS_A_YEAR}
"""Also what a recipe leaves to its source."""


def _of_community(wording: dict[str, tuple[str, str]]) -> list[FormField]:
    fields = from_model(CommunityRecipe, wording)
    return [replace(each, default=_SHOWN.get(each.key, each.default)) for each in fields]


COMMUNITY = [
    FormField("members", "Homes", "integer", default=DEFAULTS["members"]),
    *_of_community(
        {
            "prosumer_share": ("Share with solar panels", _SHARE),
            "pv_kwp": ("Mean size of a roof", "kWp"),
            "yearly_kwh": ("Mean use of a home", "kWh a year"),
            "battery_share": ("Share of those with a battery", _SHARE),
            "battery_kwh": ("Size of a battery", "kWh"),
            "days": ("Period", "days"),
            "interval_minutes": ("Interval", "min"),
            "buy": ("Buy price", "per kWh"),
            "sell": ("Sell price", "per kWh"),
        }
    ),
]
MORE_OF_COMMUNITY = _of_community(
    {
        "local_fee": ("Local fee", "per kWh"),
        "price_spread": ("Spread of tariffs", _SHARE),
        "currency": ("Currency", ""),
        "pv_kwh_per_kwp": ("Yearly yield", "kWh per kWp"),
        "size_spread": ("Spread of sizes", _SHARE),
        "noise": ("Noise on each reading", _SHARE),
        "battery_kw": ("Power of a battery", "kW"),
        "battery_efficiency": ("Its round trip", _SHARE),
        "wind_plants": ("Wind turbines", ""),
        "wind_kw": ("Power of a turbine", "kW"),
        "biogas_plants": ("Biogas plants", ""),
        "biogas_kw": ("Power of a plant", "kW"),
        "zones": ("Zones", ""),
        "line_kw": ("Limit of a line", "kW"),
        "timezone": ("Time zone", ""),
    }
)

_RANGES = {
    "min_kw": ("least power", "kW"),
    "max_kw": ("most power", "kW"),
    "low_price": ("low price", "per kWh"),
    "high_price": ("high price", "per kWh"),
    "pv_kw": ("solar power", "kW"),
}


def _of_kind(kind: str, key: str, label: str, unit: str = "") -> FormField:
    _, ranges = KINDS[kind]
    ends = ranges[key]
    default = "..".join(map(str, ends)) if isinstance(ends, tuple) else ends
    return FormField(f"{kind}.{key}", label, "text", unit, default)


MARKET = [
    *(_of_kind(kind, "count", kind.capitalize()) for kind in KINDS),
    FormField("communities", "Communities", "integer", default=DEFAULTS["communities"]),
    FormField("currency", "Currency", "text"),
]
MORE_OF_MARKET = [
    _of_kind(kind, key, f"{kind.capitalize()}: {words}", unit)
    for kind in KINDS
    for key, (words, unit) in _RANGES.items()
]
SEED = FormField("seed", "Seed", "integer", default=DEFAULTS["seed"])
