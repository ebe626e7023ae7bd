// Asks the service for news, and draws it. Names and messages only ever become text nodes.
"use strict";

const KINDS = ["watch", "parameters", "outputs", "inputs", "lumps", "sensors"];
const MOST_POINTS = 400;
let state = null, points = [], findings = null;

const find = (selector) => document.querySelector(selector);
const isNumber = Number.isFinite;

function element(name, className, ...children) {
  const made = document.createElement(name);
  made.className = className;
  made.append(...children);
  return made;
}

function shape(name, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.textContent = text;
  return made;
}

// With enough digits to show a tenth of `width`.
function rounded(value, width) {
  if (!isNumber(value)) return "–";
  const size = Math.abs(value), power = (x) => Math.floor(Math.log10(x));
  if (!(width > 1e-9 * size)) width = size / 100 || 1;
  if (size >= 1e6 || (size < 1e-3 && width < 1e-4)) {
    return value.toExponential(Math.min(Math.max(power(size) - power(width) + 1, 1), 6));
  }
  return value.toFixed(Math.min(Math.max(1 - power(width), 0), 6));
}

function timeText(seconds, isShort) {
  const { date, time } = state.line;
  if (!date) return `${+seconds.toPrecision(9)} s`;
  // On the logger's clock, whatever the browser's zone is.
  const text = new Date(Date.parse(date.slice(0, 19) + "Z") + 1000 * (seconds - time)).toISOString();
  if (!isShort) return text.slice(0, 19).replace("T", " ");
  return time - points[0].time > 43200 ? text.slice(5, 16).replace("T", " ") : text.slice(11, 19);
}

// A row is [time, estimate, lower, upper, reading, whether that was set aside].
function drawChart(svg, rows, limits) {
  rows = rows.filter((row) => row.slice(1, 4).every(isNumber));
  if (rows.length < 2) return;
  // A prior's wide band and a spike must not flatten the rest.
  const settled = rows.slice(Math.floor(rows.length / 4));
  const values = [
    ...rows.flatMap((row) => (row[5] ? [] : [row[4]])),
    ...(isNumber(rows[0][4]) || limits.length ? rows : settled).map((row) => row[1]),
    ...settled.flatMap((row) => [row[2], row[3]]),
    ...limits,
  ].filter(isNumber);
  const low = Math.min(...values), high = Math.max(...values), span = high - low || Math.abs(high) * 1e-3 || 1;
  const ticks = [low, high].map((value) => [value, rounded(value, span)]);
  const { width, height } = svg.getBoundingClientRect();
  const left = 8 + 6.5 * Math.max(...ticks.map(([, text]) => text.length)), top = 7, bottom = height - 22;
  const first = rows[0][0], last = rows.at(-1)[0];
  const x = (time) => (left + ((time - first) / (last - first)) * (width - left - 4)).toFixed(1);
  const y = (value) => Math.min(Math.max(bottom - ((value - low) / span) * (bottom - top), top - 3), bottom + 3);
  const along = (column, some = rows) => some.map((row) => `${x(row[0])},${y(row[column]).toFixed(1)}`);
  const level = (value, look) => shape("line", { class: look, x1: left, x2: width, y1: y(value), y2: y(value) });
  const read = rows.filter((row) => isNumber(row[4]));
  svg.append(
    ...ticks.flatMap(([value, text]) => [
      level(value, "rule"),
      shape("text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, text),
    ]),
    shape("text", { x: left, y: height - 3 }, timeText(first, true)),
    shape("text", { x: width, y: height - 3, "text-anchor": "end" }, timeText(last, true)),
    shape("polygon", { class: "band", points: [...along(2), ...along(3).reverse()].join(" ") }),
    shape("path", { class: "dots", d: along(4, read.filter((row) => !row[5])).map((at) => `M${at}h0`).join("") }),
    shape("polyline", { class: "line", points: along(1).join(" ") }),
    ...read.filter((row) => row[5]).map((row) => shape("circle", { class: "aside", cx: x(row[0]), cy: y(row[4]), r: 3 })),
    ...limits.map((limit) => level(limit, "limit")),
  );
}

function verdictOf({ lower, upper, above, below }) {
  if (!isNumber(above) && !isNumber(below)) return "";
  if (!isNumber(lower) || !isNumber(upper)) return element("span", "pill near", "unknown");
  const [most, least] = [above ?? Infinity, below ?? -Infinity];
  if (lower > most || upper < least) return element("span", "pill bad", "past its limit");
  if (upper > most || lower < least) return element("span", "pill near", "may be past its limit");
  return element("span", "pill good", "within its limit");
}

function unitOf(kind, name, now) {
  const units = kind === "sensors" ? state.sensor_units : state.units;
  return now.unit ?? (kind === "lumps" ? "°C" : Object.hasOwn(units, name) ? units[name] : "");
}

function cardOf(kind, name, now, rows) {
  const value = now.estimate ?? now.mean;
  const width = kind === "sensors" ? 0.1 : Math.min(now.upper - now.lower, Math.abs(value) / 20 || Infinity);
  const details = [];
  if (kind === "sensors") {
    const last = rows.findLast((row) => isNumber(row[4]));
    details.push(last ? `read ${rounded(last[4], width)} at ${timeText(last[0], true)}` : "no recent reading");
    if (state.held_out.includes(name)) details.push("held out");
  } else {
    details.push(`${rounded(now.lower, width)} to ${rounded(now.upper, width)}`);
    if (isNumber(now.above)) details.push(`upper limit ${now.above}`);
    if (isNumber(now.below)) details.push(`lower limit ${now.below}`);
  }
  return element(
    "div", "card",
    verdictOf(now),
    element("div", "label", name),
    element("div", "value", rounded(value, width), " ", element("span", "", unitOf(kind, name, now))),
    element("div", "detail", details.join(" · ")),
  );
}

function showKind(kind) {
  const named = Object.entries(state.line?.[kind] ?? {}), series = new Map();
  for (const point of points) {
    for (const [name, ...values] of point[kind]) {
      if (!series.has(name)) series.set(name, []);
      series.get(name).push([point.time, ...values]);
    }
  }
  // Every watch is shown. Of the other kinds, only the first few are charted.
  const shown = kind === "watch" || !series.size ? named.slice(0, 200) : named.filter(([name]) => series.has(name));
  const cards = shown.map(([name, now]) => cardOf(kind, name, now, series.get(name) ?? []));
  const rest = named.length - shown.length;
  const charts = cards.map((card) => card.appendChild(shape("svg", { "aria-hidden": true })));
  find(`#${kind}`).hidden = !named.length;
  find(`#${kind} .charts`).replaceChildren(...cards, rest ? element("p", "note", `${rest} more are in /estimate.`) : "");
  shown.forEach(([name, now], k) => drawChart(charts[k], series.get(name) ?? [], [now.above, now.below].filter(isNumber)));
}

function showWarnings() {
  const items = [
    ...state.health.faults.map((fault) => [fault]),
    ...(findings ?? []).map(({ text, remedy }) => [text, element("p", "", remedy)]),
  ];
  const setAside = state.set_aside.map(([name, reason, count]) => `${count} of ${name} (${reason})`);
  if (setAside.length) items.push([`Readings set aside since the service started: ${setAside.join(", ")}.`]);
  const otherwise = findings ? "The recent readings raise no warning." : "Nothing has been checked yet.";
  find("#warnings .verdict").className = `verdict ${items.length ? "poor" : findings ? "good" : ""}`;
  find("#warnings .verdict ul").replaceChildren(...(items.length ? items : [[otherwise]]).map((item) => element("li", "", ...item)));
  find("details").hidden = !state.notes.length;
  find("summary").textContent = `Notes on the source (${state.notes.length})`;
  find("details ul").replaceChildren(...state.notes.map((note) => element("li", "", note)));
}

function showStatus(text, look) {
  find("#status").textContent = text;
  find("#status").className = `pill ${look}`;
}

function show() {
  const { name, line, health } = state;
  document.title = `${name}: live`;
  find("#name").textContent = name;
  if (health.faults.length) showStatus("Not updating fully", "near");
  else showStatus(line ? "Live" : "Waiting for readings", line ? "good" : "");
  find("#when").textContent = line ? `${timeText(line.time)} · estimated ${Math.round(health.age)} s ago` : "";
  find("#counts").textContent = `${health.cycles.toLocaleString("en")} cycles · dropped: ` +
    ["late", "repeated", "malformed"].map((kind) => `${health[kind].toLocaleString("en")} ${kind}`).join(", ");
  KINDS.forEach(showKind);
  showWarnings();
}

async function ask(path) {
  // Relative, so that the page works behind a proxy; and without any user and password that its address holds.
  const response = await fetch(new URL(path, location.origin + location.pathname), { signal: AbortSignal.timeout(30000) });
  if (!response.ok) throw new Error(response.statusText);
  return response;
}

async function updateState() {
  try {
    const news = await (await ask(`page/state${points.length ? `?after=${points.at(-1).time}` : ""}`)).json();
    const isRestarted = state && news.started !== state.started;
    points = isRestarted ? [] : [...points, ...news.points].slice(-MOST_POINTS);
    if (isRestarted) findings = null;
    state = news;
  } catch {
    document.body.className = "stale";
    return showStatus("No answer from the service", "bad");
  }
  document.body.className = "";
  show();
}

async function updateField() {
  if (!state?.line || !state.has_field) return;
  const picture = await (await ask(`page/field${innerWidth < 720 ? "?narrow" : ""}`)).blob();
  if (!picture.size) return;
  const image = find("#field img"), earlier = image.src;
  image.src = URL.createObjectURL(picture);
  await image.decode();
  URL.revokeObjectURL(earlier);
  find("#field").hidden = false;
}

async function updateFindings() {
  if (state?.line) findings = await (await ask("page/warnings")).json();
}

async function repeat(update) {
  for (;;) {
    if (!document.hidden) await update();
    await new Promise((resume) => setTimeout(resume, 1000));
  }
}

// What these two miss, the status tells.
repeat(updateState);
repeat(() => updateField().catch(() => (find("#field").hidden = true)));
repeat(() => updateFindings().catch(() => (findings = null)));
