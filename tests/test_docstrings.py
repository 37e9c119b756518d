"""The docstrings of the public names have the form of numpydoc, are true, and run."""

import ast
import doctest
import inspect
import itertools
import re
import typing
from functools import cached_property

import pandas as pd
import pytest
from surface import MADE_BY_THE_PRODUCT

import commonwatt as cw
from commonwatt.io.meters.series.context import FileSettings, TableSettings
from commonwatt.studies.synthetic.community_recipe import CommunityRecipe
from commonwatt.studies.synthetic.defaults import DEFAULTS, KINDS
from commonwatt.studies.synthetic.market import MarketRecipe

MAX_ANNOTATION = 60
"""Characters, as `help` prints them."""
SECTIONS = (
    *("Parameters", "Attributes", "Returns", "Other Parameters", "Raises", "Warns", "See Also"),
    *("Notes", "References", "Examples"),
)

NAMES = {name: getattr(cw, name) for name in cw.__all__}
CLASSES = {name: thing for name, thing in NAMES.items() if inspect.isclass(thing)}
NO_ERRORS = {name: thing for name, thing in CLASSES.items() if not issubclass(thing, Exception)}
MEMBERS = {
    f"{name}.{key}": getattr(owner, key)
    for name, owner in CLASSES.items()
    for key in vars(owner)
    if not key.startswith("_")
}
PROPERTIES = {
    name: thing for name, thing in MEMBERS.items() if isinstance(thing, property | cached_property)
}
FUNCTIONS = {
    name: thing
    for name, thing in (NAMES | MEMBERS).items()
    if inspect.isfunction(thing) or inspect.ismethod(thing)
}
CONSTRUCTORS = {name: thing for name, thing in NO_ERRORS.items() if name not in MADE_BY_THE_PRODUCT}
CALLABLES = FUNCTIONS | CONSTRUCTORS
EVERYTHING = NAMES | FUNCTIONS | PROPERTIES


def text_of(name):
    return inspect.cleandoc(EVERYTHING[name].__doc__ or "")


def sections_of(name):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", text_of(name), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries_of(name, section):
    """Give the type of each name that a section describes. An entry without words is none."""
    found = re.findall(r"^(\S.*)\n    \S", sections_of(name).get(section, ""), re.M)
    heads = [head.partition(" : ") for head in found]
    return {key: kind for keys, _, kind in heads for key in keys.split(", ")}


def parameters_of(name):
    parameters = inspect.signature(CALLABLES[name]).parameters.values()
    return {
        ("**" if each.kind is each.VAR_KEYWORD else "") + each.name: each
        for each in parameters
        if each.name != "self"
    }


def stated_default(kind):
    """Read the end of a type such as "float, default 0.5". "optional" stands for None."""
    if kind.endswith(", optional"):
        return None
    _, found, value = kind.partition(", default ")
    if not found:
        return inspect.Parameter.empty
    return float(value) if value == "inf" else ast.literal_eval(value)


def run_example(name, variables=None):
    """Give the variables that it leaves. It must import all that it uses."""
    session = doctest.DocTestParser().get_doctest(text_of(name), variables or {}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(session, clear_globs=False)
    assert attempted > 0
    assert failed == 0
    return session.globs


@pytest.mark.parametrize("name", FUNCTIONS | NO_ERRORS)
def test_the_example_runs_and_leaves_no_file(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    owner, examples = name.partition(".")[0], sections_of(name)["Examples"]
    continues = examples.startswith(f"This continues the example of `{owner}`.")
    run_example(name, run_example(owner) if continues else None)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", EVERYTHING)
def test_one_line_sums_it_up_and_the_sections_are_in_order(name):
    summary = text_of(name).partition("\n\n")[0]
    assert re.fullmatch(r"[A-Z].*\.", summary)
    found = list(sections_of(name))
    assert found == [section for section in SECTIONS if section in found]


@pytest.mark.parametrize("name", CALLABLES)
def test_the_parameters_are_those_of_the_signature(name):
    described, parameters = entries_of(name, "Parameters"), parameters_of(name)
    assert list(described) == list(parameters)
    for key, parameter in parameters.items():
        is_factory = repr(parameter.default) == "<factory>"
        assert stated_default(described[key]) == (None if is_factory else parameter.default), key


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_says_what_it_returns(name):
    returns = typing.get_type_hints(FUNCTIONS[name])["return"] is not type(None)
    assert bool(entries_of(name, "Returns")) == returns


@pytest.mark.parametrize("name", CLASSES)
def test_the_class_docstring_describes_each_field(name):
    fields = [key for key in inspect.get_annotations(CLASSES[name]) if not key.startswith("_")]
    is_made_of_fields = name in CONSTRUCTORS and fields
    described = entries_of(name, "Parameters" if is_made_of_fields else "Attributes")
    assert list(described) == fields


@pytest.mark.parametrize("name", CLASSES)
def test_no_field_is_described_where_help_does_not_look(name):
    body = ast.parse(inspect.getsource(CLASSES[name])).body[0].body
    described = [
        field.target.id
        for field, following in itertools.pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(following, ast.Expr)
    ]
    assert [key for key in described if not key.startswith("_")] == []


@pytest.mark.parametrize(
    "owner",
    [
        "Community",
        "Comparison",
        "Market",
        "Negotiation",
        "Outcome",
        "Settlement",
        "Storage",
        "Sweep",
    ],
)
def test_a_table_names_its_index_and_its_columns(owner):
    variables = run_example(owner)
    if owner == "Outcome":  # so that no table is refused
        zones = {"town": ["bakery"], "hill": ["school"]}
        wired = variables["community"].with_lines([("town", "hill", 4)], zones)
        variables["outcome"] = cw.clear(wired, "mmr")
    (made,) = (each for each in variables.values() if isinstance(each, CLASSES[owner]))
    # Their columns are labels that the user chose, or those of a table that they refer to.
    open_ended = {"Comparison.savings", "Comparison.summary", "Sweep.table", "Sweep.failed"}
    names = [name for name in PROPERTIES if name.startswith(f"{owner}.")]
    values = {name: getattr(made, name.partition(".")[2]) for name in names}
    tables = {
        name: each for name, each in values.items() if isinstance(each, pd.DataFrame | pd.Series)
    }
    assert tables
    for name, table in tables.items():
        words = list(filter(None, table.index.names))
        if name == "Outcome.indicators":
            words += list(table.index)
        elif isinstance(table, pd.DataFrame) and name not in open_ended:
            words += list(table.columns)
        described = sections_of(name)["Returns"]
        assert [word for word in words if f"`{word}`" not in described] == [], name


@pytest.mark.parametrize(
    ("name", "settings", "defaults"),
    [
        ("generate_community", CommunityRecipe, DEFAULTS | {"start": str(DEFAULTS["start"])}),
        ("generate_market", MarketRecipe, dict.fromkeys(KINDS)),
        ("check_file", FileSettings, {"ignore": None, "columns": None}),
    ],
)
def test_all_settings_are_listed_with_their_defaults(name, settings, defaults):
    described = entries_of(name, "Other Parameters")
    assert {key: stated_default(kind) for key, kind in described.items()} == {
        key: defaults.get(key, field.default)
        for key, field in settings.model_fields.items()
        if key not in parameters_of(name)
    }


def test_init_community_names_its_settings():
    described = sections_of("init_community")["Parameters"].partition("**settings")[2]
    of_each_file = ["sheet", "direction", "meter", "step_minutes"]
    assert re.findall(r"`(\w+)`", described) == [
        *TableSettings.model_fields,
        *of_each_file,
        "check_file",
    ]


def test_the_table_of_ranges_is_the_generators_defaults():
    lines = re.findall(r"^    \w.*", sections_of("generate_market")["Notes"], re.M)
    (_, *columns), *rows = map(str.split, lines)
    stated = {
        kind: {
            column: ast.literal_eval(cell.replace("..", ","))
            for column, cell in zip(columns, cells, strict=True)
        }
        for kind, *cells in rows
    }
    assert stated == {kind: ranges for kind, (_, ranges) in KINDS.items()}


@pytest.mark.parametrize("name", FUNCTIONS | NO_ERRORS)
def test_annotations_print_short(name):
    signature = inspect.signature(EVERYTHING[name])
    annotations = [each.annotation for each in signature.parameters.values()]
    printed = map(inspect.formatannotation, [*annotations, signature.return_annotation])
    assert [text for text in printed if len(text) > MAX_ANNOTATION] == []


@pytest.mark.parametrize("name", CALLABLES)
def test_annotations_can_be_evaluated(name):
    thing = CALLABLES[name]
    has_own_init = inspect.isclass(thing) and "__init__" in vars(thing)
    hints = typing.get_type_hints(thing.__init__ if has_own_init else thing)
    assert {each.name for each in parameters_of(name).values()} <= set(hints)
