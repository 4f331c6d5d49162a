// The controls, the day's table and the result. Only the page of the run's own dashboard has a token, and so controls.
class Day {
  constructor(showRows) {
    this.showRows = showRows
    this.element = (id) => document.getElementById(id)
    this.element("record").onsubmit = (event) => {
      event.preventDefault()
      this.send(this.recording ? "stop" : "start", this.recording ? null : "name")
    }
    this.element("remark").onsubmit = (event) => {
      event.preventDefault()
      this.send("note", "note")
    }
    this.element("baseline").onclick = () => {
      if (confirm("Treat the specimen's present state as healthy? Its next motion becomes the baseline, and the alarms are cleared. The day's table keeps its rows.")) this.send("baseline")
    }
  }

  // What was typed is cleared only once the run has it.
  async send(action, field) {
    const input = field && this.element(field)
    const response = await fetch("control", {
      method: "POST",
      headers: {"Content-Type": "application/json", "X-Shakeid-Token": document.body.dataset.token},
      body: JSON.stringify({action, text: input ? input.value : ""}),
      signal: AbortSignal.timeout(5000),
    }).catch(() => null)
    this.failure = response?.ok ? "" : "That did not reach the run. Try again, or use the keys in its terminal."
    if (response?.ok && input) input.value = ""
    if (this.failure) this.answer(this.failure, true)
  }

  answer(text, bad) {
    const answer = this.element("answer")
    answer.textContent = answer.title = text
    answer.className = bad ? "bad" : ""
  }

  show(day, now) {
    const element = this.element
    this.recording = day.recording
    element("controls").hidden = day.ended
    element("name").hidden = Boolean(day.recording)
    element("toggle").className = day.recording ? "on" : ""
    element("toggle").textContent = day.recording ? "■ Stop" : "● Start recording"
    element("recorded").textContent = day.recording ? `${day.recording}, ${Math.max(now - day.since, 0).toFixed(0)} s` : ""
    this.answer(this.failure || day.answer, this.failure || day.refused)

    const rows = [...day.rows, ...day.waiting.map((name) => ["", name, "analysing…"])]
    const table = element("runs").closest("div"), grown = rows.length > element("runs").children.length
    element("day").hidden = !rows.length
    this.showRows("headings", [day.headings], "tr", "th")
    this.showRows("runs", rows, "tr", "td")
    this.showRows("findings", day.findings.map((line) => [line]), "li", "span")
    if (grown) table.scrollTop = table.scrollHeight
    const planned = day.planned.slice(1)
    element("plan").hidden = !planned.length
    this.showRows("plan-headings", day.planned.slice(0, 1), "tr", "th")
    this.showRows("planned", planned, "tr", "td")
    this.showRows("names", planned.map(([name]) => [name]), "option", "span")
    element("result").hidden = !day.result.length
    this.showRows("outcome", day.result.map((line) => [line]), "p", "span")
    for (const name of ["day", "run"]) element(`${name}-report`).hidden = !day.reports.includes(name)
  }
}
