"""Both protocols through `clear`, and the claims of docs/privacy.md on the recorded messages."""

import struct
import threading
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from builders import community_inputs, from_net
from hypothesis import given, settings

import commonwatt as cw
from commonwatt.markets.games.encrypted import aggregate, pairwise, parties
from commonwatt.markets.games.encrypted import clearing as encrypted
from commonwatt.protocols.paillier import PrivateKey
from commonwatt.protocols.rings import packing_for
from commonwatt.protocols.squaring import HIDING_BITS, Squaring
from commonwatt.protocols.transport import Message, Party, Transport

both = pytest.mark.parametrize("protocol", ["pairwise", "aggregate"])
BITS, START = 512, "2025-06-01"
SELLERS, BUYERS = "abc", "defg"
SUPPLY, DEMAND = np.array([1.1, 2.3, 3.7]), np.array([0.7, 1.3, 0.9, 1.9])
WILLINGNESS, SLOPE = np.array([0.41, 0.43, 0.47, 0.402]), np.array([0.25, 0.25, 0.31, 0.17])
OPENING = [0.21, 0.33, 0.19]


def street(buyers=4, **settings):
    members = pd.DataFrame(
        {"willingness_to_pay": WILLINGNESS, "willingness_slope": SLOPE}, [*BUYERS]
    )
    return from_net(
        [[*-SUPPLY, *DEMAND[:buyers]]], 0.40, 0.08, members=members[:buyers], **settings
    )


def clear(community, protocol, **options):
    options = {"opening_prices": OPENING, "insecure_key_bits": BITS} | options
    return cw.clear(community, "stackelberg", encryption=protocol, **options)


@dataclass
class Wire:
    """What went over the transport, and the keys that it takes to read it."""

    log: list = field(default_factory=list)
    keys: dict = field(default_factory=dict)
    change: object = None

    def sent(self, topic="", sender="", receiver=""):
        """Parties are given by role or by name."""
        return [
            message
            for message in self.log
            if message.topic.startswith(topic)
            and sender in ("", *message.sender)
            and receiver in ("", *message.receiver)
        ]

    def key_of(self, owner, topic="key"):
        message = next(each for each in self.sent(sender=owner) if each.topic == topic)
        return self.keys[int.from_bytes(message.payload)]

    def read(self, message, key):
        return key.public.read(message.payload, len(message.payload) // (BITS // 4))


@pytest.fixture
def wire(monkeypatch):
    wire, generate = Wire(), PrivateKey.generate

    class Tapped(Transport):
        def carry(self, message):
            payload = super().carry(message)
            return wire.change(message) or payload if wire.change else payload

    def kept(*arguments, **keywords):
        key = generate(*arguments, **keywords)
        return wire.keys.setdefault(key.public.n, key)

    monkeypatch.setattr(encrypted, "Transport", lambda: Tapped(wire.log))
    monkeypatch.setattr(PrivateKey, "generate", kept)
    return wire


@both
@pytest.mark.parametrize("stepping", ["adaptive", "published"])
def test_every_round_is_that_of_the_plain_game(protocol, stepping):
    plain = cw.clear(street(), "stackelberg", opening_prices=OPENING, stepping=stepping)
    hidden = clear(street(), protocol, stepping=stepping)
    pd.testing.assert_frame_equal(hidden.rounds(START), plain.rounds(START), rtol=0, atol=1e-9)
    pd.testing.assert_frame_equal(hidden.members, plain.members, rtol=0, atol=1e-9)
    assert any("512 bits, which are INSECURE" in note for note in hidden.notes)
    assert (hidden.disclosure.preferences, plain.disclosure.preferences) == ("nobody", "manager")


@both
def test_keys_have_2048_bits_by_default(protocol, wire):
    community = from_net([[-1, -4, 4, 6]], 0.40, 0.08)
    prices = cw.clear(community, "stackelberg", encryption=protocol).trades()["price"]
    assert prices.tolist() == pytest.approx([0.401 - 0.322 / 3] * 2 + [0.401 - 0.644 / 3] * 2)
    assert {key.public.bits for key in wire.keys.values()} == {2048}


@pytest.mark.slow
@both
@settings(max_examples=15)
@given(inputs=community_inputs().filter(lambda inputs: inputs["load"].shape[1] < 10))
def test_any_community_gets_the_plain_prices(protocol, inputs):
    community = cw.Community(**inputs)
    plain = cw.clear(community, "stackelberg")
    hidden = clear(community, protocol, opening_prices=None, insecure_key_bits=384)
    pd.testing.assert_frame_equal(hidden.trades(), plain.trades(), rtol=0, atol=1e-6)
    assert set(plain.notes) < set(hidden.notes)


@both
def test_the_traffic_is_what_was_recorded_beside_table_2(protocol, wire):
    outcome = clear(street(), protocol)
    traffic, rounds = outcome.traffic, outcome.intervals["rounds"].item()
    for role in ("seller", "buyer", "aggregator"):
        sizes = [len(message.payload) for message in wire.sent(sender=role)]
        assert traffic.loc[role, ["messages", "bytes"]].tolist() == [len(sizes), sum(sizes)]
    assert traffic["paper_bytes"].tolist() == [rounds * count * 128 for count in (12, 12, 28)]
    assert (traffic["seconds"] >= 0).all()
    assert traffic["seconds"].sum() > 0
    if protocol == "pairwise":
        assert len(wire.sent("price")) == len(wire.sent("answer")) == 12 * rounds


@both
def test_an_interval_is_played_once_and_under_keys_of_its_own(protocol, wire):
    community, told = from_net([[-1, -2, 3], [1, 1, 1], [-2, 3, -1]]), []
    outcome = clear(community, protocol, progress=lambda _, done: told.append(done))
    played = len(wire.log)
    assert told[-3:] == pytest.approx([1 / 3, 2 / 3, 1])
    assert len({each.payload for each in wire.sent("key", "a", "aggregator")}) == 2
    assert len(outcome.detail()) + len(outcome.trades()) == 9 + 4
    assert "After" in str(outcome.explain(START))
    assert len(wire.log) == played


@pytest.mark.parametrize(
    ("protocol", "buyer_gets", "aggregator_gets"),
    [
        ("pairwise", {"key", "price", "key for demand", "demand"}, {"key", "answer"}),
        ("aggregate", {"key"}, {"key", "terms"}),
    ],
)
def test_buyers_and_the_aggregator_get_only_keys_and_ciphertexts(
    protocol, buyer_gets, aggregator_gets, wire
):
    clear(street(), protocol)
    for role, topics in (("buyer", buyer_gets), ("aggregator", aggregator_gets)):
        messages = wire.sent(receiver=role)
        assert {message.topic.split(" to ")[0] for message in messages} == topics
        for message in messages:
            assert len(message.payload) == (64 if message.topic.startswith("key") else 128)
    assert {each.topic for each in wire.sent("", "buyer", "seller")} <= {"total demand"}


@both
def test_no_secret_is_in_any_message(protocol, wire):
    clear(street(), protocol)
    everything = b"".join(message.payload for message in wire.log)
    for secret in (*SUPPLY, *DEMAND, *WILLINGNESS, *SLOPE, *OPENING):
        assert struct.pack(">d", secret) not in everything
    for key in wire.keys.values():
        assert int(key.p).to_bytes(32) not in everything
        assert int(key.q).to_bytes(32) not in everything


@both
def test_each_party_holds_only_its_own_secrets(protocol, monkeypatch):
    made = []
    for kind in (parties.Seller, parties.Buyer, pairwise.Aggregator, aggregate.Aggregator):

        def spy(self, *arguments, original=kind.__init__):
            made.append(self)
            original(self, *arguments)

        monkeypatch.setattr(kind, "__init__", spy)
    clear(street(), protocol)

    def within(thing):
        yield thing
        parts = (
            thing if isinstance(thing, tuple | list) else getattr(thing, "__dict__", {}).values()
        )
        for part in parts:
            yield from within(part)

    own = [*zip(SUPPLY, OPENING, strict=True), *zip(DEMAND, WILLINGNESS, SLOPE, strict=True), ()]
    all_secrets, keys = {secret for each in own for secret in each}, []
    for party, secrets in zip(made, own, strict=True):
        held = list(within(party))
        assert {round(x, 12) for x in held if isinstance(x, float)} & all_secrets == set(secrets)
        assert [each for each in held if any(each is other for other in made)] == [party]
        keys.append([each for each in held if isinstance(each, PrivateKey)])
    assert not any(keys[3:])
    assert len({id(key) for each in keys for key in each}) == sum(map(len, keys))


def test_pairwise_prices_are_under_each_sellers_own_key(wire):
    clear(street(), "pairwise")
    keys = [wire.key_of(seller) for seller in SELLERS]
    assert len({key.public.n for key in keys}) == 3
    for seller, key, opening in zip(SELLERS, keys, OPENING, strict=True):
        (price,) = wire.read(wire.sent("price", seller)[0], key)
        assert key.decrypt(price) / 2**56 == pytest.approx(opening)


def test_pairwise_reuses_no_randomness(wire):
    # Modulo n a ciphertext is rⁿ, whatever it holds.
    rounds = int(clear(street(), "pairwise").intervals["rounds"].item())
    for seller in SELLERS:
        key = wire.key_of(seller)
        prices, answers = wire.sent("price", seller, "d"), wire.sent(f"answer to {seller}")
        messages = (*prices, *answers, *wire.sent("squares", receiver=seller))
        noise = [each % key.public.n for message in messages for each in wire.read(message, key)]
        assert len(set(noise) - {1}) == len(noise) == rounds * (1 + 4 + 3)


def test_the_aggregator_cannot_divide_two_answers_to_find_a_preference(wire):
    # d and e have the same θ. As printed, the quotient of their answers would be 1 + n k (λ - λ').
    clear(street(), "pairwise")
    key = wire.key_of("a")
    d, e = (wire.read(wire.sent("answer to a", buyer)[0], key)[0] for buyer in "de")
    assert d * pow(e, -1, key.public.n) % key.public.n != 1


def test_masks_are_fresh_and_far_longer_than_what_they_hide(wire):
    clear(street(), "pairwise", stepping="published", max_rounds=6, tolerance=1e-9)
    bits, masks = pairwise.Numbers(BITS).answer_bits, []
    for seller in SELLERS:
        key = wire.key_of(seller)
        answers = [wire.sent(f"answer to {seller}", buyer) for buyer in BUYERS]
        for squares, *own in zip(wire.sent("squares", receiver=seller), *answers, strict=True):
            omegas = Squaring(key.public, 4, bits).omegas(key, wire.read(squares, key))
            values = [key.decrypt(*wire.read(answer, key)) for answer in own]
            assert all(0 < value < 2**bits for value in values)
            masks += [value - omega for value, omega in zip(values, omegas, strict=True)]
    assert len(set(masks)) == 3 * 4 * 6
    assert HIDING_BITS >= 64
    assert min(masks) > 2 ** (bits + HIDING_BITS - 40)
    assert 0.2 < np.mean([mask / 2 ** (bits + HIDING_BITS) for mask in masks]) < 0.8


def test_the_head_of_an_encrypted_ring_gets_only_the_total(wire):
    clear(street(), "pairwise")
    for topic, head, total in (("supply", "a", SUPPLY.sum()), ("demand", "d", DEMAND.sum())):
        key = wire.key_of(head, f"key for {topic}")
        (back,) = wire.sent(topic, receiver=head)
        (opened,) = packing_for(key.public, 1).unpack(key.decrypt(*wire.read(back, key)))
        assert opened == pytest.approx(total)


@both
def test_sellers_pass_each_other_fresh_noise_and_learn_only_sums(protocol, wire):
    for _ in range(2):
        clear(street(), protocol)
    among = wire.sent("", "seller", "seller")
    for seller in "bc":
        got = wire.sent("", "seller", seller)
        masked = [each.payload for each in got if each.topic in ("welfare", "trial", "unrest")]
        assert len(set(masked)) == len(masked) > 20
        assert 0.47 < np.unpackbits(np.frombuffer(b"".join(masked), np.uint8)).mean() < 0.53
    rest = {each.topic for each in among} - {"welfare", "trial", "unrest", "supply"}
    assert all(topic.startswith(("total ", "key for", "buyers' sums")) for topic in rest)


def test_aggregate_tells_the_sellers_four_sums_from_one_ciphertext_a_buyer(wire):
    clear(street(), "aggregate")
    key = wire.key_of("a")
    assert sorted(message.sender.name for message in wire.sent(sender="buyer")) == [*BUYERS]
    assert len({wire.read(each, key)[0] % key.public.n for each in wire.sent("terms")} - {1}) == 4

    def opened(message):
        return [
            *map(float, packing_for(key.public, 4).unpack(key.decrypt(*wire.read(message, key))))
        ]

    terms = np.array([WILLINGNESS**2 / SLOPE, WILLINGNESS / SLOPE, 1 / SLOPE, DEMAND])
    (sums,) = wire.sent(sender="aggregator")
    assert opened(sums) == pytest.approx(terms.sum(axis=1))
    # An aggregator that colludes with the key's holder reads each buyer.
    assert opened(wire.sent("terms", "f")[0]) == pytest.approx(terms[:, 2])


def test_three_pairwise_rounds_tell_a_seller_the_same_sums(wire):
    outcome = clear(street(), "pairwise", stepping="published", max_rounds=3)
    key, prices = wire.key_of("a"), outcome.rounds(START).xs("a", level="seller")["price"][:3]
    squaring = Squaring(key.public, 4, pairwise.Numbers(BITS).answer_bits)
    welfare = [
        squaring.open(key, wire.read(each, key)) / 2**224 for each in wire.sent("squares", "", "a")
    ]
    c, b, a = np.polyfit(prices, welfare, 2) * [2, -1, 2]
    assert [a, b, c] == pytest.approx([sum(WILLINGNESS**k / SLOPE) for k in (2, 1, 0)])


def test_a_lone_buyer_is_laid_open_and_a_note_says_so(wire):
    outcome = clear(street(buyers=1), "aggregate")
    _, b, c, demand = struct.unpack(">4d", wire.sent("buyers' sums")[0].payload)
    assert [0.40 + b / c, 1 / c, demand] == pytest.approx([WILLINGNESS[0], SLOPE[0], DEMAND[0]])
    assert any("fewer than three" in note for note in outcome.notes)
    assert not any("fewer than three" in note for note in clear(street(), "aggregate").notes)


def test_two_neighbours_in_a_ring_can_read_the_seller_between_them(wire):
    clear(street(), "aggregate")
    into, out_of = (int.from_bytes(wire.sent("supply", name)[0].payload) for name in "ab")
    assert (out_of - into) % 2**320 / 2**239 == pytest.approx(SUPPLY[1])


def test_notes_tell_of_a_member_in_both_roles_and_of_crossed_tariffs():
    times = pd.date_range(START, periods=1, freq="h")
    load, generation = (pd.DataFrame([row], times, [*"abc"]) for row in ([1, 0, 2], [2, 1, 0]))
    sell = pd.Series([0.1, 0.5, 0.1], [*"abc"])
    community = cw.Community(load, generation, buy_price=0.3, sell_price=sell, netting=False)
    notes = " ".join(clear(community, "aggregate").notes)
    assert "both a buyer and a seller" in notes
    assert "decided on unencrypted quantities" in notes


@pytest.mark.parametrize(("protocol", "topic"), [("pairwise", "answer"), ("aggregate", "terms")])
def test_prices_come_from_the_messages_and_from_nothing_else(protocol, topic, wire):
    def as_from_d(message):
        if message.sender.name == "e" and message.topic.startswith(topic):
            return wire.sent(message.topic, "d")[-1].payload
        return None

    def with_willingness(of_e):
        members = pd.DataFrame({"willingness_to_pay": [0.41, of_e]}, ["d", "e"])
        return from_net([[*-SUPPLY, 1, 1]], 0.40, 0.08, members=members)

    wire.change = as_from_d
    forged = clear(with_willingness(0.9), protocol).trades()["price"]
    like_d, true = (
        cw.clear(with_willingness(of_e), "stackelberg", opening_prices=OPENING).trades()["price"]
        for of_e in (0.41, 0.9)
    )
    assert forged.tolist() == pytest.approx(like_d.tolist())
    assert (forged - true).abs().max() > 0.01


@pytest.mark.parametrize(
    ("protocol", "topic", "reader"),
    [
        ("pairwise", "price", "buyer '[d-g]'"),
        ("pairwise", "answer to b", "the aggregator"),
        ("pairwise", "squares", "seller '[a-c]'"),
        ("pairwise", "demand", "buyer 'e'"),
        ("aggregate", "terms", "the aggregator"),
        ("aggregate", "sums", "seller 'a'"),
    ],
)
@pytest.mark.parametrize(
    ("spoil", "fault"),
    [(lambda sent: sent[:-1], "Malformed ciphertext"), (lambda sent: b"\xff" * len(sent), "range")],
)
def test_a_spoiled_ciphertext_names_the_time_and_its_reader(
    protocol, topic, reader, spoil, fault, wire
):
    wire.change = lambda message: message.topic == topic and spoil(message.payload)
    with pytest.raises(cw.InputError, match=f"At 2025-06-01 00:00, {reader}: .*{fault}"):
        clear(street(), protocol)
    assert not [each for each in threading.enumerate() if "commonwatt-party" in each.name]


@pytest.mark.parametrize(("protocol", "topic"), [("pairwise", "squares"), ("aggregate", "terms")])
def test_a_ciphertext_with_one_bit_changed_is_noticed(protocol, topic, wire):
    wire.change = lambda sent: (
        sent.topic == topic and sent.payload[:-1] + bytes([sent.payload[-1] ^ 1])
    )
    with pytest.raises(cw.InputError, match=r"seller '.': A decrypted value is"):
        clear(street(), protocol)


@both
def test_a_value_too_large_for_the_key(protocol):
    with pytest.raises(cw.InputError, match=r"00:00, buyer 'b': A value is too large for the key"):
        clear(from_net([[-1, 1]]), protocol, willingness_to_pay=1e7, insecure_key_bits=256)


def test_the_transport_carries_nothing_but_bytes():
    with pytest.raises(TypeError, match="seller 'a' sent something other than bytes"):
        Transport().carry(Message(Party("seller", "a"), Party("buyer", "b"), "price", 0.24))


def test_a_long_run_is_announced_before_any_key_is_made(wire):
    community = from_net([[-1] * 100 + [1] * 100] * 200, names=[f"m{k}" for k in range(200)])
    with pytest.raises(cw.InputWarning, match=r"200 intervals .* hours .* encryption=aggregate"):
        cw.clear(community, "stackelberg", encryption="pairwise")
    assert not wire.keys
