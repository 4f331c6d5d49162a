// The frame, swaying with the estimate. Displacements come in batches, and are played back a moment late.
class Drawing {
  static GROUND = 212
  static TOP = 10
  static LEFT = 52
  static WIDTH = 110
  static REACH = 40  // how far the largest recent sway moves a floor
  static LEAST_PEAK = 2e-4  // m; below this, noise would look like shaking
  static DELAY = 0.6  // s

  constructor(svg, count) {
    const {GROUND, TOP} = Drawing
    const add = (tag, attributes) => {
      const element = svg.appendChild(document.createElementNS(svg.namespaceURI, tag))
      for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value)
      return element
    }
    this.height = (GROUND - TOP) / count
    const size = Math.min(24, this.height * 0.55), weight = Math.min(7, this.height / 4)
    this.storeys = Array.from({length: count}, (_, index) => {
      const middle = GROUND - (index + 0.5) * this.height
      const walls = add("path", {"fill-opacity": 0.22, "stroke-width": weight * 0.7})
      const name = add("text", {y: middle + size * 0.25, "font-size": size * 0.65, "text-anchor": "middle"})
      const label = add("text", {x: 318, y: middle + size * 0.25, "font-size": size, "text-anchor": "end"})
      const doubt = add("text", {x: 318, y: middle + size, "font-size": size * 0.5, "text-anchor": "end", fill: "#52606D"})
      return {walls, name, label, doubt}
    })
    this.floors = add("path", {stroke: "#1F2933", "stroke-width": weight, "stroke-linecap": "round"})
    add("rect", {x: 8, y: GROUND, width: 198, height: 9, fill: "#7B8794"})
    this.scale = add("text", {x: 8, y: 236, "font-size": 12, fill: "#52606D"})
    this.rows = []
    this.peak = Drawing.LEAST_PEAK
    this.time = -Infinity
    this.draw(new Array(count).fill(0))
  }

  // Blue as at the start, through orange to vermilion at a 15 % loss, and purple for a gain.
  static shade(change) {
    if (change === null) return "#9AA0A6"
    const mix = (from, to, share) => `color-mix(in oklab, ${to} ${100 * Math.min(Math.max(share, 0), 1)}%, ${from})`
    if (change > 0) return mix("#0072B2", "#CC79A7", (change - 0.02) / 0.08)
    return change > -0.06 ? mix("#0072B2", "#E69F00", (-change - 0.02) / 0.04) : mix("#E69F00", "#D55E00", (-change - 0.06) / 0.09)
  }

  colour(storeys) {
    storeys.forEach(({change, label, doubt, alarm}, index) => {
      const storey = this.storeys[index]
      storey.walls.style.fill = storey.walls.style.stroke = Drawing.shade(change)
      storey.walls.style.fillOpacity = alarm ? 0.55 : 0.18
      storey.name.textContent = `${alarm ? "⚠ " : ""}Storey ${index + 1}`
      storey.label.textContent = label
      storey.doubt.textContent = doubt
      storey.label.style.fontWeight = alarm ? 700 : 400
      storey.label.style.fill = alarm ? "#B84A00" : change === null ? "#7B8794" : "#1F2933"
      storey.label.dataset.alarm = alarm
    })
  }

  feed({rows, peak}) {
    this.rows = rows
    this.peak = Math.max(peak, Drawing.LEAST_PEAK)
    this.scale.textContent = `Sway exaggerated; recent peak ${Number((1000 * peak).toPrecision(3))} mm`
  }

  advance(seconds) {
    if (!this.rows.length) return
    const end = this.rows.at(-1)[0]
    if (this.time === end) return
    this.time = Math.min(this.time + seconds, end)
    if (this.time < end - 3 * Drawing.DELAY) this.time = end - Drawing.DELAY
    this.draw(this.rows.find((row) => row[0] >= this.time).slice(1))
  }

  draw(displacements) {
    const {GROUND, LEFT, WIDTH, REACH} = Drawing
    const lefts = [0, ...displacements].map((value) => LEFT + (REACH * value) / this.peak)
    let floors = ""
    this.storeys.forEach(({walls, name}, index) => {
      const [a, b] = [lefts[index], lefts[index + 1]]
      const low = GROUND - index * this.height, high = low - this.height, middle = (low + high) / 2
      const [c, d] = [b + WIDTH, a + WIDTH]
      walls.setAttribute("d", `M${a} ${low}C${a} ${middle} ${b} ${middle} ${b} ${high}H${c}C${c} ${middle} ${d} ${middle} ${d} ${low}`)
      name.setAttribute("x", (a + c) / 2)
      floors += `M${b - 4} ${high}H${c + 4}`
    })
    this.floors.setAttribute("d", floors)
  }
}
