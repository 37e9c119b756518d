"""Finds all that the product offers in public, as sets of words by their owner.

Run it to add what is new to released/surface.json. It never takes anything out of that file.
"""

import contextlib
import csv
import inspect
import io
import json
import shutil
import sys
import tempfile
import warnings
from pathlib import Path
from typing import get_args
from unittest import mock

import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import typer

import commonwatt as cw
from commonwatt.cli import app, main
from commonwatt.io.config import (
    billing_settings,
    data_settings,
    party_settings,
    price_settings,
    schema,
)
from commonwatt.io.meters.layouts import plugins
from commonwatt.io.meters.layouts.catalogue import LAYOUTS
from commonwatt.io.meters.series.roles import ColumnRole
from commonwatt.markets.bilateral import solvers
from commonwatt.markets.catalogue import ENTRY_POINT_GROUP
from commonwatt.model.gaps import GapRule
from commonwatt.model.graph.topologies import Layout
from commonwatt.studies import study
from commonwatt.studies.synthetic.community_recipe import CommunityRecipe
from commonwatt.studies.synthetic.market import Kind, MarketRecipe
from commonwatt.web.routes import PAGES, transfer_routes

RELEASED = Path(__file__).with_name("released")
PINNED, SAMPLES = RELEASED / "surface.json", RELEASED / "format-1"
ELM = "workspace/communities/community-1/community"
AT = "2025-06-01T11:00"

MADE_BY_THE_PRODUCT = (
    *("Bill", "Book", "Comparison", "Corridor", "Explanation", "FileSummary", "Learning"),
    *("Negotiation", "Outcome", "Problem", "Recommendation", "Settlement", "Stability", "Storage"),
    *("StrategicGains", "Sweep", "Verification"),
)
"""Their attributes are public, and their constructors are not."""

RUNS = {
    "mechanisms": "mechanisms",
    "check of energy": f"check {ELM}/load.csv",
    "check of prices": "check prices.csv",
    "check of shares": "check ES0099000000000001AA0FA000_2025.txt",
    "check of a community": f"check {ELM}/community.toml",
    "init": f"init out {ELM}/pv.csv --unit kWh",
    "compare": f"compare {ELM} -m continuous:congestion=flexibility -m shapley:samples=4 "
    "-m stackelberg:encryption=aggregate,insecure_key_bits=512 --seeds 2 --out out",
    "recommend": f"recommend {ELM} --out out",
    "settle": f"settle {ELM} -m mmr --out out",
    "explain": f"explain {ELM} -m stackelberg --at {AT} --member bakery --out out",
    "negotiate": "negotiate market.json --out out",
    "generate community": "generate community --members 2 --days 1 --out out",
    "generate market": "generate market --out out",
    "sweep of communities": "sweep communities.toml --workers 1 --out out",
    "sweep of markets": "sweep markets.toml --workers 1 --out out",
    "bill": "bill books --reissue Bakery --from 2025-06-29 --to 2025-06-29 --issue",
    "ledger balances": "ledger balances books",
    "ledger send": "ledger send books",
    "ledger collect": "ledger collect books --preview",
    "ledger import": "ledger import books books/statement.xml",
    "ledger pay": "ledger pay books Bakery 1",
    "ledger export": "ledger export books --out out",
    "ledger verify": "ledger verify books",
}
BY_NAME = {
    *("mechanisms", "dispatches", "members", "meters", "lines", "confidence", "spread"),
    *("agents", "communities", "inputs", "outputs"),
    *("balances", "deliveries", "differences", "payments"),
}
"""JSON objects whose keys are names, such as the members'."""


def run(line):
    """Give what a command prints as JSON."""
    printed = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["commonwatt", *line.split(), "--json"]),
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(io.StringIO()) as errors,
    ):
        try:
            main()
        except SystemExit as stopped:
            code = stopped.code
    assert code == 0, errors.getvalue()
    return json.loads(printed.getvalue())


def offered():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(SAMPLES, ".", dirs_exist_ok=True)
        found = [*_python(), *_tables(), *_commands(), *_outputs(), *_settings(), *_routes()]
        surface = {owner: set(map(str, words)) for owner, words in found}
    assert len(surface) == len(found), "two owners have one name"
    return {owner: words for owner, words in surface.items() if words}


def pinned():
    return {owner: set(words) for owner, words in json.loads(PINNED.read_text("utf-8")).items()}


def _python():
    yield "import commonwatt", dir(cw)
    for name in cw.__all__:
        thing = getattr(cw, name)
        is_error = inspect.isclass(thing) and issubclass(thing, Exception)
        if is_error:
            yield f"{name} is a", [each.__name__ for each in thing.__mro__[1:-2]]
        elif name not in MADE_BY_THE_PRODUCT:
            yield f"{name}()", _parameters(thing)
        if inspect.isclass(thing):
            ours = [each for each in thing.__mro__ if each.__module__.startswith("commonwatt")]
            known = [key for each in ours for key in (*vars(each), *inspect.get_annotations(each))]
            yield name, (attributes := [key for key in known if not key.startswith("_")])
            for key in attributes:
                if callable(method := getattr(thing, key, None)):
                    yield f"{name}.{key}()", _parameters(method)


def _parameters(function):
    """With each one's default, and its position where it can be given by that."""
    parameters = inspect.signature(function).parameters
    named = [each for key, each in parameters.items() if key != "self" and key[0] != "_"]
    for position, each in enumerate(named):
        place = f"{position}:" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
        yield place + str(each.replace(annotation=each.empty))


def _tables():
    community = cw.read_community(ELM)
    outcome, game = cw.clear(community, "mmr"), cw.clear(community, "stackelberg")
    paid = cw.clear(community, "mmr", congestion="price-signal", charge="paid")
    tables = {
        "Community.members": community.members,
        "Community.data_quality": community.data_quality,
        "Outcome.members": outcome.members,
        "Outcome.indicators": outcome.indicators.to_frame().T,
        "Outcome.detail": outcome.detail(),
        "Outcome.trades": paid.trades(),
        "Outcome.flows": outcome.flows(),
        "Outcome.rounds": game.rounds(AT),
        "Storage.history": outcome.storage.history,
        "Market.links": cw.read_market("market.json").links,
    }
    bill, ledger = cw.bill("books"), cw.Ledger("books")
    tables |= {f"Bill.{name}": getattr(bill, name) for name in ("documents", "lines")}
    tables |= {f"Ledger.{name}": getattr(ledger, name)() for name in ("documents", "payments")}
    with warnings.catch_warnings(action="ignore", category=cw.InputWarning):  # of the battery
        yield "items of a settlement", cw.settle(community, "mmr").line_items["item"]
    designs = ["mmr", "equilibrium", "p2p", "cadmm", "stackelberg", "pfet"]
    designs += [f"pool:congestion={method}" for method in ("flexibility", "price-signal")]
    tables |= {f"Outcome.intervals of {d}": cw.clear(community, d).intervals for d in designs}
    for owner, table in tables.items():
        yield f"columns of {owner}", [*filter(None, table.index.names), *table.columns]


def _commands(command=None, line="commonwatt"):
    command = command or typer.main.get_command(app)
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    flags = [
        flag + ("!" if each.required else "" if each.default is None else f"={each.default}")
        for each in command.params
        if each not in arguments
        for flag in (*each.opts, *each.secondary_opts)
    ]
    yield line, [*(f"{at}:{each.metavar}" for at, each in enumerate(arguments)), *flags]
    for name, below in getattr(command, "commands", {}).items():
        yield from _commands(below, f"{line} {name}")


def _outputs():
    Path("prices.csv").write_text(
        "time,eur_per_mwh\n2025-06-01 10:00,90\n2025-06-01 11:00,60\n", encoding="utf-8"
    )
    Path("ES0099000000000001AA0FA000_2025.txt").write_text(
        "ES0099000000000001AA0F;1,000000\n", encoding="utf-8"
    )
    for owner, line in RUNS.items():
        yield f"JSON of {owner}", list(_keys(run(line)))
        files = sorted(each for each in Path("out").rglob("*") if each.is_file())
        yield f"files of {owner}", [each.relative_to("out").as_posix() for each in files]
        for file in files:
            if words := _contents(file):
                yield f"{file.name} of {owner}", words
        shutil.rmtree("out", ignore_errors=True)


def _contents(file):
    if file.suffix == ".csv":
        return next(csv.reader(io.StringIO(file.read_text("utf-8-sig"))))
    if file.suffix == ".json":
        return list(_keys(json.loads(file.read_bytes())))
    if file.suffix == ".xlsx":
        return openpyxl.load_workbook(file).sheetnames
    if file.name == "results.parquet":
        facts = json.loads(pq.read_schema(file).metadata[b"commonwatt"])
        return [*pd.read_parquet(file), *_keys(facts, "metadata.")]
    return None


def _keys(content, path="", by_name=False):
    if isinstance(content, list):
        for each in content:
            yield from _keys(each, path)
    for key, value in content.items() if isinstance(content, dict) else ():
        own = path + ("*" if by_name else key)
        yield own
        if key != "options":  # they are listed by mechanism
            yield from _keys(value, f"{own}.", key in BY_NAME and not by_name)


def _settings():
    listed = run("mechanisms")
    for kind in ("mechanisms", "dispatches"):
        yield kind, listed[kind]
        for name, entry in listed[kind].items():
            yield f"options of {name}", list(_options(entry["options"]))
    sections = {
        "top": schema.CommunityFile,
        "data": data_settings.Data,
        "a file": data_settings.FileEntry,
        "a price series": price_settings.LinkedPrice,
        "tariff": price_settings.Tariff,
        "network": schema.Lines,
        "a member": schema.Member,
        "billing": billing_settings.Billing,
        "a charge": billing_settings.Charge,
        "the issuer": party_settings.Issuer,
        "the member list": billing_settings.MemberList,
        "mail": billing_settings.Mail,
    }
    for name, section in sections.items():
        yield f"community.toml, {name}", section.known_keys()
    yield "study.toml", study.KEYS
    yield "settings of generate_community", CommunityRecipe.model_fields
    yield "settings of generate_market", [*MarketRecipe.model_fields, *Kind.model_fields]
    yield "gaps", get_args(GapRule)
    yield "layouts of markets", get_args(Layout)
    yield "layouts of files", [each.name for each in LAYOUTS]
    yield "entry points", [ENTRY_POINT_GROUP, solvers.ENTRY_POINT_GROUP, plugins.ENTRY_POINT_GROUP]
    yield "roles of columns", get_args(ColumnRole)


def _options(options):
    for name, option in options.items():
        yield f"{name}={option.get('default')}"
        yield from (f"{name}:{word}" for word in option.get("enum", ()))


def _routes():
    pages = [f"/{kind}/{{name}}/{step}" for kind, (_, steps) in PAGES.items() for step in steps]
    others = [f"{min(each.methods)} {each.path}" for each in transfer_routes(None).routes]
    yield "routes", [*(f"/{kind}" for kind in PAGES), *pages, *others]


if __name__ == "__main__":
    old, new = pinned(), offered()
    rows = (
        f"{json.dumps(owner)}: {json.dumps(sorted({*old.get(owner, ()), *new.get(owner, ())}))}"
        for owner in new | old
    )
    PINNED.write_text("{\n" + ",\n".join(rows) + "\n}\n", "utf-8")
