"""The cryptosystem against `phe` and the textbook, and the numbers that it carries."""

from fractions import Fraction

import gmpy2
import phe
import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt import InputError
from commonwatt.protocols.fixed_point import FixedPoint, Packing
from commonwatt.protocols.paillier import PrivateKey, PublicKey
from commonwatt.protocols.squaring import Squaring

KEY = PrivateKey.generate(512, insecure=True)
PUBLIC = KEY.public
messages = st.integers(-(2**200), 2**200)


def test_keys_have_2048_bits_unless_called_insecure():
    key = PrivateKey.generate()
    assert (key.public.bits, key.p.bit_length()) == (2048, 1024)
    assert pow(3, int(key.p) - 1, int(key.p)) == pow(3, int(key.q) - 1, int(key.q)) == 1
    assert PrivateKey.generate(257, insecure=True).public.bits == 257
    with pytest.raises(InputError, match="call it insecure"):
        PrivateKey.generate(2047)
    assert str(key.p) not in repr(key)


@pytest.mark.parametrize("maker", ["ours", "phe"])
def test_phe_and_we_read_each_others_ciphertexts(maker):
    if maker == "ours":
        ours = PrivateKey.generate()
        theirs = phe.PaillierPrivateKey(
            phe.PaillierPublicKey(int(ours.public.n)), int(ours.p), int(ours.q)
        )
    else:
        theirs = phe.generate_paillier_keypair(n_length=2048)[1]
        ours = PrivateKey(theirs.p, theirs.q)
    public, largest = theirs.public_key, theirs.public_key.max_int
    for message in (0, 1, -1, 401, -(2**700), largest, -largest):
        ciphertext = int(ours.public.encrypt(message))
        assert theirs.decrypt(phe.EncryptedNumber(public, ciphertext)) == message
        assert ours.decrypt(gmpy2.mpz(public.encrypt(message).ciphertext())) == message
    mixed = ours.public.add((ours.public.encrypt(-50), (public.encrypt(7) * 3).ciphertext()))
    assert theirs.decrypt(phe.EncryptedNumber(public, int(ours.public.multiply(mixed, -2)))) == 58


@given(message=messages)
def test_the_remainder_theorem_gives_what_the_papers_formula_does(message):
    n, order, ciphertext = PUBLIC.n, gmpy2.lcm(KEY.p - 1, KEY.q - 1), PUBLIC.encrypt(message)
    inverse = gmpy2.invert((pow(n + 1, order, n * n) - 1) // n, n)
    assert (pow(ciphertext, order, n * n) - 1) // n * inverse % n == message % n
    assert KEY.decrypt(ciphertext) == message


@given(one=messages, other=messages, factor=messages)
def test_sums_and_products_keep_their_sign(one, other, factor):
    total = PUBLIC.add(map(PUBLIC.encrypt, (one, other)))
    assert KEY.decrypt(PUBLIC.multiply(total, factor)) == (one + other) * factor


def test_no_two_encryptions_are_alike():
    assert len({PUBLIC.encrypt(5) for _ in range(200)}) == 200


def test_an_overflow_is_an_error():
    for sign in (1, -1):
        with pytest.raises(InputError, match="too large for a key of 512 bits"):
            PUBLIC.encrypt(sign * (PUBLIC.n // 3))
        with pytest.raises(InputError, match="a sum overflowed"):
            KEY.decrypt(PUBLIC.multiply(PUBLIC.encrypt(sign * (PUBLIC.n // 4)), 2))


@pytest.mark.parametrize(
    ("payload", "message"),
    [
        (b"", "Malformed ciphertext: there are 0 bytes"),
        (b"\1" * 127, "Malformed ciphertext"),
        (b"\1" * 129, "Malformed ciphertext"),
        (bytes(128), "out of range"),
        (b"\xff" * 128, "out of range"),
        (PUBLIC.write(KEY.p * 5), "share no factor"),
    ],
    ids=["empty", "short", "long", "zero", "too large", "not a unit"],
)
def test_a_bad_ciphertext_is_an_error(payload, message):
    with pytest.raises(InputError, match=message):
        PUBLIC.read(payload)


def test_decryption_and_keys_are_checked_too():
    with pytest.raises(InputError, match="out of range"):
        KEY.decrypt(PUBLIC.n_squared + 1)
    with pytest.raises(InputError, match="Malformed public key"):
        PublicKey.from_bytes(PUBLIC.to_bytes(), 2048)


def test_fixed_point_rounds_and_refuses_what_does_not_fit():
    number = FixedPoint(whole_bits=4, fraction_bits=3)
    assert [number.encode(value) for value in (0.3, -0.3, 15.9)] == [2, -2, 127]
    assert number.decode(-3) == Fraction(-3, 8)
    for value, terms in ((15.99, 1), (-16, 1), (4, 4), (float("nan"), 1), (float("inf"), 1)):
        with pytest.raises(InputError, match="too large for the key"):
            number.encode(value, terms)


@given(rows=st.lists(st.tuples(*[st.floats(-1e3, 1e3)] * 3), min_size=1, max_size=9))
def test_packed_numbers_add_up_slot_by_slot(rows):
    packing = Packing(3, 90)
    total = sum(packing.pack(row, len(rows)) for row in rows)
    for found, column in zip(packing.unpack(total), zip(*rows, strict=True), strict=True):
        assert abs(found - sum(map(Fraction, column))) <= len(rows) * 2**-68
    with pytest.raises(InputError, match="out of range"):
        packing.unpack(total + (1 << 271))


@given(values=st.lists(st.integers(1 - 2**40, 2**40 - 1), min_size=1, max_size=11))
def test_squaring_gives_the_sum_of_squares(values):
    squaring = Squaring(PUBLIC, len(values), 40)
    masked = squaring.mask([PUBLIC.encrypt(value) for value in values])
    assert len(masked) == squaring.ciphertexts
    assert squaring.open(KEY, masked) == sum(value * value for value in values)


def test_squaring_checks_its_range():
    with pytest.raises(InputError, match="too large for a key of 512 bits"):
        Squaring(PUBLIC, 2, 256)
    squaring = Squaring(PUBLIC, 1, 40)
    with pytest.raises(InputError, match="out of range"):
        squaring.open(KEY, squaring.mask([PUBLIC.encrypt(2**41)]))
