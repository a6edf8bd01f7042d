// The layout of every PDF report. pdf.py supplies page.json and the figures.
#let report = json("page.json")
#let (ink, quiet, rule) = (rgb("#1b2430"), rgb("#586474"), rgb("#c5cdd8"))
#let (passed-colour, failed-colour) = (rgb("#14683a"), rgb("#b3261e"))

#set document(title: report.title)
// Leave kerning on: without it, Typst 0.15 crashes on text that runs from right to left.
#set text(font: "DejaVu Sans", size: 9pt, fill: ink, ligatures: false)
#set text(top-edge: 0.9em, bottom-edge: -0.3em, overhang: false)
#set par(leading: 0.15em, spacing: 7pt)
#set grid(inset: 3pt)
#set page(paper: "a4", margin: 48pt, footer: text(6.5pt, quiet, {
  if report.banner != "" { "SIMULATED data. " }
  report.short_title
  linebreak()
  report.footer
  h(1fr)
  context [Page #counter(page).display()]
}))
// A long word, such as a path, may break anywhere. A zero-width space would spoil searching the PDF.
#show regex("[!-~]{25,}"): word => word.text.clusters().chunks(4).map(array.join).join(box())
#show heading: set block(above: 15pt, below: 6pt)
#show heading: set text(10pt)
#show heading.where(level: 1): set text(12.5pt)

// A text that begins in Arabic or Hebrew is laid out from the right, whatever else it holds.
#let from-right = regex("^\\P{L}*[\\p{Arabic}\\p{Hebrew}]")
#let directed(words) = if type(words) == str and from-right in words {
  box(text(dir: rtl, words))
} else [#words]
#let note(words) = text(8pt, quiet, words)
#let verdict(passed) = if passed { text(passed-colour, "PASS") } else { text(failed-colour, "FAIL") }

#let pairs(given) = grid(
  columns: (2fr, 3fr),
  ..for (key, value) in given.pairs {
    let to-write-on = given.kind == "form" and value in ("", none)
    (
      text(8.5pt, quiet, key),
      grid.cell(stroke: if to-write-on { (bottom: 0.5pt + rule) }, text(8.5pt, directed(value))),
    )
  },
)

#let signature(title, name) = grid(
  columns: (37fr, 4fr, 37fr, 4fr, 18fr),
  rows: (32pt, auto),
  stroke: (x, y) => if y == 0 and calc.even(x) { (bottom: 0.6pt + ink) },
  align(bottom, directed(name)), [], [], [], [],
  ..(title, "", "Signature", "", "Date").map(note),
)

#let results(given) = {
  set text(given.size * 1pt)
  let headings = given.header + if given.judged { ("Result",) }
  table(
    columns: given.widths.map(width => width * 1fr),
    inset: 3pt,
    stroke: (_, _) => (bottom: 0.3pt + rule),
    align: (given.numeric + (false,)).map(numeric => if numeric { right } else { left }),
    fill: (_, y) => if y > 0 and given.rows.at(y - 1).last() == false { rgb("#fdeeed") },
    table.header(..headings.map(each => table.cell(align(bottom, strong(each))))),
    ..for (cells, passed) in given.rows {
      cells.map(directed)
      if given.judged { (if passed == none { "–" } else { verdict(passed) },) }
    },
  )
}

#grid(
  columns: (1fr, 70pt),
  inset: (y: 3pt),
  [#text(17pt, strong(directed(report.title))) \ #text(quiet, directed(report.subtitle))],
  if report.passed != none { align(right, text(17pt, strong(verdict(report.passed)))) },
)
#if report.banner != "" {
  block(fill: rgb("#fff6d6"), inset: 4pt, width: 100%)[*SIMULATED data.* \ #report.banner]
}

#for each in report.blocks {
  if each.kind == "heading" {
    heading(level: each.level - 1, each.text)
  } else if each.kind == "paragraph" {
    par(directed(each.text))
  } else if each.kind == "warnings" {
    if each.lines != () {
      grid(
        columns: 1fr,
        fill: rgb("#fdf5ec"),
        inset: (x: 6pt, y: 3pt),
        stroke: (left: 2.5pt + rgb("#c96a12")),
        ..each.lines.map(line => text(8pt, line)),
      )
    }
  } else if each.kind in ("key_values", "form") {
    pairs(each)
  } else if each.kind == "tiles" {
    grid(columns: (1fr,) * 4, ..each.tiles.map(((label, value, unit)) => [
      #note(label) \ #text(10pt, strong(value + " " + unit))
    ]))
  } else if each.kind == "signatures" {
    block(breakable: false, for (title, name) in each.pairs { signature(title, name) })
  } else if each.kind == "table" {
    if each.widths != () { results(each) }
    par(note(each.caption))
  } else if each.kind == "figure" {
    block(breakable: false, {
      layout(room => {
        let wide = image(each.file, width: room.width)
        if measure(wide).height > 640pt { image(each.file, height: 640pt) } else { wide }
      })
      note(each.caption)
    })
  } else {
    panic("page.typ has no layout for a block of kind " + each.kind)
  }
}
