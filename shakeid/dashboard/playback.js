// Moves a drawing: by the estimated displacements, which come in batches and are played a moment late, or in one mode.
// A drawing has draw(values, peak), where `values` go with `names`, and largest(values), which is in the unit of `peak`.
class Playback {
  static LEAST_PEAK = 2e-4  // m; below this, noise would look like shaking
  static DELAY = 0.6  // s
  static MODE_PERIOD = 1.6  // s, whatever the mode's own

  constructor(svg, names) {
    this.svg = svg
    this.names = names
    this.caption = this.add("text", {x: 8, y: 236, "font-size": 12, fill: "#52606D"})
    this.rows = []
    this.modes = []
    this.mode = 0  // from 1; 0 is the motion itself
    this.peak = Playback.LEAST_PEAK
    this.time = -Infinity
    this.phase = 0
  }

  add(tag, attributes) {
    const element = this.svg.appendChild(document.createElementNS(this.svg.namespaceURI, tag))
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value)
    return element
  }

  feed({rows, peak, modes}) {
    this.rows = rows
    this.modes = modes
    this.recent = peak
    this.peak = Math.max(peak, Playback.LEAST_PEAK)
    this.show(this.mode, true)
  }

  show(number, same = false) {
    this.mode = number
    if (!same) this.time = -Infinity
    const mode = this.modes[number - 1]
    this.caption.textContent = mode
      ? `Mode ${number} at ${Number(mode.frequency.toPrecision(4))} Hz, slowed down`
      : `Sway exaggerated; recent peak ${Number((1000 * (this.recent ?? 0)).toPrecision(3))} mm`
  }

  advance(seconds) {
    const shape = this.modes[this.mode - 1]?.shape
    if (shape) {
      this.phase += (2 * Math.PI * seconds) / Playback.MODE_PERIOD
      return this.draw(shape.map((value) => value * Math.cos(this.phase)), this.largest(shape) || 1)
    }
    if (!this.rows.length) return
    const end = this.rows.at(-1)[0]
    if (this.time === end) return
    this.time = Math.min(this.time + seconds, end)
    if (this.time < end - 3 * Playback.DELAY) this.time = end - Playback.DELAY
    this.draw(this.rows.find((row) => row[0] >= this.time).slice(1), this.peak)
  }
}
