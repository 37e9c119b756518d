import pytest

import commonwatt as cw
from commonwatt.dispatch.catalogue import DISPATCHES
from commonwatt.markets.catalogue import choose
from commonwatt.web import recipes
from commonwatt.web.community.designs_page import written
from commonwatt.web.fields import FormField, from_schema, nested, shown

FEE, FEES = FormField("fee", "Fee"), FormField("fee", "Fee", many=True)


@pytest.mark.parametrize(
    ("field", "typed", "value"),
    [
        (FEE, " 0.30 ", 0.3),
        (FEE, "\N{MINUS SIGN}1e-3", -0.001),
        (FEE, "0", 0),
        (FEE, "", None),
        (FEES, "0.1", 0.1),
        (FEES, "0; 0.5;1", [0, 0.5, 1]),
        (FEES, "0, 0.5", [0, 0.5]),
        (FEES, "0 to 1 step 0.25", {"from": 0, "to": 1, "step": 0.25}),
    ],
)
def test_what_is_typed_is_read_and_shown_again(field, typed, value):
    assert field.parsed(typed) == value
    assert field.parsed(shown(value)) == value


@pytest.mark.parametrize("typed", ["0,5", "1 000", "1_000", "nan", "30 ct", "20%", "1e999"])
@pytest.mark.parametrize("field", [FEE, FEES])
def test_nothing_is_guessed(field, typed):
    with pytest.raises(cw.InputError, match=f"Fee is '{typed}'. Give a number with a point"):
        field.parsed(typed)


@pytest.mark.parametrize("name", cw.catalogue())
def test_every_options_field_gives_its_default_back(name):
    schemas = cw.catalogue()[name].options
    fields = [from_schema(key, schema) for key, schema in schemas.items()]
    typed = {
        each.key: each.parsed(each.default if each.kind == "choice" else shown(each.default))
        for each in fields
        if each.default is not None
    }
    assert choose(written(name, typed)).options == {
        k: each["default"] for k, each in schemas.items()
    }
    assert all(each.hint for each in fields)


def test_every_dispatchs_option_is_a_number():
    options = (pair for each in DISPATCHES.values() for pair in each.options.items())
    assert {from_schema(key, each.schema()).kind for key, each in options} == {"number", "integer"}


def test_the_faint_values_are_the_generators_defaults():
    def typed(fields):
        return {
            f.key: f.default if f.kind == "choice" else f.parsed(shown(f.default)) for f in fields
        }

    market = nested(typed([*recipes.MARKET, *recipes.MORE_OF_MARKET]))
    assert cw.generate_market(**market).agents == cw.generate_market().agents
    settings = typed([*recipes.COMMUNITY, *recipes.MORE_OF_COMMUNITY])
    ours, theirs = (cw.clear(cw.generate_community(**each), "mmr") for each in (settings, {}))
    assert ours.members.equals(theirs.members)
