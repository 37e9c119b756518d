"""What the canvas draws of a market, and of a run on it."""

from typing import Any, NamedTuple

import numpy as np

import commonwatt as cw
from commonwatt.core.facade import data_of
from commonwatt.core.formats import strict_json
from commonwatt.web.market.editing import placed
from commonwatt.web.market.tasks import StoredRun

MAX_AGENTS = 1_000
MAX_LINKS = 1_500
_SAMPLED_LINKS = 500


class Scene(NamedTuple):
    drawing: str
    """As JSON, which neither NiceGUI nor Vue then watches for changes."""
    caption: str


def role_of(agent: cw.Agent) -> str:
    makes = any(asset.max_kw > 0 for asset in agent.assets)
    uses = any(asset.min_kw < 0 for asset in agent.assets)
    roles = {(True, True): "prosumer", (True, False): "producer", (False, True): "consumer"}
    return "manager" if agent.manager else roles.get((makes, uses), "idle")


def scene_of(market: cw.Market | None, run: StoredRun | None) -> Scene:
    """Too many links would hide one another, so a sample stands for them."""
    if market is None:
        return Scene(strict_json({"agents": [], "links": [], "flows": []}), "")
    agents, links = placed(market)[:MAX_AGENTS], data_of(market).links
    number = {agent.name: at for at, agent in enumerate(agents)}
    caption = [f"{', '.join(data_of(market).scope())}."]
    if len(agents) < len(market.agents):
        caption.append(f"The first {MAX_AGENTS:,} agents are drawn; find the others by name.")
    drawn = np.flatnonzero(np.maximum(links.first, links.second) < len(agents))
    if len(drawn) > MAX_LINKS:
        drawn = np.random.default_rng(0).choice(drawn, _SAMPLED_LINKS, replace=False)
        caption.append(f"{_SAMPLED_LINKS} of the links are drawn, and all of a chosen agent's.")
    trades = (
        [each for each in run.flows if {each["seller"], each["buyer"]} <= number.keys()]
        if run
        else []
    )
    if run and len(trades) < run.trades:
        caption.append(f"The {len(trades)} largest of {run.trades:,} flows are drawn.")
    if run:
        caption.append(
            f"Beside each agent is its own price, in {market.currency or 'money'} per kWh."
        )
    drawing = {
        "agents": [_agent(agent, run) for agent in agents],
        "links": np.column_stack([links.first, links.second, links.inner])[drawn].tolist(),
        "flows": [
            {"from": number[each["seller"]], "to": number[each["buyer"]], "kw": each["kw"] or 0}
            | {"price": each["price"], "full": bool(each["congestion_price"])}
            for each in trades
        ],
        "unit": f"{market.currency or ''}/kWh",
    }
    return Scene(strict_json(drawing, indent=None), " ".join(caption))


def _agent(agent: cw.Agent, run: StoredRun | None) -> dict[str, Any]:
    result = run.agents.get(agent.name, {}) if run else {}
    drawn = {"name": agent.name, "spot": agent.position, "role": role_of(agent)}
    return drawn | {"price": result.get("price"), "net": result.get("net_kw")}


def partners_of(market: cw.Market, name: str) -> list[int]:
    links, own = data_of(market).links, data_of(market).names.index(name)
    found = np.concatenate([links.second[links.first == own], links.first[links.second == own]])
    return sorted(found.tolist())
