// A model with coordinates, as points and lines: from the front if it is plane, and otherwise from a corner above.
class Wireframe extends Playback {
  static BOX = {x: 160, y: 112, width: 250, height: 185}
  static REACH = 20  // how far the largest recent motion moves a point

  constructor(svg, {points, lines, sensors, motions}) {
    super(svg, Object.keys(motions))
    const {BOX} = Wireframe
    const plane = points.every((point) => point[1] === points[0][1])
    const [turn, tilt] = plane ? [0, 0] : [0.5, 0.38]
    const project = ([x, y, z]) => [
      x * Math.cos(turn) + y * Math.sin(turn),
      -z * Math.cos(tilt) - (y * Math.cos(turn) - x * Math.sin(turn)) * Math.sin(tilt),
    ]
    const flat = points.map(project)
    const [across, down] = [0, 1].map((axis) => flat.map((point) => point[axis])).map((v) => [Math.min(...v), Math.max(...v)])
    const size = 1 / (Math.max((across[1] - across[0]) / BOX.width, (down[1] - down[0]) / BOX.height) || 1)
    this.rest = flat.map(([x, y]) => [
      BOX.x + size * (x - (across[0] + across[1]) / 2), BOX.y + size * (y - (down[0] + down[1]) / 2),
    ])
    this.motions = Object.values(motions).map((own) => points.map((_, index) => project(own.slice(3 * index, 3 * index + 3))))

    this.add("path", {d: Wireframe.path(lines, this.rest), stroke: "#D9DEE3", fill: "none"})
    this.groups = [...new Set(lines.map((line) => line[2]))].reverse().map((parameter) => ({
      parameter,
      lines: lines.filter((line) => line[2] === parameter),
      path: this.add("path", {"stroke-width": 1.8, "stroke-linecap": "round", fill: "none"}),
    }))
    this.dots = lines.length ? [] : points.map((_, index) => [index, index])
    this.nodes = this.add("path", {stroke: "#1F2933", "stroke-width": points.length > 100 ? 2 : 5, "stroke-linecap": "round"})
    this.sensors = Object.entries(sensors).map(([name, index]) => {
      const dot = this.add("circle", {r: 3.2, fill: "#009E73", stroke: "#fff"})
      dot.appendChild(document.createElementNS(svg.namespaceURI, "title")).textContent = name
      return {dot, index}
    })
    for (const [label, direction] of plane ? [] : [["x", [1, 0, 0]], ["y", [0, 1, 0]]]) {
      const [x, y] = project(direction)
      this.add("path", {d: `M8 205l${20 * x} ${20 * y}`, stroke: "#52606D"})
      this.add("text", {x: 6 + 27 * x, y: 208 + 27 * y, "font-size": 11, fill: "#52606D"}).textContent = label
    }
    this.colour([], [])
    this.draw(this.names.map(() => 0), 1)
  }

  static path(lines, places) {
    const at = (index) => places[index].map((value) => value.toFixed(1)).join(" ")
    return lines.map(([a, b]) => `M${at(a)}L${at(b)}`).join("")
  }

  // A wall whose stiffness has changed turns vermilion.
  colour(_, changed) {
    for (const {parameter, path} of this.groups) {
      const alarm = changed.includes(parameter)
      path.style.stroke = parameter === null ? "#1F2933" : alarm ? "#D55E00" : "#0072B2"
      path.style.strokeWidth = alarm ? 3.2 : ""
      path.dataset.alarm = alarm
    }
  }

  moved(values) {
    return this.rest.map((_, index) => [0, 1].map((axis) => (
      values.reduce((sum, value, state) => sum + value * this.motions[state][index][axis], 0)
    )))
  }

  largest(values) {
    return Math.max(...this.moved(values).map((motion) => Math.hypot(...motion)))
  }

  draw(values, peak) {
    const gain = Wireframe.REACH / peak
    const places = this.moved(values).map(([x, y], index) => [this.rest[index][0] + gain * x, this.rest[index][1] + gain * y])
    for (const {lines, path} of this.groups) path.setAttribute("d", Wireframe.path(lines, places))
    this.nodes.setAttribute("d", Wireframe.path(this.dots, places))
    for (const {dot, index} of this.sensors) {
      dot.setAttribute("cx", places[index][0])
      dot.setAttribute("cy", places[index][1])
    }
  }
}
