// What a reader takes away: rows as CSV, and a plot as a picture.

/** A file's name, from the study's name and these parts. */
function fileName(...parts) {
  const whole = [byId("explorer-body").dataset.study, ...parts].filter(Boolean).join("_");
  return whole.replaceAll(", ", "_").replace(/[^\p{L}\p{N}_.=+-]+/gu, "-").slice(0, 120);
}

/** A spreadsheet would run text that starts like a formula, so such text gets an apostrophe. */
function csvCell(value) {
  if (typeof value === "number") return Number.isNaN(value) ? "" : `${value}`.replace("Infinity", "inf");
  const text = /^\s*[=+\-@]/.test(value) && Number.isNaN(Number(value)) ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function saveCsv(name, lines) {
  const text = lines.map((line) => `${line.map(csvCell).join(",")}\n`).join("");
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  element("a", { href, download: `${name}.csv` }).click();
}

/** These rows and columns, with all the digits that the page holds. An error follows its value. */
function caseLines(cases, rows, columns) {
  const rounded = (value, digits) => (digits < 15 && value % 1 ? Number(value.toPrecision(digits)) : value);
  const fields = columns.flatMap(({ name, texts, text, value, errors, dim }) => [
    [name, texts ? text : (row) => (dim ? value(row) : rounded(value(row), cases.digits))],
    ...(errors ? [[`${name}_error`, (row) => rounded(errors[row], 2)]] : []),
  ]);
  return [fields.map(([name]) => name), ...rows.map((row) => fields.map(([, cell]) => cell(row)))];
}

/** One line for each point of these frames of a view. A steady state has no column of times. */
function solutionLines(view, frames) {
  const point = ({ time, x, y }, k) => [time, x[k % x.length], ...(y.length ? [y[Math.floor(k / x.length)]] : [])];
  const lines = frames.flatMap((frame) =>
    frame.values.map((value, k) => [...point(frame, k), value].map((own) => Number(own.toPrecision(6)))),
  );
  const start = Number.isNaN(frames[0].time) ? 1 : 0;
  return [["time", ...view.axes, view.quantity], ...lines].map((line) => line.slice(start));
}

/** The plot as it is shown, below the study's title and the lines of a caption. */
function savePicture(id, name, caption) {
  const { data, layout } = byId(id);
  const lines = [document.title, ...caption].filter(Boolean).map((line) => wrapped(line.slice(0, 400), 100));
  const text = lines.join("<br>");
  const t = 30 + 17 * text.split("<br>").length;
  const title = { text, font: { size: 13 }, x: 0.01, y: 1, yanchor: "top", pad: { t: 22 } };
  const figure = { data, layout: { ...layout, title, margin: { ...layout.margin, t } } };
  return Plotly.downloadImage(figure, { filename: name, format: "png", width: 800, height: 450 + t, scale: 2 });
}

function offerDownloads(explorer) {
  const { cases } = explorer;
  const held = () => {
    const { key, across } = explorer.curve;
    return cases.describe(explorer.row, cases.dimensions.filter((dim) => dim !== key.dim && dim !== across));
  };
  const curveName = () => fileName(explorer.curve.result.name, "against", explorer.curve.key.name, held());
  byId("curve-csv").onclick = () => {
    const rows = byId("curve").data.flatMap((trace) => trace.customdata ?? []);
    saveCsv(curveName(), caseLines(cases, rows, [...cases.keys, cases.status, explorer.curve.result]));
  };
  byId("curve-picture").onclick = () => {
    const caption = [held() && `At ${held()}`, `Ringed: ${cases.describe(explorer.row)}`, byId("curve-notes").textContent];
    savePicture("curve", curveName(), caption);
  };
  const when = () => byId("time-shown").textContent && `t=${byId("time-shown").textContent}`;
  const solutionName = (...more) => fileName(explorer.view.quantity, ...[explorer.view.state].filter(Boolean), ...explorer.view.axes, cases.describe(explorer.row), ...more);
  byId("solution-csv").onclick = () => saveCsv(solutionName("preview"), solutionLines(explorer.view, explorer.frames));
  byId("solution-picture").onclick = () => {
    const what = [explorer.view.quantity, when()].filter(Boolean).join(" at ");
    savePicture("solution", solutionName(when()), [byId("chosen").textContent, what]);
  };
}
