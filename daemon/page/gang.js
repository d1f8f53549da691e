// The live picture of the CPUs, the memory budget and the queue.
import { byId, element, setText } from "./elements.js";

const SLICES = 200;
const HEIGHT = 20;
const USES = ["lent", "shared", "tenants"];

/** @type {Map<number, {canvas: HTMLCanvasElement, slices: number[][], drawn: string}>} */
const strips = new Map();
/** @type {?{time: number, generated: number, prefilled: number}} */
let before = null;

/** @param {number} bytes */
const sizeText = (bytes) =>
  bytes >= 2 ** 30 ? `${(bytes / 2 ** 30).toFixed(1)} GiB` : `${Math.round(bytes / 2 ** 20)} MiB`;

/** @param {number} cpu */
function stripOf(cpu) {
  if (!strips.has(cpu)) {
    const canvas = Object.assign(element("canvas", ""), { width: SLICES, height: HEIGHT, role: "img" });
    byId("cpus").append(element("span", "", `CPU ${cpu}`), canvas);
    strips.set(cpu, { canvas, slices: Array(SLICES).fill([0, 0, 0]), drawn: "" });
    byId("cpus").classList.toggle("many", strips.size > 8);
  }
  return strips.get(cpu);
}

/** @param {{cpu: number, lent: number[], shared: number[], tenants: number[]}[]} cpus */
function drawCpus(cpus) {
  const style = getComputedStyle(document.documentElement);
  const colours = USES.map((use) => style.getPropertyValue(`--${use}`));
  for (const row of cpus) {
    const strip = stripOf(row.cpu);
    const added = row.lent.map((_, slice) => USES.map((use) => row[use][slice]));
    strip.slices = [...strip.slices, ...added].slice(-SLICES);
    const picture = [colours, strip.slices].join();
    if (picture === strip.drawn) continue;
    strip.drawn = picture;
    const pen = strip.canvas.getContext("2d");
    pen.clearRect(0, 0, SLICES, HEIGHT);
    colours.forEach((colour, use) => {
      pen.fillStyle = colour;
      strip.slices.forEach((percents, x) => {
        const level = (count) =>
          Math.round((percents.slice(0, count).reduce((a, b) => a + b, 0) * HEIGHT) / 100);
        if (percents[use] > 0) pen.fillRect(x, HEIGHT - level(use + 1), 1, level(use + 1) - level(use));
      });
    });
    const mean = (use) => Math.round(row[use].reduce((a, b) => a + b, 0) / row[use].length);
    strip.canvas.ariaLabel =
      `CPU ${row.cpu}: ${mean("lent")}% lent, ${mean("shared")}% used without a loan, ` +
      `${mean("tenants")}% other programs`;
  }
}

/** @param {string} colour The name of a variable in page.css. */
function swatch(colour) {
  const made = element("i", "");
  made.style.background = `var(--${colour})`;
  return made;
}

/**
 * @param {HTMLElement} list
 * @param {{name: string, value: string, colour?: string}[]} rows
 * @returns {boolean} Whether they have changed.
 */
function drawRows(list, rows) {
  const picture = JSON.stringify(rows);
  if (list.picture === picture) return false;
  list.picture = picture;
  const item = ({ name, value, colour }) =>
    element("li", "", colour ? swatch(colour) : "", element("span", "name", name), element("span", "value", value));
  list.replaceChildren(...rows.map(item));
  return true;
}

/** @param {object} status As /status has it. */
function drawMemory(status) {
  const parts = status.models
    .filter(({ bytes }) => bytes > 0)
    .map(({ name, bytes }, index) => ({ name, bytes, colour: `model-${index % 3}` }));
  parts.push({ name: "Prefix cache", bytes: status.cache_bytes, colour: "cache" });
  const rest = parts.reduce((left, { bytes }) => left - bytes, status.memory_bytes);
  parts.push({ name: "Requests and the daemon", bytes: Math.max(rest, 0), colour: "rest" });
  const rows = parts.map(({ name, bytes, colour }) => ({ name, value: sizeText(bytes), colour }));
  const sum = `${sizeText(status.memory_bytes)} of a budget of ${sizeText(status.memory_limit)}`;
  if (!drawRows(byId("memory-parts"), rows) && byId("memory-sum").textContent === sum) return;
  setText(byId("memory-sum"), sum);
  const segment = ({ bytes, colour }) => {
    const made = swatch(colour);
    made.style.width = `${(100 * bytes) / status.memory_limit}%`;
    return made;
  };
  byId("memory-bar").replaceChildren(...parts.filter(({ bytes }) => bytes > 0).map(segment));
}

/** @param {object} model */
function workOf({ state, loaded_percent: percent, requests, prefill_left: left, picture_total: all, picture_left: unseen }) {
  if (state === "loading") return `loading, ${percent}%`;
  if (all > 0) return `looking at pictures, ${Math.floor((100 * (all - unseen)) / all)}%`;
  return `${requests} open${left > 0 ? `, ${left} tokens to read` : ""}`;
}

/** @param {object} status */
function drawQueue(status) {
  const counts = { Running: "running", Waiting: "queued", "Short of memory": "waiting_for_memory", Completed: "completed" };
  drawRows(byId("queue"), [
    ...Object.entries(counts).map(([name, key]) => ({ name, value: String(status[key]) })),
    ...status.models
      .filter(({ requests, state }) => requests > 0 || state === "loading")
      .map((model) => ({ name: model.name, value: workOf(model) })),
  ]);
  const now = { time: performance.now(), generated: status.generated, prefilled: status.prefilled };
  const rate = (key) =>
    before ? Math.max(Math.round((1000 * (now[key] - before[key])) / (now.time - before.time)), 0) : 0;
  const [written, read] = [rate("generated"), rate("prefilled")];
  setText(byId("speed"), written + read > 0 ? `${written} tokens/s written, ${read} read` : status.active ? "working" : "idle");
  before = now;
}

/** Forgets the past, after a time in which nobody watched. */
export function clearGang() {
  before = null;
  for (const strip of strips.values()) strip.slices = Array(SLICES).fill([0, 0, 0]);
}

/** @param {{cpus: object[], status: object}} activity As /activity has it. */
export function drawGang({ cpus, status }) {
  drawCpus(cpus);
  drawMemory(status);
  drawQueue(status);
  setText(byId("lender"), `Lender: ${status.lend} (${status.lend_reason})`);
}
