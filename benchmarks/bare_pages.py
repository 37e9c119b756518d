"""The baseline for issuing: so many plain pages, written into a folder."""

import io
import sys
from pathlib import Path

import typst
from pypdf import PdfWriter

BARE_PAGE = """\
#let n = int(sys.inputs.n)
#set document(date: datetime(year: 2025, month: 7, day: 1))
#pdf.attach(
  "factur-x.xml", bytes("<invoice>" + str(n) + "</invoice>"),
  relationship: "alternative", mime-type: "text/xml", description: "Factur-X",
)
EEG Beispiel, Weg 1, 1010 Wien

House #n \\ Weg #n \\ 1010 Wien
= Invoice #n
#table(
  columns: 4,
  [Item], [Quantity], [Price], [Amount],
  [Electricity], [#n.457 kWh], [0.115], [#n.93],
  [Membership], [1], [2.03], [2.03],
  [Meter], [1], [0.53], [0.53],
  [VAT], [], [20 %], [#n.70],
  [Total], [], [], [#n.19],
)
"""


def bare_pages(count: int, folder: Path, tagged: bool) -> None:
    """An address and a table as PDF/A-3, from one compiler, with its metadata set by pypdf."""
    (folder / "page.typ").write_text(BARE_PAGE)
    fonts = typst.Fonts(include_system_fonts=False)
    compiler = typst.Compiler(folder / "page.typ", font_paths=fonts)
    for number in range(count):
        pdf = compiler.compile(sys_inputs={"n": str(number)}, pdf_standards="a-3b", pdf_tags=tagged)
        writer = PdfWriter(clone_from=io.BytesIO(pdf))
        xmp = writer.root_object["/Metadata"].get_object()
        xmp.set_data(xmp.get_data().replace(b"</rdf:RDF>", b"<rdf:Description/></rdf:RDF>"))
        writer.write(folder / f"{number}.pdf")


if __name__ == "__main__":
    bare_pages(int(sys.argv[1]), Path(sys.argv[2]), sys.argv[3] == "True")
