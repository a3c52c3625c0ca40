// Reading what packing.py wrote into the page, and writing numbers.
"use strict";

const byId = (id) => document.getElementById(id);
const upTo = (count) => Array.from({ length: count }, (_, k) => k);

/** Strings among the children become text, so a label is never read as markup. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

async function inflate(id) {
  const text = atob(byId(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function unpack(id) {
  const bytes = await inflate(id);
  const start = 4 + new DataView(bytes.buffer).getUint32(0, true);
  return JSON.parse(new TextDecoder().decode(bytes.subarray(4, start)), (_, item) => {
    if (!item?.width) return item;
    const { offset, count, width } = item;
    const own = new Uint8Array(count * width);
    for (let byte = 0; byte < width; byte++)
      for (let k = 0; k < count; k++) own[k * width + byte] = bytes[start + offset + byte * count + k];
    if (width === 8) return new Float64Array(own.buffer);
    const samples = new Int16Array(own.buffer);
    for (let k = 1; k < count; k++) samples[k] += samples[k - 1];
    return samples;
  });
}

function written(value, digits = 6) {
  if (Number.isNaN(value)) return "";
  if (!Number.isFinite(value) || (Number.isInteger(value) && Math.abs(value) < 1e7)) return `${value}`;
  const rounded = Number(value.toPrecision(digits));
  return Math.abs(rounded) < 1e-3 || Math.abs(rounded) >= 1e7 ? rounded.toExponential() : `${rounded}`;
}

/** A column has `name`, `value(row)` and `text(row)`. Rows are in C order over the dimensions. */
class Cases {
  constructor(content) {
    Object.assign(this, content);
    let stride = this.count;
    for (const dim of this.dimensions) {
      dim.stride = stride /= dim.size;
      dim.position = (row) => Math.floor(row / dim.stride) % dim.size;
      dim.moved = (row, position) => row + (position - dim.position(row)) * dim.stride;
      for (const key of dim.keys) Object.assign(this.asColumn(key, dim.position, 15), { dim });
    }
    for (const result of this.results) {
      this.asColumn(result, (row) => row, Math.min(this.digits, 6));
      if (result.errors) result.text = (row) => this.withError(result.values[row], result.errors[row]);
    }
    for (const name of ["status", "message"]) this.asColumn(this[name], (row) => row).name = name;
    this.keys = this.dimensions.flatMap((dim) => dim.keys);
  }

  asColumn(item, place, digits) {
    item.value = (row) => item.values[place(row)];
    item.text = (row) => item.texts?.[item.value(row)] ?? written(item.value(row), digits);
    return item;
  }

  withError(value, error) {
    if (!(Number.isFinite(value) && error > 0 && error < Infinity)) return written(value);
    const known = Math.floor(Math.log10(Math.abs(value) || error)) - Math.floor(Math.log10(error));
    const digits = Math.min(Math.max(known + 2, 3), this.digits, 12);
    return `${written(value, digits)} ± ${written(error, 2)}`;
  }

  /** As `n=64, steps=16`: a row's label in one dimension, or the parameters that it stands for. */
  label(dim, row) {
    const keys = dim.counted ? dim.keys.slice(dim.size > 10 ? 0 : 1, 4) : dim.keys.slice(0, 1);
    const text = (key) => (key.texts ? key.text(row) : written(key.value(row)));
    return keys.map((key) => `${key.name}=${text(key)}`).join(", ");
  }

  /** Of these rows, by their places in each dimension. */
  nearest(row, rows) {
    const apart = (own) =>
      this.dimensions.reduce((sum, dim) => sum + Math.abs(dim.position(own) - dim.position(row)) / dim.size, 0);
    return rows.length ? rows.reduce((best, own) => (apart(own) < apart(best) ? own : best)) : row;
  }

  describe(row, dimensions = this.dimensions) {
    return dimensions.map((dim) => this.label(dim, row)).join(", ");
  }
}

class Solutions {
  constructor(content) {
    Object.assign(this, content);
    const kinds = this.kinds.texts.map((text) => JSON.parse(text));
    this.byRow = new Map();
    this.starts = new Float64Array(this.time.length + 1);
    for (let k = 0; k < this.time.length; k++)
      this.starts[k + 1] = this.starts[k] + this.nx[k] * (this.ny[k] || 1);
    let first = 0;
    this.rows.forEach((row, k) => {
      const view = { ...kinds[this.kinds.values[k]], first };
      this.byRow.set(row, [...(this.byRow.get(row) ?? []), view]);
      first += view.frames;
    });
  }

  /** One time of a view. The end of each range is stored as its length. */
  frame(view, index) {
    const k = view.first + index;
    const points = (start, length, count) => upTo(count).map((i) => start + (length * i) / (count - 1));
    const samples = this.samples.subarray(this.starts[k], this.starts[k + 1]);
    return {
      time: this.time[k],
      x: points(this.x0[k], this.x1[k], this.nx[k]),
      y: points(this.y0[k], this.y1[k], this.ny[k]),
      values: Array.from(samples, (level) => this.least[k] + (this.largest[k] * level) / this.levels),
    };
  }
}
