"""The manual's examples run, and its tables match the product."""

import doctest
import re
import shlex
import sys
from pathlib import Path

import pytest
from builders import worked_example
from surface import pinned

import commonwatt as cw
from commonwatt.cli import main
from commonwatt.io.meters.layouts.catalogue import LAYOUTS
from commonwatt.io.meters.series.context import FileSettings
from commonwatt.model.member_columns import COLUMNS
from commonwatt.reports.study.table import MARKET_INDICATORS
from commonwatt.studies.synthetic.community_recipe import CommunityRecipe
from commonwatt.studies.synthetic.defaults import KINDS
from commonwatt.studies.synthetic.market import MarketRecipe

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.M | re.S)
WITH_EXAMPLES = [
    page for page in PAGES if re.search(r"^(>>>|commonwatt) ", page.read_text("utf-8"), re.M)
]


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    for language, title, content in BLOCK.findall(text):
        assert language != "python", "write it as a pycon block, so that it runs"
        if title:
            Path(title).parent.mkdir(exist_ok=True)
            Path(title).write_text(content, "utf-8")
        for line in re.findall(r"^commonwatt .*", content, re.M) if language == "sh" else []:
            monkeypatch.setattr(sys, "argv", shlex.split(line))
            with pytest.raises(SystemExit) as stopped:
                main()
            assert stopped.value.code == 0, line
    session = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(session).failed == 0


@pytest.mark.parametrize("name", cw.catalogue())
def test_the_table_of_mechanisms_is_the_catalogue(name):
    entry = cw.catalogue()[name]
    options = [
        f"`{option}`" + ("" if schema["default"] is None else f" = {schema['default']}")
        for option, schema in entry.options.items()
    ]
    promises = ["yes" if kept else "no" for kept in (entry.balanced_budget, entry.nobody_worse_off)]
    cells = [f"`{name}`", f"**{entry.title}.** {entry.description}", ", ".join(options) or "none"]
    cells += [*promises, entry.source]
    assert f"| {' | '.join(cells)} |" in (ROOT / "docs" / "mechanisms.md").read_text("utf-8")


def test_the_table_of_layouts_is_the_declarations():
    text = (ROOT / "docs" / "meter-files.md").read_text("utf-8")
    rows = {f"| `{each.name}` | {each.title} | {each.evidence} |" for each in LAYOUTS}
    assert [row for row in rows if row not in text] == []
    genuine = sum("genuine" in row for row in rows)
    claim = f"Of the {len(rows)} known export layouts, {genuine} were confirmed"
    assert claim in (ROOT / "README.md").read_text("utf-8")


def test_the_table_of_ranges_is_the_generators_defaults():
    text = (ROOT / "docs" / "generating.md").read_text("utf-8")
    for kind, (_, ranges) in KINDS.items():
        cells = [
            "..".join(map(str, each if type(each) is tuple else [each])) for each in ranges.values()
        ]
        assert f"| `{kind}` | {' | '.join(cells)} |" in text


def test_every_column_is_defined():
    outcome = cw.clear(worked_example(), "pool")
    for page, names in (
        ("indicators.md", outcome.indicators.index),
        ("python.md", outcome.members.columns),
        ("community.md", COLUMNS),
        ("statements.md", cw.settle(worked_example(), "pool").members.columns),
        ("meter-files.md", FileSettings.model_fields),
        ("generating.md", [*CommunityRecipe.model_fields, *MarketRecipe.model_fields]),
        ("studies.md", MARKET_INDICATORS),
    ):
        text = (ROOT / "docs" / page).read_text("utf-8")
        assert [name for name in names if f"`{name}`" not in text] == []


def test_every_public_name_and_attribute_is_in_the_manual():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    words = {*cw.__all__, *(word for name in cw.__all__ for word in pinned().get(name, ()))}
    assert [word for word in words if not re.search(rf"[`.]{word}\b", text)] == []


def test_the_readme_lists_every_page():
    text = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text] == []


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([^)#]*)(?:#([^)]+))?\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            if anchor:
                text = re.sub("[,().]", "", target.read_text("utf-8").lower())
                assert f"# {anchor.replace('-', ' ')}\n" in text
