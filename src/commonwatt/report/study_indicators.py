"""What a study measures, in words. It charts the first four of its kind unless told otherwise."""

from typing import NamedTuple


class Indicator(NamedTuple):
    title: str
    unit: str = ""
    """With {money} for the currency."""


_MONEY, _PRICE = "{money}", "{money} per kWh"

COMMUNITY_INDICATORS = {
    "saving": Indicator("Saving", _MONEY),
    "self_sufficiency": Indicator("Self-sufficiency", "share of demand"),
    "inequality": Indicator("Inequality of savings", "Gini index"),
    "mean_price": Indicator("Local price", _PRICE),
    "total_bill": Indicator("Total bill", _MONEY),
    "baseline_bill": Indicator("Total bill alone", _MONEY),
    "prosumer_saving": Indicator("Prosumers' saving", _MONEY),
    "consumer_saving": Indicator("Consumers' saving", _MONEY),
    "members_worse_off": Indicator("Members worse off"),
    "community_margin": Indicator("The community's margin", _MONEY),
    "fees": Indicator("Fees", _MONEY),
    "traded_kwh": Indicator("Traded", "kWh"),
    "efficiency": Indicator("Efficiency", "share of the pool's saving"),
    "gross_profit_increase": Indicator("Gross profit increase", "share of the bill alone"),
    "welfare": Indicator("Welfare", _MONEY),
    **{
        f"{name}{ending}": Indicator(f"{title}{words}", "0 to 1")
        for name, title in (
            ("quality_of_service", "Quality of service"),
            ("quality_of_experience", "Quality of experience"),
            ("min_max_fairness", "Min-max fairness"),
        )
        for ending, words in (("", ""), ("_std", ", deviation over time"))
    },
    "price_volatility": Indicator("Price volatility", _PRICE),
    "peak_import_kw": Indicator("Peak import", "kW"),
    "peak_export_kw": Indicator("Peak export", "kW"),
    "trading_saving": Indicator("Saving by trading", _MONEY),
    "storage_saving": Indicator("Saving by storage", _MONEY),
    "discomfort": Indicator("Discomfort", _MONEY),
    "stored_kwh": Indicator("Left in store", "kWh"),
    "contracted_hours_over": Indicator("Contracted flow over a limit", "hours"),
    "physical_hours_over": Indicator("Physical flow over a limit", "hours"),
    "relief_volume": Indicator("Volume lost to relief", "kWh per kWh"),
    "relief_welfare": Indicator("Welfare lost to relief", _PRICE),
    "flexibility_cost": Indicator("Cost of flexibility", _MONEY),
    "mean_rounds": Indicator("Rounds", "per interval with a trade"),
}
MARKET_INDICATORS = {
    "welfare": Indicator("Welfare", _MONEY),
    "mean_price": Indicator("Price of trades", _PRICE),
    "rounds": Indicator("Rounds"),
    "traded_kw": Indicator("Traded", "kW"),
    "production_kw": Indicator("Production", "kW"),
    "fees": Indicator("Fees", _MONEY),
    "offers": Indicator("Offers sent"),
    "agents": Indicator("Agents"),
    "links": Indicator("Links"),
}
INDICATORS = {"community": COMMUNITY_INDICATORS, "market": MARKET_INDICATORS}
