"""XML, without entities and with namespaces dropped."""

import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from commonwatt.core.errors import InputError
from commonwatt.io.files import limits
from commonwatt.io.files.notes import NoDataError

_START = re.compile(rb"\s*<[?!a-zA-Z]")
_WEB_PAGE = re.compile(
    rb"\s*(?:<\?xml[^>]*>\s*|<!--[^>]*>\s*)*"
    rb"<(?:!doctype html|html|table|head|meta|body|style|div)[\s>]",
    re.I,
)
_DECLARATION = re.compile(rb"^\s*<\?xml[^>]*>")


def is_xml(data: bytes) -> bool:
    head = data[:4096]
    return _START.match(head) is not None and (b"xmlns" in head or head.lstrip()[1:2] in b"?!")


def refuse_web_page(name: str, utf8: bytes) -> None:
    """Some portals send a web page under the ending .xls."""
    if _WEB_PAGE.match(utf8[:4096]):
        raise NoDataError(
            f"{name}: this is a web page (HTML), which is not read. If it shows readings, open it "
            "in a spreadsheet and save it as .xlsx or .csv."
        )


def parse_xml(name: str, utf8: bytes) -> Element:
    limits.require_within(len(utf8), limits.XML_BYTES, "bytes of XML", name)
    try:
        root = fromstring(_DECLARATION.sub(b"", utf8, count=1))
    except DefusedXmlException:
        raise InputError(
            f"{name}: it declares XML entities, which are not expanded. Such a file needs none: "
            "download the file again, or remove its DOCTYPE."
        ) from None
    except ParseError as error:
        raise InputError(f"{name}: this is not valid XML ({error}). Download it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def text_at(element: Element, path: str) -> str:
    """Give all the text in the first element on a path, or nothing."""
    found = element.find(path)
    return "" if found is None else "".join(found.itertext()).strip()


def whole_number(element: Element, path: str, name: str, default: int | None = None) -> int:
    text = text_at(element, path)
    if not text and default is not None:
        return default
    if not re.fullmatch(r"[+-]?\d{1,12}", text):
        raise InputError(
            f"{name}: a <{element.tag}> has {text!r} as its {path}, where a whole number belongs. "
            "Download the file again."
        )
    return int(text)
