"""Numbers as people read them. An undefined one is a dash."""

import json
import math
from typing import Any

UNDEFINED = "–"  # noqa: RUF001


def number(value: float, decimals: int = 2) -> str:
    """Write 1,234.50, and never a negative zero."""
    return UNDEFINED if math.isnan(value) else f"{value:z,.{decimals}f}"


def percent(fraction: float, decimals: int = 1) -> str:
    return UNDEFINED if math.isnan(fraction) else f"{fraction:z,.{decimals}%}"


def plus_minus(reach: float, decimals: int = 2) -> str:
    """Write how far a mean may be off; nothing if that would not show."""
    return f"± {number(reach, decimals)}" if reach >= 0.5 * 10.0**-decimals else ""


def hours(count: float) -> str:
    return f"{number(count, 2).rstrip('0').rstrip('.')} {'hour' if count == 1 else 'hours'}"


def money(amount: float, currency: str) -> str:
    """Write an amount for a sentence: whole units once cents no longer matter."""
    if 0 < amount < 0.005:
        return f"less than 0.01 {currency}"
    return f"{number(amount, 0 if abs(amount) >= 100 else 2)} {currency}"


def in_words(names: list[str], limit: int = 3) -> str:
    """Write "a, b and c", or "a, b, c and 4 more"."""
    if len(names) > limit + 1:
        names = [*names[:limit], f"{len(names) - limit:,} more"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def strict_json(content: Any, indent: int | None = 2) -> str:
    """Write JSON in which an undefined number is null."""
    return json.dumps(_without_nan(content), indent=indent, allow_nan=False, default=str)


def _without_nan(content: Any) -> Any:
    if isinstance(content, dict):
        return {str(key): _without_nan(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_without_nan(value) for value in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content
