// The explorer's two plots: a result along an axis, and the solution of the chosen case.

const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333"];
const RAMP = [[68, 1, 84], [62, 74, 137], [38, 130, 142], [53, 183, 121], [189, 223, 38]];
const MOST_CURVES = 100;
const BY_TOUCH = matchMedia("(pointer: coarse)").matches; // A swipe must then scroll the page, and not zoom.

/** Plotly reads a few tags in any text, so labels go to it as entities. */
const inert = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const wrapped = (text, width) =>
  (text.match(RegExp(`.{1,${width}}(?: |$)|.{1,${width}}`, "gmu")) ?? []).map(inert).join("<br>");
const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
const largest = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);

function shade(share) {
  const place = share * (RAMP.length - 1);
  const k = Math.min(Math.floor(place), RAMP.length - 2);
  return `rgb(${RAMP[k].map((part, i) => Math.round(part + (RAMP[k + 1][i] - part) * (place - k)))})`;
}

/** For ticks. If two would read the same, they get their numbers in the list of choices. */
function shortened(texts) {
  const cut = texts.map((text) => (text.length > 24 ? `${text.slice(0, 11)}…${text.slice(-12)}` : text));
  return cut.map((text, k) => inert(new Set(cut).size < cut.length ? `(${k + 1}) ${text}` : text));
}

function plot(id, traces, x, y, more = {}) {
  const axis = ({ name, ...rest }) => ({
    title: { text: inert(name), standoff: 6 },
    automargin: true,
    exponentformat: "e",
    ticklabeloverflow: "allow",
    minorloglabels: "complete",
    zeroline: false,
    showline: true,
    ...rest,
  });
  const layout = {
    xaxis: axis(x),
    yaxis: axis(y),
    margin: { l: 50, r: 12, t: 28, b: 40 },
    font: { family: "system-ui, sans-serif", size: 12 },
    legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom", xref: "container", maxheight: 0.3 },
    hovermode: "closest",
    dragmode: BY_TOUCH ? false : "zoom",
    ...more,
  };
  const tools = BY_TOUCH ? { displayModeBar: false } : { modeBarButtons: [["zoom2d", "pan2d", "autoScale2d"]] };
  byId(id).zoomed = false;
  return Plotly.react(id, traces, layout, { responsive: true, displaylogo: false, ...tools });
}

/** Colours for curves at these values: a legend names a few, and a colour bar many. */
function colouring(name, values, ordered, log) {
  if (values.length <= COLOURS.length)
    return { of: (k) => (ordered && values.length > 5 ? shade(k / (values.length - 1)) : COLOURS[k]) };
  const places = log ? values.map(Math.log10) : values;
  const [cmin, cmax] = [least(places), largest(places)];
  const of = (k) => shade((places[k] - cmin) / (cmax - cmin) || 0);
  if (!ordered) return { of };
  const tickvals = [cmin, (cmin + cmax) / 2, cmax];
  const ticktext = tickvals.map((place) => written(log ? 10 ** place : place, 3));
  const colorbar = { title: { text: inert(name) }, thickness: 10, outlinewidth: 0, tickvals, ticktext };
  const colorscale = upTo(RAMP.length).map((k) => [k / (RAMP.length - 1), `rgb(${RAMP[k]})`]);
  const marker = { color: [cmin], cmin, cmax, colorscale, colorbar, showscale: true };
  return { of, bar: { x: [null], y: [null], mode: "markers", marker, showlegend: false } };
}

/** Whether the other parameters of its dimension all follow `key`, so that a line means something. */
function leads(key, rows) {
  const follows = (other) => {
    const changes = rows.slice(1).map((row, k) => other.value(row) - other.value(rows[k]));
    return other === key ? !changes.includes(0) : least(changes) * largest(changes) >= 0;
  };
  const others = key.dim.keys.slice(1).filter((other) => !other.texts);
  return !key.texts && (!key.dim.counted || others.every(follows));
}

/** Draws `result` against `key` through the chosen row. Returns sentences on what it leaves out. */
function drawCurve(cases, { row, result, key, across, logX, logY }) {
  const notes = [];
  const count = Math.min(across?.size ?? 1, MOST_CURVES, Math.ceil(30000 / key.dim.size));
  const starts = upTo(count).map((k) =>
    across ? across.moved(row, Math.round((k * (across.size - 1)) / (count - 1)) || 0) : row,
  );
  if (across && count < across.size) notes.push(`These are ${count} of ${across.size} curves.`);
  const [by] = across?.keys ?? [];
  const colours = colouring(by?.name, starts.map((own) => by?.value(own)), by && !by.texts, by?.log);
  const hidden = new Map();
  const height = (own) => {
    const [status, value] = [cases.status.text(own), result.value(own)];
    let cause = ["ok", "doubtful"].includes(status) ? "" : status;
    if (!cause && !Number.isFinite(value)) cause = "without a value";
    if (!cause && ((logY && value <= 0) || (logX && key.value(own) <= 0))) cause = "zero or negative";
    if (cause) hidden.set(cause, (hidden.get(cause) ?? 0) + 1);
    return cause ? null : value;
  };
  let chosen = null;
  const traces = starts.map((start, k) => {
    const rows = upTo(key.dim.size).map((position) => key.dim.moved(start, position));
    rows.sort((a, b) => key.value(a) - key.value(b));
    const [color, y] = [colours.of(k), rows.map(height)];
    const size = rows.length * count > 400 ? 3 : 7;
    const symbol = rows.map((own) => (cases.status.text(own) === "doubtful" ? "circle-open" : "circle"));
    const array = result.errors && rows.map((own) => result.errors[own]);
    chosen ??= y[rows.indexOf(row)];
    return {
      x: rows.map(key.value),
      y,
      customdata: rows,
      name: across ? wrapped(cases.label(across, start).slice(0, 120), 40) : "",
      showlegend: Boolean(across) && !colours.bar,
      mode: leads(key, rows) ? "lines+markers" : "markers",
      line: { color, width: 1.5 },
      marker: { color, size, symbol },
      error_y: { array, visible: Boolean(array) && size > 3, color, thickness: 1, width: 3 },
      hovertext: rows.map((own) => `${inert(cases.label(key.dim, own))}<br>${result.text(own)}`),
      hoverinfo: across ? "text+name" : "text",
    };
  });
  if (result.errors && key.dim.size * count > 400) notes.push("Point at a case for its error.");
  if (traces.some((trace) => trace.marker.symbol.includes("circle-open")))
    notes.push("Hollow points are doubtful.");
  if (hidden.size) notes.push(`Not drawn: ${[...hidden].map(([why, n]) => `${n} ${why}`).join(", ")}.`);
  const marker = { symbol: "circle-open", size: 16, color: "#1c2330" };
  traces.push({ x: [key.value(row)], y: [chosen], mode: "markers", marker, showlegend: false, hoverinfo: "skip" });
  if (colours.bar) traces.push(colours.bar);
  const x = { name: key.name, type: logX && !key.texts ? "log" : "linear" };
  const tickvals = [...new Set(key.values)];
  if (key.texts && tickvals.length <= 30) Object.assign(x, { tickvals, ticktext: shortened(key.texts) });
  else if (tickvals.length <= 6) Object.assign(x, { tickvals, ticktext: tickvals.map((v) => written(v, 4)) });
  const y = { name: result.name, type: logY ? "log" : "linear" };
  const heights = traces.flatMap((trace) => trace.y).filter((value) => value !== null);
  const [top, size] = [largest(heights), Math.abs(largest(heights))];
  if (!logY && top - least(heights) < 1e-11 * size) y.range = [top - size / 10, top + size / 10]; // round-off
  plot("curve", traces, x, y);
  return notes;
}

/** One time of a view with one axis, with its other times faint. Returns sentences on what it leaves out. */
function drawLines(view, frames, index) {
  const colours = colouring("t", frames.map((frame) => frame.time), true, false);
  const traces = frames.map((frame, k) => ({
    x: frame.x,
    y: frame.values,
    mode: "lines",
    name: `t=${written(frame.time)}`,
    showlegend: !colours.bar && !Number.isNaN(frame.time),
    line: { color: colours.of(k), width: k === index ? 2.6 : 1.2 },
    opacity: k === index ? 1 : 0.4,
    hovertemplate: Number.isNaN(frame.time) ? "%{x:.4g}, %{y:.3g}<extra></extra>" : "%{x:.4g}, %{y:.3g}",
  }));
  const later = frames.slice(1).flatMap((frame) => frame.values);
  const top = largest(later);
  const dwarfs = index > 0 && view.quantity === "density" && top > 0 && largest(frames[0].values) > 4 * top;
  const y = { name: view.quantity, ...(dwarfs && { range: [least(later) - 0.05 * top, 1.3 * top] }) };
  plot("solution", colours.bar ? [...traces, colours.bar] : traces, { name: view.axes[0] }, y);
  return dwarfs ? ["The start is cut off at the top."] : [];
}

/** One time of a view with two axes, on a range that holds all its times. */
function drawPlane(view, frames, index) {
  const { x, y, values } = frames[index];
  const z = y.map((_, j) => values.slice(j * x.length, (j + 1) * x.length));
  const colorbar = { thickness: 10, outlinewidth: 0, exponentformat: "e" };
  const hovertemplate = "%{x:.4g}, %{y:.4g}: %{z:.3g}<extra></extra>";
  const trace = { type: "heatmap", x, y, z, zsmooth: "best", colorscale: "Viridis", colorbar, hovertemplate };
  const [across, up] = ["x", "y"].map((key, k) => {
    const all = frames.flatMap((frame) => frame[key]);
    return { name: view.axes[k], range: [least(all), largest(all)], showgrid: false };
  });
  const title = { text: inert(view.quantity), font: { size: 12 }, x: 0.02, y: 0.98 };
  plot("solution", [trace], across, up, { plot_bgcolor: shade(0), title });
  return [];
}
