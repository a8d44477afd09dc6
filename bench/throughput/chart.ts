const COLOURS = ['#d1743a', '#0b6bcb', '#2f9e6e', '#8b5cf6', '#c2417a', '#b59a00']
const LIMIT_COLOUR = '#c3c9d1'
const [WIDTH, LEFT, RIGHT, TOP, BAR] = [860, 250, 70, 64, 9]

const text = (x, y, content, attributes = '') =>
  `<text x="${x}" y="${y}" ${attributes}>${String(content).replace(/[<&]/g, (character) => `&#${character.charCodeAt(0)};`)}</text>`

/** Requests a second as bars on a logarithmic scale, in SVG. */
export function drawChart(names, rows) {
  const rates = rows.flatMap((row) => row.rates).filter(Boolean)
  const [low, high] = [Math.floor(Math.log10(Math.min(...rates))), Math.ceil(Math.log10(Math.max(...rates)))]
  const xOf = (rate) => Math.round(LEFT + ((Math.log10(rate) - low) / (high - low)) * (WIDTH - LEFT - RIGHT))
  const colourOf = (index) => (names[index] === 'limit' ? LIMIT_COLOUR : COLOURS[index % COLOURS.length])
  const rowHeight = names.length * (BAR + 2) + 10
  const bottom = TOP + rows.length * rowHeight

  const legend = names.map(
    (name, index) =>
      `<rect x="${LEFT + index * 100}" y="14" width="12" height="12" fill="${colourOf(index)}"/>${text(LEFT + 17 + index * 100, 25, name)}`,
  )
  const grid = Array.from({ length: high - low + 1 }, (_, step) => 10 ** (low + step)).map(
    (rate) =>
      `<path d="M${xOf(rate)} ${TOP - 8}V${bottom}" stroke="#e3e6ea"/>${text(xOf(rate), TOP - 14, rate.toLocaleString('en'), 'text-anchor="middle" fill="#667"')}`,
  )
  const bars = rows.flatMap(({ title, rates }, row) => {
    const y = TOP + row * rowHeight
    const bar = (rate, index) =>
      `<rect x="${LEFT}" y="${y + index * (BAR + 2)}" width="${xOf(rate) - LEFT}" height="${BAR}" fill="${colourOf(index)}"/>` +
      text(xOf(rate) + 4, y + index * (BAR + 2) + BAR - 1, Math.round(rate).toLocaleString('en'), 'font-size="10"')
    return [
      text(LEFT - 10, y + rowHeight / 2 - 1, title, 'text-anchor="end"'),
      ...rates.map((rate, index) => (rate ? bar(rate, index) : '')),
    ]
  })
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 8}" font-family="system-ui, sans-serif" font-size="13" fill="#1c2330">
<title>Requests a second</title>
<rect width="100%" height="100%" fill="#fff"/>
${[text(12, 25, 'Requests a second, log scale', 'font-weight="600"'), ...legend, ...grid, ...bars].join('\n')}
</svg>
`
}
