// The table of cases, to sort and to filter.

const PAGE = 15;

const SPELLINGS = { "==": "=", "≠": "!=", "<>": "!=", "≤": "<=", "=<": "<=", "≥": ">=", "=>": ">=" };

/** A comma is a decimal mark, and a typeset minus is a minus. */
const typedNumber = (text) => (text.trim() ? Number(text.replace(",", ".").replace(/[−–]/g, "-")) : NaN);

/** A test of a row, from what was typed above a column; none if that is no condition. */
function condition(column, typed) {
  const [, sign = "", rest] = typed.trim().match(/^(<>|[<>!=]=|=[<>]|[<>=≠≤≥])?\s*(.*)$/);
  const operator = SPELLINGS[sign] ?? sign;
  if (column.texts) {
    const wanted = (["=", "!="].includes(operator) ? rest : typed.trim()).toLowerCase();
    const passes = column.texts.map((text) => {
      const own = text.toLowerCase();
      return { "=": own === wanted, "!=": own !== wanted }[operator] ?? own.includes(wanted);
    });
    return (row) => passes[column.value(row)];
  }
  const ends = rest.split(/\.\.|…/).map(typedNumber);
  if (ends.some(Number.isNaN) || ends.length > (operator ? 1 : 2)) return null;
  const [low, high] = ends;
  const forms = (row) => [column.value(row), column.text(row), written(column.value(row))];
  const equal = (row) => forms(row).some((form) => parseFloat(form) === low);
  if (ends.length === 2) return (row) => low <= column.value(row) && column.value(row) <= high;
  return {
    "<": (row) => column.value(row) < low,
    "<=": (row) => column.value(row) <= low,
    ">": (row) => column.value(row) > low,
    ">=": (row) => column.value(row) >= low,
    "!=": (row) => !equal(row),
  }[operator] ?? equal;
}

class CaseTable {
  /** `choose(row, pointed)` is told whether the row was clicked, and not chosen by a key. */
  constructor(cases, choose) {
    Object.assign(this, { cases, choose, page: 0, sorted: null, sign: 1, chosen: null });
    this.columns = [...cases.keys, cases.status, ...cases.results];
    if (cases.message.texts.some(Boolean)) this.columns.push(cases.message);
    this.headers = this.columns.map((column) =>
      this.cell("th", column, element("button", { onclick: () => this.sort(column) }, column.name)),
    );
    this.filters = this.columns.map((column) =>
      element("input", { ariaLabel: `filter ${column.name}`, placeholder: "filter", oninput: () => this.update() }),
    );
    const inputs = this.filters.map((input, k) => this.cell("td", this.columns[k], input));
    byId("cases").tHead.append(element("tr", {}, ...this.headers), element("tr", {}, ...inputs));
    byId("earlier").onclick = () => this.show(this.page - 1);
    byId("later").onclick = () => this.show(this.page + 1);
    byId("rows-csv").onclick = () => saveCsv(fileName("cases"), caseLines(cases, this.rows, this.columns));
    this.update();
  }

  /** Its filters, its order and its page, for the address. */
  settings() {
    const filters = this.filters.map((input, k) => {
      const set = (text) => input.value === text || this.update((input.value = text));
      return [`filter.${this.columns[k].name}`, { get: () => input.value, set }];
    });
    const order = () => this.sorted && `${this.sign < 0 ? "-" : ""}${this.sorted.name}`;
    const setOrder = (text) => {
      this.sort(this.columns.find(({ name }) => name === text.replace(/^-/, "")), text[0] === "-" ? -1 : 1);
      return Boolean(this.sorted);
    };
    const setPage = (text) => /^[1-9]\d*$/.test(text) && (text - 1) * PAGE < this.rows.length && this.show(text - 1);
    return [
      ...filters,
      ["sort", { get: order, set: setOrder }],
      ["page", { get: () => this.page && `${this.page + 1}`, set: setPage }],
    ];
  }

  cell(tag, column, content) {
    return element(tag, { className: column.texts ? "" : "number" }, content);
  }

  sort(column, sign = this.sorted === column ? -this.sign : 1) {
    [this.sorted, this.sign] = [column, sign];
    const order = this.sign > 0 ? "ascending" : "descending";
    this.headers.forEach((header, k) => (header.ariaSort = this.columns[k] === column ? order : null));
    this.update();
  }

  only(column, typed) {
    this.filters.forEach((input, k) => (input.value = this.columns[k] === column ? typed : ""));
    this.update();
  }

  update() {
    this.rows = upTo(this.cases.count);
    this.refused = [];
    this.filters.forEach((input, k) => {
      const test = input.value.trim() ? condition(this.columns[k], input.value) : () => true;
      input.ariaInvalid = !test;
      if (test) this.rows = this.rows.filter(test);
      else this.refused.push(this.columns[k].name);
    });
    if (this.sorted) {
      const { texts, value } = this.sorted;
      const collator = new Intl.Collator("en", { numeric: true });
      const ranks = new Map(texts && [...texts].sort(collator.compare).map((text, k) => [text, k]));
      const rank = texts ? (row) => ranks.get(texts[value(row)]) : value;
      const absent = (row) => Number.isNaN(rank(row));
      this.rows.sort((a, b) => absent(a) - absent(b) || this.sign * (rank(a) - rank(b)) || 0);
    }
    this.show(0);
  }

  /** The lines stay in place, so that the one with the keyboard's focus keeps it. */
  mark(row) {
    this.chosen = row;
    for (const line of byId("cases").tBodies[0].rows) line.classList.toggle("chosen", line.row === row);
  }

  show(page) {
    this.page = page;
    const shown = this.rows.slice(page * PAGE, (page + 1) * PAGE);
    const line = (row) => {
      const cells = this.columns.map((column) => this.cell("td", column, column.text(row)));
      cells[this.columns.indexOf(this.cases.status)].className = this.cases.status.text(row);
      const onclick = () => this.choose(row, true);
      const onkeydown = (event) => {
        if (event.key === "Enter") this.choose(row, false);
      };
      return element("tr", { row, tabIndex: 0, onclick, onkeydown }, ...cells);
    };
    byId("cases").tBodies[0].replaceChildren(...shown.map(line));
    this.mark(this.chosen);
    const [count, all] = [this.rows.length, this.cases.count];
    const range = count ? `${page * PAGE + 1} to ${page * PAGE + shown.length} of ${count}` : "None";
    const refusal = this.refused.length ? ` No condition, and so ignored: ${this.refused.join(", ")}.` : "";
    const hasComma = this.filters.some((input, k) => !this.columns[k].texts && input.value.includes(","));
    const comma = hasComma ? " A comma is read as a decimal point." : "";
    byId("shown").textContent = `${range}${count < all ? `, filtered from ${all}` : ""}.${refusal}${comma}`;
    byId("earlier").disabled = page === 0;
    byId("later").disabled = (page + 1) * PAGE >= count;
  }
}
