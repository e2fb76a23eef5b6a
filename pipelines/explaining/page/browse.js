"use strict";
// A register's text enters the page only as text nodes, and leaves it only in the bodies of requests.

const $ = (id) => document.getElementById(id);
const LONG = 40; // characters, from which a cell may wrap
const LEAST_SHOWN = 0.005; // of a joint adjustment, in bits

let queue = Promise.resolve();
let waiting = 0;
let source = null; // the list in view: its route and request
let current = null; // the record in view

function make(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

function button(className, action, ...children) {
  const node = make("button", className, ...children);
  node.addEventListener("click", (event) => {
    event.stopPropagation();
    act(() => action(node));
  });
  return node;
}

// Actions run one after another, so that a slow answer never replaces a later one.
function act(action) {
  waiting += 1;
  document.body.setAttribute("aria-busy", "true");
  queue = queue
    .then(() => {
      $("error").hidden = true;
      return action();
    })
    .catch((error) => {
      $("error").textContent = error.message;
      $("error").hidden = false;
    })
    .finally(() => document.body.setAttribute("aria-busy", String(--waiting > 0)));
}

async function ask(route, content = {}) {
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(content) };
  const response = await fetch(route, request).catch(() => {
    throw new Error("The server has stopped. Run popsize browse again, and open the address that it prints.");
  });
  const answer = await response.json().catch(() => ({ error: `The server answered ${response.status}.` }));
  if (answer.error) throw new Error(answer.error);
  return answer;
}

const label = (record) => `${record.register}:${record.id}`;
const count = (number) => Math.round(number).toLocaleString("en");
const bits = (weight) => (weight < -0.005 ? "−" : "+") + Math.abs(weight).toFixed(2);
const opener = (record) => button("id", () => show(record), label(record));

function chance(probability) {
  if (probability === 0 || probability === 1) return String(probability);
  if (probability > 0.9999) return "> 0.9999";
  if (probability < 0.0001) return "< 0.0001";
  return probability.toFixed(probability >= 0.01 && probability <= 0.99 ? 3 : 4);
}

function valueCell(value) {
  if (value === null || value === "") return make("td", "faint", "missing");
  return make("td", String(value).length > LONG ? "long" : "", String(value));
}

// Records under their fields. `extras` are further columns, each a heading and a function of the record.
function recordTable(records, extras, choose) {
  const fields = [...new Set(records.flatMap((record) => Object.keys(record.values)))];
  const head = make("tr", "", ...["id", ...fields].map((name) => make("th", "", name)));
  head.append(...extras.map(([name]) => make("th", "number", name)));
  const lines = records.map((record) => {
    const cells = fields.map((name) => (name in record.values ? valueCell(record.values[name]) : make("td")));
    const line = make("tr", "", make("td", "", opener(record)), ...cells);
    line.append(...extras.map(([, content]) => make("td", "number", content(record))));
    if (choose && label(record) !== label(current)) {
      line.className = "choice";
      line.dataset.record = label(record);
      line.tabIndex = 0;
      line.addEventListener("click", () => act(() => choose(record)));
      line.addEventListener("keydown", (event) => event.key === "Enter" && event.target === line && line.click());
    }
    return line;
  });
  return make("div", "scroll", make("table", "", make("thead", "", head), make("tbody", "", ...lines)));
}

function figures(weighed) {
  return [
    ["", (record) => (record.linked ? make("span", "tag", "linked") : "")],
    ...(weighed ? [["weight", (record) => bits(record.weight)]] : []),
    ["probability", (record) => (record.probability ? chance(record.probability) : make("span", "faint", "not kept"))],
  ];
}

async function showList(route, request, meaning, pressed) {
  source = { route, request };
  $("items").replaceChildren();
  for (const filter of $("filters").children) filter.setAttribute("aria-pressed", String(filter === pressed));
  const total = await showMore();
  $("meaning").textContent = meaning ?? `${count(total)} ${total === 1 ? "record" : "records"} found.`;
  return total;
}

async function showMore() {
  const answer = await ask(source.route, { ...source.request, start: $("items").children.length });
  for (const { records, probability, on } of answer.items) {
    const lines = records.map((record) =>
      make("span", "", make("b", "", label(record)), " ", Object.values(record.values).filter(Boolean).join(", ")),
    );
    const figure = probability === undefined ? "" : chance(probability) + (records[1] ? "" : ` on ${on}`);
    const choose = async (chosen) => {
      await show(...records);
      for (const item of $("items").children) item.setAttribute("aria-current", String(item === chosen));
    };
    $("items").append(button("item", choose, make("span", "lines", ...lines), make("span", "faint", figure)));
  }
  $("more").hidden = $("items").children.length >= answer.count;
  return answer.count;
}

// A record, and why it is or is not linked to `other`: by default, its best candidate.
async function show(record, other) {
  const answer = await ask("record", { register: record.register, id: record.id });
  const choose = (candidate) => explain(label(candidate));
  current = answer.record;
  $("record-title").textContent = `Record ${label(current)}`;
  $("other").value = "";
  const joined = answer.rows.some((row) => row.probability < 1);
  $("rows").replaceChildren(
    make("h3", "", "The rows of this person"),
    recordTable(answer.rows, joined ? [["same person", (row) => chance(row.probability)]] : [], choose),
  );
  $("candidates").replaceChildren(
    ...answer.others.flatMap(({ register, partner, weighed, candidates }) => [
      make("h3", "", `Candidates in ${register} `, make("span", "", `chance of a partner there: ${chance(partner)}`)),
      candidates.length ? recordTable(candidates, figures(weighed), choose) : make("p", "note", "None."),
    ]),
  );
  $("welcome").hidden = $("pair").hidden = true;
  $("record").hidden = false;
  const best = answer.others.flatMap((each) => each.candidates.slice(0, 1));
  other ??= best.find((candidate) => candidate.linked) ?? best[0];
  if (other) await choose(other);
}

async function explain(other) {
  const pair = await ask("pair", { register: current.register, id: current.id, other });
  $("decision").textContent = pair.decision;
  $("decision").className = pair.linked ? "linked" : "";
  drawWaterfall(pair);
  $("legend").textContent = pair.weighed
    ? "Each bit doubles the odds of a match. At the dashed line, typical records with no rival have even odds."
    : "";
  $("notes").replaceChildren(...pair.notes.map((note) => make("p", "note", note)));
  const extras = [["for", (rival) => label(pair.records[rival.for])], ...figures(pair.weighed)];
  $("rivals").replaceChildren(...(pair.rivals.length ? [make("h3", "", "Rivals"), recordTable(pair.rivals, extras)] : []));
  for (const line of document.querySelectorAll("tr.choice")) {
    line.classList.toggle("chosen", line.dataset.record === label(pair.records[1]));
  }
  $("pair").hidden = false;
  $("pair").scrollIntoView({ block: "nearest" });
}

// The lines of the waterfall. Those that have a bar run `from` the total so far `to` the new one.
function stepsOf(pair) {
  const level = (entry) => {
    const frequency = entry.frequency ? make("span", "faint", ` (1 in ${count(1 / entry.frequency)})`) : "";
    return make("td", "", entry.level, frequency);
  };
  const wide = (className, text) => Object.assign(make("td", className, text), { colSpan: 3 });
  const written = (entry) =>
    entry.values.map((value, side) => {
      const cell = valueCell(value);
      if (entry.ids[side] !== pair.records[side].id) cell.append(make("span", "faint", ` (row ${entry.ids[side]})`));
      return cell;
    });
  const steps = [];
  let total = 0;
  const add = (kind, name, cells, weight) => steps.push({ kind, name, cells, from: total, to: (total += weight) });
  for (const entry of pair.fields) {
    if (entry.joint) {
      const cells = [wide("faint", entry.meaning)];
      if (pair.weighed && Math.abs(entry.weight) >= LEAST_SHOWN) add("joint", entry.field, cells, entry.weight);
    } else if (entry.parts.length) {
      steps.push({ kind: "", name: entry.field, cells: [...written(entry), make("td")] });
      for (const part of entry.parts) add("part", part.part, [...part.values.map(valueCell), level(part)], part.weight);
    } else {
      add("", entry.field, [...written(entry), level(entry)], entry.weight);
    }
  }
  const unkept = { true: "compared, and not kept", false: "never compared", null: "not kept" }[pair.compared];
  const whole = wide("", pair.probability ? `probability ${chance(pair.probability)}` : unkept);
  return pair.weighed ? [...steps, { kind: "total", name: "Weight", cells: [whole], from: 0, to: pair.weight }] : steps;
}

function drawWaterfall(pair) {
  const steps = stepsOf(pair);
  const reached = [0, pair.even_weight, ...steps.map((step) => step.to ?? 0)];
  const [low, high] = [Math.min(...reached), Math.max(...reached)];
  const percent = (weight) => 8 + (84 * (weight - low)) / (high - low || 1);
  const placed = (className, weight, ...children) => {
    const node = make("span", className, ...children);
    node.style.left = `${percent(weight)}%`;
    return node;
  };
  const head = make("tr", "", make("th", "", "field"), ...pair.records.map((record) => make("th", "", opener(record))));
  head.append(make("th", "", "level"));
  if (pair.weighed) {
    const marks = [placed("mark needed", pair.even_weight, pair.even_weight.toFixed(1))];
    if (Math.abs(percent(pair.even_weight) - percent(0)) > 8) marks.push(placed("mark", 0, "0"));
    head.append(make("th", "number", "bits"), make("th", "track", ...marks));
  }
  const lines = steps.map(({ kind, name, cells, from, to }) => {
    const line = make("tr", kind, make("td", "", name), ...cells);
    if (!pair.weighed) return line;
    const track = make("td", "track", placed("zero", 0), placed("even", pair.even_weight));
    if (to !== undefined) {
      const bar = placed(to < from ? "bar against" : "bar", Math.min(from, to));
      bar.style.width = `${Math.abs(percent(to) - percent(from))}%`;
      track.prepend(bar);
    }
    line.append(make("td", "number", to === undefined ? "" : bits(to - from)), track);
    return line;
  });
  $("waterfall").replaceChildren(make("thead", "", head), make("tbody", "", ...lines));
}

function onEnter(input, action) {
  input.addEventListener("keydown", (event) => {
    const text = input.value.trim();
    if (event.key === "Enter" && !event.isComposing && text) act(() => action(text));
  });
}

onEnter($("search"), async (query) => {
  if (await showList("search", { query })) $("items").firstChild.click();
});
onEnter($("other"), explain);
$("more").addEventListener("click", () => act(showMore));

act(async () => {
  const { registers, lists } = await ask("overview");
  $("sizes").textContent = registers
    .map(({ name, rows, people }) => `${name}: ${count(people)} people` + (rows > people ? ` in ${count(rows)} rows` : ""))
    .join(" · ");
  const filters = lists.map(({ key, title, meaning, count: size }) =>
    button("", (pressed) => showList("list", { key }, meaning, pressed), `${title} `, make("b", "", count(size))),
  );
  $("filters").replaceChildren(...filters);
  filters[Math.max(lists.findIndex((list) => list.count), 0)].click();
});
