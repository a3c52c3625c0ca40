// The view, kept in the page's address as in #explorer&result=at_spot&case.n=64.

/**
 * `settings` maps a name to `get()`, which returns its text, and `set(text)`, which returns false
 * if the page has no such choice. They are set in their order.
 */
class Address {
  constructor(settings) {
    this.settings = settings;
    addEventListener("hashchange", () => this.restore() || this.save(this.read().section));
  }

  read() {
    const [section, ...rest] = location.hash.slice(1).split("&");
    return { section, given: new URLSearchParams(rest.join("&")) };
  }

  save(section = "explorer") {
    const pairs = [...this.settings].map(([name, { get }]) => [name, get()]).filter(([, text]) => text);
    const hash = `#${section}&${new URLSearchParams(pairs)}`;
    if (hash !== location.hash) history.replaceState(null, "", hash);
  }

  /** Returns whether the address holds a view. */
  restore() {
    const { section, given } = this.read();
    if (!given.size) return false;
    const lacking = new Set(given.keys());
    for (const [name, { set }] of this.settings) if (set(given.get(name) ?? "") !== false) lacking.delete(name);
    const named = [...lacking].map((name) => `${name}=${given.get(name)}`).join(", ");
    byId("address-notes").textContent = named && `The address asks for what this page lacks: ${named}.`;
    byId(section)?.scrollIntoView();
    return true;
  }
}

/** A setting that is the text of the chosen option. Choices go by name, so they outlast a wider sweep. */
function optionSetting(select, changed) {
  const set = (text) => {
    const index = [...select.options].findIndex((option) => option.textContent === text);
    if (index < 0) return false;
    select.selectedIndex = index;
    changed();
  };
  return { get: () => select.selectedOptions[0]?.textContent, set };
}

/** A setting that is the ranges to which the reader has zoomed a plot. */
function zoomSetting(id) {
  const get = () => {
    const { layout, zoomed } = byId(id);
    return zoomed && [...layout.xaxis.range, ...layout.yaxis.range].join("_");
  };
  const set = (text) => {
    const ends = text.split("_").map(Number);
    if (ends.length !== 4 || !ends.every(Number.isFinite) || !byId(id).layout) return false;
    Plotly.relayout(id, { "xaxis.range": ends.slice(0, 2), "yaxis.range": ends.slice(2) });
    byId(id).zoomed = true;
  };
  return { get, set };
}

/** What makes the view, as the address holds it. */
function viewSettings(explorer) {
  const ofCase = explorer.cases.dimensions.map((dim) => {
    const { text } = dim.keys[0];
    const set = (label) => {
      const row = upTo(dim.size).map((k) => dim.moved(explorer.row, k)).find((own) => text(own) === label);
      return row !== undefined && (row === explorer.row || explorer.choose(row));
    };
    return [`case.${dim.name}`, { get: () => text(explorer.row), set }];
  });
  const ofCurve = ["result", "axis", "across"].map((id) => [id, optionSetting(byId(id), () => explorer.showCurve())]);
  const setLog = (text) => {
    for (const axis of "xy") byId(`log-${axis}`).checked = text.includes(axis);
    explorer.showCurve();
  };
  const log = () => [..."xy"].filter((axis) => byId(`log-${axis}`).checked).join("");
  const setTime = (text) => {
    const index = explorer.frames.findIndex((frame) => written(frame.time) === text);
    explorer.time = index < 0 ? null : index;
    explorer.showSolution();
    return index >= 0;
  };
  const plane = optionSetting(byId("view"), () => explorer.showSolution());
  return [
    ...ofCase,
    ...(explorer.hasCurve ? [...ofCurve, ["log", { get: log, set: setLog }]] : []),
    ["plane", { ...plane, get: () => byId("view").length > 1 && plane.get() }],
    ["time", { get: () => explorer.time !== null && explorer.view && byId("time-shown").textContent, set: setTime }],
    ...explorer.table.settings(),
    ...["curve", "solution"].map((id) => [`zoom.${id}`, zoomSetting(id)]),
  ];
}

function keepInAddress(explorer) {
  const address = new Address(new Map(viewSettings(explorer)));
  // A slider is saved when it is let go, since browsers limit how often the address may change.
  const save = ({ type, target }) => (type === "input" && target.type === "range") || address.save();
  for (const type of ["input", "change", "click", "keyup"]) byId("explorer-body").addEventListener(type, save);
  if (explorer.hasCurve) byId("curve").on("plotly_click", ({ points }) => {
    explorer.choose(points[0].customdata);
    address.save();
  });
  for (const graph of [byId("curve"), byId("solution")])
    graph.on("plotly_relayout", (changes) => {
      const keys = Object.keys(changes).filter((key) => key.includes("range"));
      if (!keys.length) return;
      graph.zoomed = !keys.some((key) => key.endsWith("autorange"));
      address.save(address.read().section || undefined);
    });
  address.restore();
}
