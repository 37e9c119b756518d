"""Runs Typst, and marks its PDF/A-3 as Factur-X."""

import json
import re
import threading
import unicodedata
from functools import cache
from importlib.resources import files
from io import BytesIO
from typing import Any, Literal

import typst
from pypdf import PdfReader
from pypdf.generic import NameObject, NumberObject

_ASSETS = files(__package__) / "assets"
FontSet = Literal["built-in", "system"]

_LONG_WORD = re.compile(r"\S{36,}|[A-Z]{20,}")
_PIECE = 6
_JOINERS = "\N{ZERO WIDTH JOINER}\N{ZERO WIDTH NON-JOINER}"
_DRAWINGS = ("svg", "qr")
_local = threading.local()


def typeset(content: dict[str, Any], xml: str) -> bytes:
    """Give one page if the content fits, if need be in smaller type."""
    page = json.dumps(_printable(content), ensure_ascii=False)
    is_built_in = all(_can_show(char, "built-in") for char in set(page) if not char.isascii())
    compiler = _compiler("document.typ", "built-in" if is_built_in else "system")
    pdf: Any
    for fit in ("roomy", "close", "tight", "pages"):
        pdf = compiler.compile(
            sys_inputs={"page": page, "xml": xml, "fit": fit}, pdf_standards="a-3b"
        )
        reader = PdfReader(BytesIO(pdf), strict=True)
        if reader.root_object["/Pages"]["/Count"] == 1:  # type: ignore[index]
            break
    return _marked(pdf, reader) if xml else bytes(pdf)


def missing_letters(text: str) -> list[str]:
    """Give those that no font on this computer has."""
    odd = (char for char in dict.fromkeys(text) if not char.isascii() and _shown(char) == char)
    return [
        char for char in odd if not _can_show(char, "built-in") and not _can_show(char, "system")
    ]


def _printable(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: own if key in _DRAWINGS else _printable(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return [_printable(each) for each in value]
    if not isinstance(value, str):
        return value
    if not value.isprintable():
        value = "".join(map(_shown, value))
    if not value.isascii():
        for char in missing_letters(value):  # PDF/A allows no empty box
            value = value.replace(char, f"[U+{ord(char):04X}]")
    return _LONG_WORD.sub(_breakable, value)


@cache
def _shown(char: str) -> str:
    """Drop the invisible marks, some of which would turn the text around them right to left."""
    category = unicodedata.category(char)
    if category in ("Cc", "Zl", "Zp"):
        return " "
    return "" if category in ("Cf", "Cs", "Cn") and char not in _JOINERS else char


def _breakable(word: re.Match[str]) -> str:
    pieces = (word[0][at : at + _PIECE] for at in range(0, len(word[0]), _PIECE))
    return "\N{ZERO WIDTH SPACE}".join(pieces)


@cache
def _can_show(char: str, fonts: FontSet) -> bool:
    try:
        _compiler("letter.typ", fonts).compile(sys_inputs={"letter": char}, pdf_standards="a-3b")
    except typst.TypstError:
        return False
    return True


def _compiler(template: str, fonts: FontSet) -> typst.Compiler:
    """A compiler keeps its fonts and its parsed template, and serves one thread."""
    compilers: dict[tuple[str, FontSet], typst.Compiler] = vars(_local).setdefault("compilers", {})
    if (template, fonts) not in compilers:
        path = str(_ASSETS / template)
        compilers[template, fonts] = typst.Compiler(path, font_paths=_fonts(fonts))
    return compilers[template, fonts]


@cache
def _fonts(fonts: FontSet) -> typst.Fonts:
    return typst.Fonts(include_system_fonts=fonts == "system")


def _marked(pdf: bytes, reader: PdfReader) -> bytes:
    """Add Factur-X's metadata as an incremental update (ISO 32000-1, 7.5.6).

    Typst cannot write them, and having pypdf copy the whole file takes as long as typesetting it.
    """
    place = reader.root_object.raw_get("/Metadata")
    xmp: bytes = place.get_object().get_data()
    for before, addition in _xmp_additions():
        assert xmp.count(before) == 1
        xmp = xmp.replace(before, addition + before)
    update = (
        b"\n%d 0 obj\n<</Type/Metadata/Subtype/XML/Length %d>>\nstream\n%b\nendstream\nendobj\n"
    )
    out = BytesIO()
    out.write(pdf + update % (place.idnum, len(xmp), xmp))
    table = out.tell()
    out.write(b"xref\n0 1\n0000000000 65535 f \n")
    out.write(b"%d 1\n%010d 00000 n \ntrailer\n" % (place.idnum, len(pdf) + 1))
    previous = int(pdf.rpartition(b"startxref")[2].split()[0])
    reader.trailer[NameObject("/Prev")] = NumberObject(previous)
    reader.trailer.write_to_stream(out)
    out.write(b"\nstartxref\n%d\n%%%%EOF\n" % table)
    return out.getvalue()


@cache
def _xmp_additions() -> list[tuple[bytes, bytes]]:
    namespace = "urn:factur-x:pdfa:CrossIndustryDocument:invoice:1p0#"
    values = {
        "DocumentType": "INVOICE",
        "DocumentFileName": "factur-x.xml",
        "Version": "1.0",
        "ConformanceLevel": "EN 16931",
    }
    # PDF/A wants every property that it does not know to be declared.
    declared = "".join(
        f'<rdf:li rdf:parseType="Resource"><pdfaProperty:name>{name}</pdfaProperty:name>'
        "<pdfaProperty:valueType>Text</pdfaProperty:valueType>"
        "<pdfaProperty:category>external</pdfaProperty:category>"
        f"<pdfaProperty:description>Factur-X {name}</pdfaProperty:description></rdf:li>"
        for name in values
    )
    schema = (
        '<rdf:li rdf:parseType="Resource">'
        "<pdfaSchema:schema>Factur-X PDFA Extension Schema</pdfaSchema:schema>"
        f"<pdfaSchema:namespaceURI>{namespace}</pdfaSchema:namespaceURI>"
        "<pdfaSchema:prefix>fx</pdfaSchema:prefix>"
        f"<pdfaSchema:property><rdf:Seq>{declared}</rdf:Seq></pdfaSchema:property></rdf:li>"
    )
    stated = "".join(f"<fx:{name}>{value}</fx:{name}>" for name, value in values.items())
    description = f'<rdf:Description rdf:about="" xmlns:fx="{namespace}">{stated}</rdf:Description>'
    return [
        (b"</rdf:Bag></pdfaExtension:schemas>", schema.encode()),
        (b"</rdf:RDF>", description.encode()),
    ]
