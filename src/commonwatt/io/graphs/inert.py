"""Reads a pickle as data. Python's unpickler is not used, so nothing is imported or called."""

import pickletools
import struct
from dataclasses import dataclass
from typing import Any

from commonwatt.core.errors import InputError

GRAPH, _DTYPE, _SCALAR = "igraph.Graph", "numpy.dtype", "numpy.core.multiarray.scalar"
_CODES = {"i8": "q", "i4": "i", "f8": "d", "f4": "f", "b1": "?"}
_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False}
_SIZES = {"EMPTY_TUPLE": 0, "TUPLE1": 1, "TUPLE2": 2, "TUPLE3": 3, "APPEND": 1, "SETITEM": 2}
_LITERALS = ("INT", "LONG", "FLOAT", "UNICODE", "BYTES")


@dataclass(eq=False, repr=False)
class StandIn:
    """What the pickle would have called, with what, and the state that it would have set."""

    name: str
    arguments: Any = None
    state: Any = None


def load_inert(data: bytes) -> Any:
    """Give lists, tuples, dicts, text and numbers, with a StandIn for the graph."""
    stack: list[Any] = []
    marks: list[int] = []
    memo: dict[Any, Any] = {}
    try:
        for opcode, argument, _ in pickletools.genops(data):
            _apply(opcode.name, argument, stack, marks, memo)
        return stack.pop()
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, struct.error):
        raise InputError("it is damaged or cut short. Save or download it again.") from None


def _apply(
    code: str, argument: Any, stack: list[Any], marks: list[int], memo: dict[Any, Any]
) -> None:
    def taken() -> list[Any]:
        start = len(stack) - _SIZES[code] if code in _SIZES else marks.pop()
        items = stack[start:]
        del stack[start:]
        return items

    match code:
        case "BINGET" | "LONG_BINGET" | "GET":
            stack.append(memo[argument])
        case "MEMOIZE" | "BINPUT" | "LONG_BINPUT" | "PUT":
            memo[len(memo) if argument is None else argument] = stack[-1]
        case "MARK":
            marks.append(len(stack))
        case "NONE" | "NEWTRUE" | "NEWFALSE":
            stack.append(_CONSTANTS[code])
        case "EMPTY_LIST" | "EMPTY_DICT":
            stack.append([] if code == "EMPTY_LIST" else {})
        case "TUPLE" | "EMPTY_TUPLE" | "TUPLE1" | "TUPLE2" | "TUPLE3":
            stack.append(tuple(taken()))
        case "APPEND" | "APPENDS":
            items = taken()
            list.extend(stack[-1], items)
        case "SETITEM" | "SETITEMS":
            items = taken()
            # Hashing a deep tuple could overflow the stack, and no key that is read is one.
            pairs = zip(items[::2], items[1::2], strict=True)
            dict.update(stack[-1], (pair for pair in pairs if isinstance(pair[0], str)))
        case "GLOBAL":
            stack.append(_named(*argument.split(" ", 1)))
        case "STACK_GLOBAL":
            name = stack.pop()
            stack.append(_named(stack.pop(), name))
        case "REDUCE" | "NEWOBJ":
            arguments = stack.pop()
            stack.append(_made(stack.pop().name, arguments))
        case "BUILD":
            state = stack.pop()
            stack[-1].state = state
        case "PROTO" | "FRAME" | "STOP":
            pass
        case _ if any(kind in code for kind in _LITERALS):
            stack.append(argument)
        case _:
            raise _refused(f"holds the pickle instruction {code}")


def _named(module: object, name: object) -> StandIn:
    whole = ".".join((module, name))  # type: ignore[arg-type]
    if whole not in (GRAPH, _DTYPE, _SCALAR):
        raise _refused(f"names {whole[:80]!r}")
    return StandIn(whole)


def _made(name: str, arguments: Any) -> Any:
    if name != _SCALAR:
        return StandIn(name, arguments)
    dtype, raw = arguments
    order = ">" if dtype.state[1] == ">" else "<"
    return struct.unpack(order + _CODES[str.strip(dtype.arguments[0])], raw)[0]


def _refused(what: str) -> InputError:
    return InputError(
        f"it {what}, which a market graph has no need of, so it is refused. Nothing in it was run. "
        "Ask its author for a CSV."
    )
