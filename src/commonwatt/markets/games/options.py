"""The games' options, and the checks that need no data."""

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from commonwatt.core.arrays import MAX_WILLINGNESS, MIN_SLOPE
from commonwatt.core.errors import InputError
from commonwatt.markets.games.sellers import Stepping
from commonwatt.protocols.settings import FEWEST_BITS, MAX_BITS, SECURE_BITS, Encryption

# The paper's, in currency and not in cents.
SLOPE, STEP, TOLERANCE_KWH = 0.25, 0.03, 0.05
RELATIVE_TOLERANCE = 0.001


def _as_list(prices: Any) -> Any:
    if isinstance(prices, str):
        return re.split(r"[;\s]+", prices.strip(" ;"))
    if hasattr(prices, "keys") and list(prices.keys()) != list(range(len(prices))):
        raise ValueError("these prices go by position, not by member. Give a plain list")
    if hasattr(prices, "tolist"):
        prices = prices.tolist()
    return [prices] if isinstance(prices, int | float) else prices


SteppingName = Annotated[
    Literal["adaptive", "published"],
    Field(description="Steps that adapt and converge, or the paper's fixed ones."),
]
OpeningPrices = Annotated[
    list[float] | None,
    BeforeValidator(_as_list),
    Field(
        description="Per kWh: one for all, or a list given out by position among an interval's "
        "sellers, as in 0.28;0.24. By default mid-market."
    ),
]
Willingness = Annotated[
    float | None,
    Field(
        ge=-MAX_WILLINGNESS,
        le=MAX_WILLINGNESS,
        description="The paper's lambda, per kWh, for buyers without their own. By default 0.001 "
        "over each one's buy price.",
    ),
]
Slope = Annotated[
    float,
    Field(
        ge=MIN_SLOPE,
        le=1 / MIN_SLOPE,
        description="The paper's theta, for buyers without their own: how far that willingness "
        "falls for each kW.",
    ),
]
Step = Annotated[
    float | None,
    Field(gt=0, description="Of the published stepping, per kWh for each kWh. By default 0.03."),
]
Tolerance = Annotated[
    float | None,
    Field(
        ge=1e-12,
        description="For demand less supply: by default 0.001 of the mean sale, or 0.05 kWh under "
        "the published stepping.",
    ),
]
MaxRounds = Annotated[int, Field(ge=1, le=100_000, description="In one interval.")]
EncryptionName = Annotated[
    Literal["none", "pairwise", "aggregate"],
    BeforeValidator(lambda name: "none" if name is None else name),
    Field(description="The paper's protocol is pairwise; aggregate is far faster."),
]
KeyBits = Annotated[int, Field(le=MAX_BITS, description="The length of Paillier keys.")]
InsecureKeyBits = Annotated[
    int | None,
    Field(ge=FEWEST_BITS, lt=SECURE_BITS, description="A shorter length, for trials only."),
]


def stepping_of(
    *, stepping: str, step: float | None, tolerance: float | None, max_rounds: int, **_: Any
) -> Stepping:
    adapts = stepping == "adaptive"
    if adapts and step is not None:
        raise InputError("The option step needs stepping=published. Add that, or leave step out.")
    usual = RELATIVE_TOLERANCE if adapts else TOLERANCE_KWH
    return Stepping(adapts, step or STEP, tolerance or usual, max_rounds)


def encryption_of(
    *,
    encryption: Any = "none",
    key_bits: int = SECURE_BITS,
    insecure_key_bits: int | None = None,
    **_: Any,
) -> Encryption | None:
    if key_bits < SECURE_BITS:
        raise InputError(
            f"The option key_bits is {key_bits}, but a key under {SECURE_BITS} bits is not secure. "
            f"Leave it out, or for a trial write insecure_key_bits={max(key_bits, FEWEST_BITS)}."
        )
    lengths = (key_bits != SECURE_BITS) + (insecure_key_bits is not None)
    if lengths == 2:
        raise InputError("The options key_bits and insecure_key_bits are both set. Keep one.")
    if encryption == "none" and lengths:
        raise InputError("A key length needs encryption=aggregate or encryption=pairwise. Add one.")
    if encryption == "none":
        return None
    return Encryption(encryption, insecure_key_bits or key_bits, insecure_key_bits is not None)


def check_options(**options: Any) -> None:
    stepping_of(**options)
    encryption_of(**options)
