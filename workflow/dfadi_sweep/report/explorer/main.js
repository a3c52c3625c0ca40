// The controls. Their state is one chosen case, through which the curve runs.

const MOST_OPTIONS = 60; // a longer dimension gets a slider

function fill(select, texts) {
  select.replaceChildren(...texts.map((text) => element("option", {}, text)));
}

class Explorer {
  constructor(cases, solutions) {
    Object.assign(this, { cases, solutions, time: null });
    this.table = new CaseTable(cases, (row, pointed) => this.choose(row, pointed));
    this.pickers = cases.dimensions.map((dim) => this.picker(dim));
    this.hasCurve = cases.keys.length > 0 && cases.results.length > 0;
    byId("curve-part").hidden = byId("curve-controls").hidden = !this.hasCurve;
    if (this.hasCurve) this.offerCurves();
    byId("view").onchange = () => this.showSolution();
    byId("time").oninput = () => this.showSolution((this.time = byId("time").valueAsNumber));
    byId("nearest").onclick = () => this.choose(cases.nearest(this.row, solutions.rows));
    for (const link of document.querySelectorAll("a[data-row]"))
      link.onclick = () => this.choose(Number(link.dataset.row));
    for (const link of document.querySelectorAll("a[data-status]"))
      link.onclick = () => this.table.only(cases.status, link.dataset.status);
    for (const id of ["curve", "solution"]) plot(id, [], { name: "" }, { name: "" });
    this.choose(cases.nearest(cases.first, solutions.rows));
  }

  /** Adds the control of one dimension, and returns what sets it to a row. */
  picker(dim) {
    const text = (row) => (dim.counted ? this.cases.label(dim, row) : dim.keys[0].text(row));
    const slides = dim.size > MOST_OPTIONS;
    const control = slides ? element("input", { type: "range", max: dim.size - 1 }) : element("select");
    const [property, shown] = [slides ? "valueAsNumber" : "selectedIndex", element("output")];
    if (!slides) fill(control, upTo(dim.size).map((position) => text(position * dim.stride)));
    control.ariaLabel = dim.name;
    control.oninput = () => this.choose(dim.moved(this.row, control[property]));
    byId("pickers").append(element("label", {}, element("span", {}, dim.name), control, shown));
    return (row) => {
      control[property] = dim.position(row);
      shown.textContent = slides ? text(row) : "";
    };
  }

  offerCurves() {
    const { keys, results, dimensions, refining } = this.cases;
    fill(byId("result"), results.map((result) => result.name));
    fill(byId("axis"), keys.map((key) => key.name));
    fill(byId("across"), ["(one curve)", ...dimensions.map((dim) => dim.name)]);
    // The first axis is the longest with real numbers. It sets the resolution only if the first
    // result is a diagnostic, and not one that the study asked for.
    const merit = (key) =>
      (key.texts || (key.dim.counted && key === key.dim.keys[0]) ? 1e-6 : 1) *
      (refining.includes(key.dim.name) === results[0].asked ? 1e-3 : 1) *
      key.dim.size;
    byId("axis").selectedIndex = keys.indexOf(keys.reduce((a, b) => (merit(b) > merit(a) ? b : a)));
    const suitX = () => (byId("log-x").checked = Boolean(keys[byId("axis").selectedIndex].log));
    const suitY = () => {
      const { values, asked } = results[byId("result").selectedIndex];
      const known = values.filter(Number.isFinite);
      byId("log-y").checked = least(known) > 0 && largest(known) > (asked ? 1000 : 30) * least(known);
    };
    byId("axis").oninput = suitX;
    byId("result").oninput = suitY;
    byId("curve-controls").onchange = () => this.showCurve();
    suitX();
    suitY();
  }

  /** With `reveal`, the page scrolls up to the plots if much of them is off the screen. */
  choose(row, reveal = false) {
    const { cases } = this;
    this.table.mark((this.row = row));
    for (const set of this.pickers) set(row);
    const status = element("b", { className: cases.status.text(row) }, cases.status.text(row));
    const message = cases.message.text(row);
    byId("chosen").replaceChildren(cases.describe(row), " ", status, message && `: ${message}`);
    if (this.hasCurve) this.showCurve();
    this.showSolution();
    const { top, height } = byId("plots").getBoundingClientRect();
    if (reveal && top < -height / 4) byId("chosen").scrollIntoView();
  }

  showCurve() {
    const { cases, row } = this;
    const [result, key] = [cases.results[byId("result").selectedIndex], cases.keys[byId("axis").selectedIndex]];
    cases.dimensions.forEach((dim, k) => (byId("across").options[k + 1].disabled = dim === key.dim));
    if (byId("across").selectedOptions[0].disabled) byId("across").selectedIndex = 0;
    const across = cases.dimensions[byId("across").selectedIndex - 1];
    const [logX, logY] = [byId("log-x").checked, byId("log-y").checked];
    this.curve = { row, result, key, across, logX, logY };
    const notes = drawCurve(cases, this.curve);
    const value = `The chosen case has ${result.name} = ${result.text(row)}.`;
    byId("curve-notes").textContent = [result.text(row) && value, ...notes].join(" ");
  }

  showSolution() {
    const { solutions } = this;
    const views = solutions.byRow.get(this.row) ?? [];
    const kept = Math.min(Math.max(byId("view").selectedIndex, 0), views.length - 1);
    fill(byId("view"), views.map((view) => [view.state, ...view.axes].filter(Boolean).join(", ")));
    const view = views[(byId("view").selectedIndex = kept)];
    const frames = upTo(view?.frames ?? 0).map((k) => solutions.frame(view, k));
    Object.assign(this, { view, frames });
    byId("view").parentNode.hidden = views.length < 2;
    byId("time").parentNode.hidden = frames.length < 2;
    byId("solution").hidden = byId("solution-downloads").hidden = !view;
    byId("nearest").hidden = Boolean(view) || !solutions.rows.length;
    if (!view) {
      byId("solution-notes").textContent = "This page holds no solution of the chosen case.";
      return;
    }
    const index = Math.min(this.time ?? view.last, view.frames - 1);
    Object.assign(byId("time"), { max: view.frames - 1, value: index });
    byId("time-shown").textContent = written(frames[index].time);
    const notes = (view.axes.length === 1 ? drawLines : drawPlane)(view, frames, index);
    if (frames.some((frame) => !frame.values.length)) notes.push("Times after the blow-up are empty.");
    if (view.frames < view.outputs) notes.push(`These are ${view.frames} of ${view.outputs} output times.`);
    if (view.outputs === 2) notes.push("Only two times were stored. For more, list them as times: [...] under solver.");
    byId("solution-notes").textContent = notes.join(" ");
  }
}

async function start() {
  const parts = [inflate("plotly-data"), unpack("cases-data"), unpack("solutions-data")];
  const [library, cases, solutions] = await Promise.all(parts);
  document.head.append(element("script", {}, new TextDecoder().decode(library)));
  byId("explorer-body").hidden = false;
  const explorer = new Explorer(new Cases(cases), new Solutions(solutions));
  offerDownloads(explorer);
  keepInAddress(explorer);
  byId("explorer-state").remove();
}

start().catch((error) => {
  byId("explorer-state").textContent = `The explorer could not start in this browser: ${error}`;
  throw error;
});
