"""The .pyp2p files of Baroche et al. (2019): a pickled graph, whose vertices hold everything.

The pickle is read as data. Python's unpickler is not used, so nothing is imported or called.
"""

import pickletools
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from commonwatt.core.errors import InputError, counted, listing
from commonwatt.core.facade import changed
from commonwatt.io.files.cells import cell_text
from commonwatt.io.graphs.table import distinct_names
from commonwatt.model.graph.agents import Agent, Asset
from commonwatt.model.graph.links import Kind, Link
from commonwatt.model.graph.market import Market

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


_Vertex = dict[str, Any]
_Found = TypeVar("_Found")

_LISTS: dict[Kind, tuple[str, str]] = {
    "peer": ("Partners", "Preferences"),
    "community": ("Community", "CommPref"),
}
_READ = ("ID", "name", "Type", "Assets", "ImpFee", *_LISTS["peer"], *_LISTS["community"])
_LONGEST_TEXT = 1000


def parse_pyp2p(data: bytes, stem: str) -> Market:
    vertices = _vertices(load_inert(data), max_entries=len(data))
    names, notes = distinct_names({key: _text(each.get("name")) for key, each in vertices.items()})
    agents = [_agent(names[key], vertex) for key, vertex in vertices.items()]
    if unused := [names[key] for key, vertex in vertices.items() if _has_unused_costs(vertex)]:
        notes.append(f"Import fees and constant costs are left out, for {listing(unused)}.")
    links, link_notes = _links(vertices, names)
    return changed(Market(agents, links, name=stem), notes=(*notes,), link_notes=(*link_notes,))


def _vertices(graph: object, max_entries: int) -> dict[str, _Vertex]:
    """Give each vertex's attributes, by its ID."""
    is_graph = isinstance(graph, StandIn) and graph.name == GRAPH
    arguments = _of_type(getattr(graph, "arguments", None) if is_graph else None, tuple, "a graph")
    attributes = _of_type(arguments[4] if len(arguments) > 4 else None, dict, "vertices")
    count = len(_of_type(attributes.get("ID"), list, "the vertices' ID"))
    columns = {key: _of_type(attributes.get(key, [None] * count), list, key) for key in _READ}
    if any(len(column) != count for column in columns.values()):
        raise _odd("a value of every attribute for each vertex")
    # A pickle can name one long list many times over.
    lists = (cell for column in columns.values() for cell in column if isinstance(cell, list))
    if sum(map(len, lists)) > max_entries:
        raise InputError("its lists hold more entries than it has bytes. Check the file.")
    vertices: dict[str, _Vertex] = {}
    for cells in zip(*columns.values(), strict=True):
        if (key := _text(cells[0])) in vertices:
            raise InputError(f"two vertices have the ID {key}. Remove one, and save it again.")
        vertices[key] = dict(zip(columns, cells, strict=True))
    return vertices


def _agent(name: str, vertex: _Vertex) -> Agent:
    if (kind := _text(vertex["Type"])) not in ("Agent", "Manager"):
        raise _odd(f"the Type Agent or Manager for {name!r}")
    assets = []
    for entry in _of_type(vertex["Assets"] or [], list, f"the Assets of {name!r}"):
        what = f"a quadratic cost and bounds for each asset of {name!r}"
        coefficients = _of_type(_of_type(entry, dict, what).get("costfct_coeff"), list, what)
        if len(coefficients) < 2 or _text(entry.get("costfct", "Quadratic")) != "Quadratic":
            raise _odd(what)
        a, b, min_kw, max_kw = (
            _number(each, what)
            for each in (*coefficients[:2], entry.get("p_bounds_low"), entry.get("p_bounds_up"))
        )
        assets.append(Asset(min_kw=min_kw, max_kw=max_kw, a=a, b=b, name=_text(entry.get("name"))))
    return Agent(name, assets, manager=kind == "Manager")


def _has_unused_costs(vertex: _Vertex) -> bool:
    constants = (any(asset["costfct_coeff"][2:3]) for asset in vertex["Assets"] or [])
    return bool(vertex["ImpFee"]) or any(constants)


def _links(
    vertices: Mapping[str, _Vertex], names: Mapping[str, str]
) -> tuple[list[Link], list[str]]:
    costs: dict[tuple[str, str], tuple[float, Kind]] = {}
    loops, gone = 0, []
    for key, vertex in vertices.items():
        for other, cost, kind in _listed(vertex, names[key]):
            if other == key:
                loops += 1
            elif other in vertices:
                costs[key, other] = cost, kind
            elif kind == "community":  # the platform leaves these behind when a vertex is deleted
                gone.append(names[key])
            else:
                raise InputError(
                    f"Agent {names[key]!r} has the unknown partner {other}. Remove it from its "
                    "partners, and save the file again."
                )
    order = {key: position for position, key in enumerate(vertices)}
    links = [
        Link(names[one], names[other], cost, costs.get((other, one), (0.0,))[0], kind=kind)
        for (one, other), (cost, kind) in costs.items()
        if order[one] < order[other] or (other, one) not in costs
    ]
    one_sided = [names[one] for one, other in costs if (other, one) not in costs]
    notes = (
        (loops, f"Left out: {counted(loops, 'link')} from an agent to itself."),
        (gone, f"Left out: links of {listing(gone, 3)} to a community that is not in the file."),
        (one_sided, f"Links that only {listing(one_sided, 3)} list are taken to serve both ends."),
    )
    return links, [sentence for applies, sentence in notes if applies]


def _listed(vertex: _Vertex, name: str) -> Iterator[tuple[str, float, Kind]]:
    for kind, keys in _LISTS.items():
        what = f"a number in {keys[1]} for each entry in {keys[0]} of {name!r}"
        others, costs = (_of_type(vertex[key] or [], list, what) for key in keys)
        if 0 < len(costs) < len(others):
            raise _odd(what)
        for other, cost in zip(others, costs or [0.0] * len(others), strict=False):
            yield _text(other), _number(cost, what), kind


def _of_type(value: object, kind: type[_Found], what: str) -> _Found:
    if not isinstance(value, kind):
        raise _odd(what)
    return value


def _number(value: object, what: str) -> float:
    """What was typed into the platform's forms may be text."""
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        raise _odd(what) from None


def _text(value: object) -> str:
    is_short = isinstance(value, str) and len(value) <= _LONGEST_TEXT
    if not (
        is_short
        or isinstance(value, float | None)
        or (isinstance(value, int) and abs(value) < 1e20)
    ):
        raise _odd("short text or a number for each name and ID")
    return cell_text(value)


def _odd(what: str) -> InputError:
    return InputError(f"it does not hold {what}, as a .pyp2p does. Check it, and save it again.")
