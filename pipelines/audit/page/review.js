// Text from the registers reaches the page only as text nodes, never as markup.
"use strict";

const SAME = "same person", ALONE = "no partner", UNSURE = "cannot tell", OPEN = "unanswered";
const LONG = 40;
const TITLES = { first: "Record", second: "Second review: record", settled: "Dispute" };

let progress = [];  // the answer to each record
let item = null;    // the record on show; null at the end
let found = null;   // the result of a search, shown in place of the candidates
let chosen = -1;
let busy = false;
let lastSeen = 1;   // where "back" leads from the end

const $ = (id) => document.getElementById(id);
const listed = () => (found ?? item)?.candidates ?? [];
const number = (value) => value.toLocaleString("en");

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

async function call(path, content) {
  const options = content && {
    method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(content),
  };
  const response = await fetch(path, options).catch(() => null);
  const reply = await response?.json().catch(() => null);
  if (response?.ok && reply) {
    progress = reply.progress ?? progress;
    return reply;
  }
  const cause = reply?.error ?? "popsize does not answer. Start the review again and open its new address";
  throw new Error(`${path === "answer" ? "Not saved: " : ""}${cause}.`);
}

// One action at a time: a key pressed while the page waits must not answer a record that nobody has seen.
async function act(action) {
  if (busy) return;
  busy = true;
  document.body.ariaBusy = "true";
  let failure = "";
  try {
    await action();
  } catch (error) {
    failure = error.message;
  }
  $("error").textContent = failure;
  $("error").hidden = !failure;
  render();
  busy = false;
  document.body.ariaBusy = "false";
}

async function open(place) {
  await saveNote();
  if (item) lastSeen = item.number;
  item = place >= 1 && place <= progress.length ? await call(`record/${place}`) : null;
  found = null;
  window.scrollTo(0, 0);
  chosen = listed().findIndex((candidate) => candidate.id === item.match_id);
  $("search").value = "";
  $("note").value = item?.note ?? "";
}

// The next record with this answer, going round to the start; 0 if there is none.
function following(answer) {
  const after = progress.indexOf(answer, item?.number ?? 0);
  return (after >= 0 ? after : progress.indexOf(answer)) + 1;
}

async function save(answer, match_id = null) {
  const note = $("note").value;
  await call("answer", { number: item.number, answer, match_id, note });
  Object.assign(item, { note }, answer && { answer, match_id });
}

async function saveNote() {
  if (item && $("note").value !== item.note) await save(null);
}

async function decide(answer) {
  if (!item) return;
  if (answer === SAME && chosen < 0) throw new Error("First choose a candidate, by its number or with ↓.");
  await save(answer, answer === SAME ? listed()[chosen].id : null);
  await open(progress.indexOf(OPEN, item.number) + 1);
}

async function withdraw() {
  if (!item || item.answer === OPEN) return;
  await save(OPEN);
  chosen = -1;
}

async function search() {
  const query = $("search").value.trim();
  found = query ? { query, ...(await call("search", { number: item.number, query })) } : null;
  chosen = -1;
  if (listed().length) $("search").blur();
}

function endSearch() {
  $("search").value = "";
  return found && search();
}

function choose(place) {
  if (place >= 0 && place < listed().length) chosen = place;
}

function cell(pieces, agrees) {
  const length = pieces.reduce((total, [text]) => total + text.length, 0);
  if (!length) return element("td", "blank", "missing");
  const parts = pieces.map(([text, differs]) => (differs ? element("mark", "", text) : text));
  const kind = [agrees && "agrees", length > LONG && "long"].filter(Boolean).join(" ");
  return element("td", kind, element("bdi", "", ...parts));
}

// The rows of one person, of which the first has the key.
function lines(person, key) {
  const rows = person.lines.map((line, place) => element("tr", "",
    element("td", "", place ? "" : key),
    ...line.cells.map((pieces, column) => cell(pieces, line.agrees[column])),
    element("td", "id", line.id, line.times > 1 ? ` and ${number(line.times - 1)} the same` : "")));
  if (person.hidden) {
    const rest = element("td", "blank", `and ${number(person.hidden)} more rows`);
    rest.colSpan = item.columns.length + 1;
    rows.push(element("tr", "", element("td", ""), rest));
  }
  return rows;
}

// What an earlier review said of a disputed record.
function opinion({ review, answer, match_id, note, rivals }) {
  const place = listed().findIndex((candidate) => candidate.id === match_id);
  const parts = [element("b", "", review === "first" ? "First review: " : "Second review: "), answer];
  if (match_id !== null) parts.push(" as ", place < 0 ? "" : element("kbd", "", String(place + 1)), ` ${match_id}`);
  if (rivals.length) parts.push(`, who is also given as the partner of ${rivals.join(", ")}`);
  if (note) parts.push(" ", element("q", "", note));
  return element("li", "", ...parts);
}

function caption() {
  const other = item.other_register, shown = listed().length;
  if (!found) return shown ? `Most like it in ${other}` : `Nothing in ${other} is like it. Try a search.`;
  let text = `Found in ${other} for “${found.query}”: ${number(found.total)}`;
  if (found.total > shown) text += `, of which these ${shown} are most like the record`;
  if (found.total < shown) text += `, and ${shown - found.total} with a near spelling`;
  return `${text}. Esc returns to the candidates.`;
}

function renderRecord() {
  const [ours, theirs] = [item.register, item.other_register].map((name) => element("span", "name", name));
  $("question").replaceChildren("Is this person from ", ours, " also in ", theirs, "?");
  $("given").hidden = item.answer === OPEN;
  $("given").textContent = `Your answer: ${item.answer}${item.match_id === null ? "" : ` as ${item.match_id}`}`;
  $("earlier").replaceChildren(...item.earlier.map(opinion));
  $("columns").replaceChildren(element("td", ""), ...[...item.columns, "id"].map((name) => element("th", "", name)));
  $("record").replaceChildren(...lines(item.record, ""));
  $("caption").colSpan = item.columns.length + 2;
  $("caption").textContent = caption();
  $("search-label").textContent = `Search all ${number(item.other_size)} records of ${item.other_register}`;
  for (const old of document.querySelectorAll(".candidate")) old.remove();
  const bodies = listed().map((candidate, place) => {
    const rows = lines(candidate, element("kbd", "", String(place + 1)));
    const body = element("tbody", place === chosen ? "candidate chosen" : "candidate", ...rows);
    body.ariaCurrent = String(place === chosen);
    // A click that ends a selection of text leaves it be, for copying.
    body.onclick = () => getSelection().isCollapsed && act(() => choose(place));
    return body;
  });
  $("people").append(...bodies);
  bodies[chosen]?.scrollIntoView({ block: "nearest" });
}

function render() {
  if (!progress.length) return;
  const count = (answer) => progress.filter((given) => given === answer).length;
  const total = progress.length, left = count(OPEN);
  $("title").textContent = item ? `${TITLES[item.review]} ${number(item.number)} of ${number(total)}` : "Clerical review";
  $("tally").textContent = `${number(total - left)} answered (${number(count(UNSURE))} cannot tell), ${number(left)} to go`;
  Object.assign($("bar"), { max: total, value: total - left });
  $("review").hidden = $("entries").hidden = !item;
  $("end").hidden = Boolean(item);
  $("end-title").textContent = left ? `End of the sample, with ${number(left)} unanswered` : "All records are answered";
  $("resume").hidden = !left;
  $("doubts").hidden = !count(UNSURE);
  $("same").disabled = !item || chosen < 0;
  $("alone").disabled = $("unsure").disabled = $("skip").disabled = !item;
  $("back").disabled = item?.number === 1;
  if (item) renderRecord();
}

const actions = {
  same: () => decide(SAME),
  alone: () => decide(ALONE),
  unsure: () => decide(UNSURE),
  back: () => item?.number !== 1 && open(item ? item.number - 1 : lastSeen),
  skip: () => item && open(item.number + 1),
  resume: () => open(following(OPEN)),
  doubts: () => open(following(UNSURE)),
};
const keys = {
  enter: actions.same, s: actions.same, n: actions.alone, c: actions.unsure, "?": actions.unsure,
  arrowleft: actions.back, b: actions.back, arrowright: actions.skip, u: actions.resume, x: withdraw,
  arrowdown: () => choose(chosen + 1), arrowup: () => choose(Math.max(chosen - 1, 0)), escape: endSearch,
};
const fields = { "/": $("search"), t: $("note") };

function typed(event) {
  if (event.isComposing || (event.key !== "Enter" && event.key !== "Escape")) return;
  event.preventDefault();
  const isSearch = event.target === $("search");
  if (!isSearch || event.key === "Escape") event.target.blur();
  act(!isSearch ? saveNote : event.key === "Enter" ? search : endSearch);
}

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target.tagName === "INPUT") return typed(event);
  const key = event.key.toLowerCase();
  if (key === "enter" && event.target.tagName === "BUTTON") return;
  const action = /^[1-9]$/.test(key) ? () => choose(key - 1) : keys[key];
  if (!action && !fields[key]) return;
  event.preventDefault();
  if (!action) fields[key].select();
  else if (!event.repeat || key.startsWith("arrow")) act(action);  // a key held down answers once
});

for (const [id, action] of Object.entries(actions)) {
  $(id).onclick = (event) => {
    $(id).blur();
    if (event.detail < 2 || !$(id).matches(".answer")) act(action);  // and so does a double click
  };
}
window.addEventListener("beforeunload", (event) => {
  if (item && $("note").value !== item.note) event.preventDefault();
});

act(async () => {
  await call("progress");
  lastSeen = progress.length;
  await actions.resume();
});
