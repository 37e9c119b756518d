// Lays out what page.py gives. Its strings are only ever shown, so none is read as markup.
#let data = json(bytes(sys.inputs.page))
#let (size, gap, row, plot-height) = (
  roomy: (11pt, 6mm, 1.5mm, 24mm),
  close: (10pt, 4.5mm, 1.2mm, 20mm),
  tight: (9pt, 3mm, 0.8mm, 14mm),
  pages: (10pt, 4.5mm, 1.2mm, 20mm),
).at(sys.inputs.fit)
#let (ink, quiet, rule, tint) = (rgb("#1d2a33"), rgb("#55636d"), rgb("#c9d1d7"), rgb("#eef4f8"))
#let faint = text.with(fill: quiet)
#let small = text.with(size: 8.5pt, fill: quiet)
#let bold = text.with(weight: "bold")
#let pairs(rows) = grid(
  columns: (auto, 1fr), column-gutter: 3mm, row-gutter: 0.6em,
  ..rows.map(((label, value)) => (faint(label), value)).flatten(),
)

#let (year, month, day) = data.date
#set document(
  title: data.name, author: data.issuer.first(), date: datetime(year: year, month: month, day: day),
)
#set text(
  font: ("Libertinus Serif", "DejaVu Sans Mono"), size: size,
  fill: ink, lang: data.language, ligatures: false, overhang: false,
)
#set par(leading: 0.5em, spacing: 0.7em)
#set block(spacing: gap)
#set page(
  paper: "a4", margin: (left: 25mm, right: 20mm, top: 16mm, bottom: 14mm),
  // Counting pages takes a second pass, so it is left out where one page is enough.
  footer: if sys.inputs.fit == "pages" {
    align(right, small[#data.name · #context counter(page).display("1 / 1", both: true)])
  },
)
#if sys.inputs.xml != "" {
  pdf.attach(
    "factur-x.xml", bytes(sys.inputs.xml),
    relationship: "alternative", mime-type: "text/xml", description: "Factur-X",
  )
}

// The empty first column holds the heights that put the address into an envelope's window.
#grid(
  columns: (0mm, 76mm, 4mm, 1fr),
  block(height: 34mm),
  pad(bottom: 5mm, {
    let (name, ..address) = data.issuer
    par(bold(size: if name.len() > 60 { 11pt } else { 14pt }, name))
    par(faint(address.join(", ")))
  }),
  none,
  grid.cell(rowspan: 2, {
    block(below: 5mm, bold(size: 20pt, data.title))
    set text(size: calc.min(size, 10pt))
    pairs(data.facts)
  }),
  block(height: 14mm + 2 * gap),
  pad(top: 2mm, text(size: 11pt, data.recipient.join("\n"))),
)

#if data.about != "" { block(data.about) }

#block(fill: tint, radius: 2mm, inset: 4mm, width: 100%, breakable: false, {
  let words = {
    set block(spacing: 0.9em)
    block(bold(size: 1.3em, data.headline))
    if data.how != "" { block(data.how) }
    if data.details != () { pairs(data.details) }
    if data.status != "" { block(data.status) }
  }
  if data.qr == none { words } else {
    grid(
      columns: (1fr, 32mm), column-gutter: 4mm,
      words, image(bytes(data.qr), format: "svg", width: 32mm, alt: "EPC QR"),
    )
  }
})

#set table.cell(breakable: false)
#table(
  columns: (1fr, auto, auto, auto, auto),
  align: (left, right, right, right, right),
  inset: (x, _) => (left: if x > 0 { 5mm } else { 0mm }, right: 0mm, y: row),
  stroke: none,
  table.header(..data.headings.map(faint), table.hline(stroke: 0.5pt + rule)),
  ..data.lines.map(((item, days, ..figures)) => (
    if days == "" { item } else [#item #h(1mm) #box(small(days))], ..figures,
  )).flatten(),
  table.hline(stroke: 0.5pt + rule),
  ..data.totals.map(((label, amount, stands-out)) => {
    let style = if stands-out { bold } else { text }
    (table.cell(colspan: 4, align: right, style(label)), style(amount))
  }).flatten(),
)

#if data.remarks != "" { block(text(size: 0.9em, data.remarks)) }
#if data.note != "" { block(text(size: 0.9em, data.note)) }

#let plot(chart) = {
  let (width, height) = (110mm, plot-height)
  set text(size: 8.5pt, fill: quiet)
  let keys = chart.legend.map(((colour, label)) => [#box(fill: rgb(colour), width: 2mm, height: 2mm) #label])
  block(below: 3.5mm, text(size: 10pt, fill: ink, chart.title))
  block(width: width, height: height, below: 5.5mm, {
    place(image(bytes(chart.svg), format: "svg", width: width, height: height, fit: "stretch", alt: chart.title))
    for (y, label) in chart.levels { place(right, dx: -width - 1mm, dy: y * height - 1mm, label) }
    for (x, label) in chart.ticks { place(center, dx: (x - 0.5) * width, dy: height + 1.3mm, label) }
  })
  keys.join(h(4mm))
}
#if data.saving != none or data.chart != none {
  block(breakable: false, stroke: (top: 0.5pt + rule), inset: (top: gap * 0.8), grid(
    columns: (1fr, 110mm), column-gutter: 11mm,
    {
      if data.saving != none [#bold(size: 1.15em, data.saving.first()) #parbreak() #small(data.saving.last())]
      if data.chart != none { block(above: 4mm, data.chart.share) }
    },
    if data.chart != none { plot(data.chart) },
  ))
}

#v(1fr)
#block(width: 100%, above: 3mm, stroke: (top: 0.5pt + rule), inset: (top: 2mm), small(data.footer))
