// Asks the server for a refresh, shows it, and asks again. The page holds no history, so it can join at any time.
const dashboard = (() => {
  const FASTEST = 200  // ms between refreshes
  const SLOW_PLOTS = 1000  // ms between refreshes of each of the other groups
  const MAX_ALARMS = 2
  const element = (id) => document.getElementById(id)
  const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms))
  const sheet = new URLSearchParams(location.search).get("sheet") ?? 1
  const outline = JSON.parse(element("frame").dataset.outline)
  const drawing = outline && new (outline.points ? Wireframe : Drawing)(element("drawing"), outline)
  const models = new Map()  // Bokeh's sources and ranges, by name
  const latest = {}  // each group's latest plots, to return to after a zoom
  const drawnAt = {parameters: 0, loops: 0, spectra: 0}
  const day = new Day(showRows)
  let paused = false, ended = false, zooms = 0

  async function ask(path, query) {
    const response = await fetch(`${path}?${new URLSearchParams({sheet, ...query})}`, {signal: AbortSignal.timeout(5000)})
    if (!response.ok) throw new Error(response.statusText)
    return response.json()
  }

  function model(name) {
    if (!models.has(name)) models.set(name, Bokeh.documents[0].get_model_by_name(name))
    return models.get(name)
  }

  function fill(name, columns) {
    const numbers = (values) => Float64Array.from(values, (value) => value ?? NaN)
    model(name).data = Object.fromEntries(Object.entries(columns).map(([key, values]) => [key, numbers(values)]))
  }

  function showPlots({sources, ranges, captions}) {
    for (const [name, columns] of Object.entries(sources)) fill(name, columns)
    for (const [name, [start, end]] of Object.entries(ranges)) model(name)?.setv({start, end})
    for (const [id, text] of Object.entries(captions)) element(id).textContent = text
  }

  function showTile(id, {value, detail, tone}) {
    const [, big, small] = element(id).children
    big.textContent = value
    small.textContent = small.title = detail
    element(id).className = tone
    if (id === "state") document.body.classList.toggle("stale", value === "STALE")
  }

  function showLevel(meter, {text, share, tone}) {
    meter.textContent = text
    meter.className = `level ${tone} ${share === null ? "" : "ranged"}`
    meter.style.setProperty("--share", `${100 * share}%`)
  }

  function showLine(id, text) {
    element(id).textContent = text
    element(id).hidden = !text
  }

  // Rebuilt only on a change, so that a reader keeps their place and selection.
  function showRows(id, rows, rowTag, cellTag) {
    const parent = element(id), text = JSON.stringify(rows)
    if (parent.shown === text) return
    parent.shown = text
    parent.replaceChildren(...rows.map((cells) => {
      const row = document.createElement(rowTag)
      for (const cell of cells) row.appendChild(document.createElement(cellTag)).textContent = cell
      if (id === "events") row.dataset.type = cells[1]
      return row
    }))
  }

  // A pause holds the plots and the sway. Status, alarms and events always go on.
  function show(refresh) {
    for (const [id, tile] of Object.entries(refresh.strip)) showTile(id, tile)
    showLine("notice", refresh.notice)
    if (!refresh.run) return
    ended = refresh.strip.state.value === "ENDED"
    showLine("verdict", refresh.verdict)
    const more = refresh.alarms.length - MAX_ALARMS
    const alarms = [...refresh.alarms.slice(0, MAX_ALARMS), ...(more > 0 ? [`${more} earlier`] : [])]
    showLine("alarm", alarms.length ? `⚠ CHANGE · ${alarms.join("  ·  ")}` : "")
    showLine("yield", refresh.yield)
    showLine("limit", refresh.limit)
    showLine("leader", refresh.leader && `(${refresh.leader})`)
    showRows("events", refresh.events, "li", "span")
    if (refresh.day) day.show(refresh.day, refresh.time)
    for (const [id, level] of Object.entries(refresh.levels)) showLevel(element(`${id}-level`), level)
    drawing?.colour(refresh.storeys, refresh.changed)
    if (paused) return
    drawing?.feed(refresh.sway)
    const shapes = element("shape")
    while (shapes.length <= refresh.sway.modes.length) shapes.add(new Option(`Mode ${shapes.length}`))
    showRows("modes", refresh.modes, "tr", "td")
    showRows("measured", refresh.measured, "tr", "td")
    element("measuring").textContent = refresh.measuring
    for (const [group, plots] of Object.entries(refresh.plots)) {
      if (!ended || JSON.stringify(plots) !== JSON.stringify(latest[group])) showPlots(plots)
      latest[group] = plots
      drawnAt[group] = performance.now()
    }
  }

  function showLost() {
    if (ended) return
    showTile("state", {value: "STALE", detail: "no contact; retrying", tone: "bad"})
    for (const id of ["latency", "health", "recording"]) showTile(id, {value: "unknown", detail: "", tone: "plain"})
  }

  // The signals, and the slow group that has waited longest, so that no one refresh has everything to draw.
  function due() {
    if (paused) return []
    const slow = Object.keys(drawnAt).filter((group) => group !== "signals").sort((a, b) => drawnAt[a] - drawnAt[b])[0]
    return performance.now() - drawnAt[slow] > SLOW_PLOTS ? ["signals", slow] : ["signals"]
  }

  async function refreshOnce() {
    const refresh = await ask("refresh", {groups: due(), window: element("window").value}).catch(() => null)
    if (!refresh) return showLost()
    if (refresh.run !== document.body.dataset.run) {
      if (!refresh.run) return showLost()  // a new server that has no run yet: keep the old one on view
      location.reload()
      return sleep(5000)
    }
    show(refresh)
  }

  async function follow() {
    while (document.querySelector("figure") && !window.Bokeh?.documents[0]?.is_idle) await sleep(50)
    for (;;) {
      const began = performance.now()
      await refreshOnce().catch((error) => { showLost(); console.error(error) })
      await Promise.race([new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve))), sleep(500)])
      // A slow machine refreshes less often, and keeps half of a core for the filter.
      const spent = performance.now() - began
      await sleep(Math.min(Math.max(FASTEST - spent, spent), 1000))
    }
  }

  function pause(on) {
    paused = on
    document.body.classList.toggle("paused", on)
    element("pause").textContent = on ? "Resume" : "Pause"
    if (!on) unzoom()
  }

  function unzoom() {
    zooms++
    element("unzoom").hidden = true
    Object.values(latest).forEach(showPlots)
  }

  // Zooming pauses, and fetches the finer detail that the server still has for that span.
  async function zoomed(group, start, end) {
    pause(true)
    element("unzoom").hidden = false
    if (group === "loops" || group === "spectra") return
    const zoom = ++zooms, margin = (end - start) / 10
    const finer = await ask("zoom", {groups: group, start: start - margin, end: end + margin}).catch(() => null)
    if (!finer || zoom !== zooms) return
    const inside = (columns) => columns.time.filter((time) => time >= start && time <= end).length
    for (const [name, columns] of Object.entries(finer.sources)) {
      if (inside(columns) > inside(model(name).data)) fill(name, columns)
    }
  }

  element("pause").onclick = () => pause(!paused)
  element("shape").onchange = () => drawing.show(element("shape").selectedIndex)
  element("unzoom").onclick = unzoom
  element("window").onchange = () => pause(false)
  let swayedAt = performance.now()
  setInterval(() => {
    const now = performance.now()
    if (!paused && !document.hidden) drawing?.advance((now - swayedAt) / 1000)
    swayedAt = now
  }, 33)
  follow()
  return {zoomed}
})()
