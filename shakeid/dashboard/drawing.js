// A frame of storeys. `joints` gives each level's rotation from the floors' sways, if the joints turn.
class Drawing extends Playback {
  static GROUND = 212
  static TOP = 10
  static LEFT = 52
  static WIDTH = 110
  static REACH = 40  // how far the largest recent sway moves a floor

  constructor(svg, {heights, joints}) {
    super(svg, heights.map((_, index) => `x${index + 1}`))
    const {GROUND, TOP} = Drawing, count = heights.length, add = this.add.bind(this)
    this.heights = heights
    this.joints = joints
    this.height = (GROUND - TOP) / count
    const size = Math.min(24, this.height * 0.55), weight = Math.min(7, this.height / 4)
    this.storeys = Array.from({length: count}, (_, index) => {
      const middle = GROUND - (index + 0.5) * this.height
      const walls = add("path", {"fill-opacity": 0.22, "stroke-width": weight * 0.7})
      const name = add("text", {y: middle + size * 0.25, "font-size": size * 0.65, "text-anchor": "middle"})
      const label = add("text", {x: 318, y: middle + size * 0.25, "font-size": size, "text-anchor": "end"})
      const margin = add("text", {x: 318, y: middle + size, "font-size": size * 0.5, "text-anchor": "end", fill: "#52606D"})
      return {walls, name, label, margin}
    })
    this.floors = add("path", {stroke: "#1F2933", "stroke-width": weight, "stroke-linecap": "round", fill: "none"})
    add("rect", {x: 8, y: GROUND, width: 198, height: 9, fill: "#7B8794"})
    this.draw(new Array(count).fill(0), 1)
  }

  // Blue as at the start, through orange to vermilion at a 15 % loss, and purple for a gain.
  static shade(change) {
    if (change === null) return "#9AA0A6"
    const mix = (from, to, share) => `color-mix(in oklab, ${to} ${100 * Math.min(Math.max(share, 0), 1)}%, ${from})`
    if (change > 0) return mix("#0072B2", "#CC79A7", (change - 0.02) / 0.08)
    return change > -0.06 ? mix("#0072B2", "#E69F00", (-change - 0.02) / 0.04) : mix("#E69F00", "#D55E00", (-change - 0.06) / 0.09)
  }

  colour(storeys) {
    storeys.forEach(({change, label, margin, alarm}, index) => {
      const storey = this.storeys[index]
      storey.walls.style.fill = storey.walls.style.stroke = Drawing.shade(change)
      storey.walls.style.fillOpacity = alarm ? 0.55 : 0.18
      storey.name.textContent = `${alarm ? "⚠ " : ""}Storey ${index + 1}`
      storey.label.textContent = label
      storey.margin.textContent = margin
      storey.label.style.fontWeight = alarm ? 700 : 400
      storey.label.style.fill = alarm ? "#B84A00" : change === null ? "#7B8794" : "#1F2933"
      storey.label.dataset.alarm = alarm
    })
  }

  largest(displacements) {
    return Math.max(...displacements.map(Math.abs))
  }

  draw(displacements, peak) {
    const {GROUND, LEFT, WIDTH, REACH} = Drawing
    const sways = displacements.map((value) => (REACH * value) / peak), lefts = [0, ...sways].map((sway) => LEFT + sway)
    const turn = (level) => sways.reduce((sum, sway, floor) => sum + sway * (this.joints[level]?.[floor] ?? 0), 0)
    let floors = ""
    this.storeys.forEach(({walls, name}, index) => {
      // A column is a cubic with its joints' slopes at its ends, and the beam stays square to it.
      const [a, b] = [lefts[index], lefts[index + 1]], third = this.height / 3
      const [foot, head] = [index, index + 1].map((level) => (turn(level) * (this.heights[index] ?? 0)) / 3)
      const low = GROUND - index * this.height, high = low - this.height
      const [c, d] = [b + WIDTH, a + WIDTH], [lower, upper] = [low - third, high + third]
      const dip = (head / third) * (WIDTH / 3)
      const beam = `C${b + WIDTH / 3} ${high + dip} ${c - WIDTH / 3} ${high - dip} ${c} ${high}`
      walls.setAttribute("d", `M${a} ${low}C${a + foot} ${lower} ${b - head} ${upper} ${b} ${high}${beam}C${c - head} ${upper} ${d + foot} ${lower} ${d} ${low}`)
      name.setAttribute("x", (a + c) / 2)
      floors += `M${b - 4} ${high}H${b}${beam}h4`
    })
    this.floors.setAttribute("d", floors)
  }
}
