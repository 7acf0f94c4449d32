// The list of live calls, and what the forms and keys do.

const POLL_MS = 1000;
const MOST_CALLS = 200;
const MOST_TOKENS = 500;

/** By Call-ID, oldest first. */
const calls = new Map();
/** The node's process, and the last of its lines that has been seen. */
let seen = { run: undefined, line: 0 };

async function poll() {
  try {
    take(await ask(`state?after=${seen.line}`));
  } catch (error) {
    if (error.status === 401) return askForToken();
    showHealth("invalid", error.status ? error.message : "The node does not answer");
  }
  setTimeout(poll, POLL_MS);
}

function take(state) {
  [byId("login").hidden, byId("main").hidden] = [true, false];
  const hasRestarted = state.run !== seen.run && seen.line > 0;
  seen = { run: state.run, line: hasRestarted ? 0 : seen.line };
  if (!byId("pause").checked && !hasRestarted) state.lines.forEach(addLine);
  if (state.degraded.length > 0) showHealth("indeterminate", `Degraded: ${state.degraded.join(", ")}`);
  else showHealth("valid", "Running");
  fill(byId("active"), [`Calls in progress: ${state.active}`]);
  drawTraffic(state.samples);
  drawWitnesses(state.witnesses);
  applyFilter();
}

function showHealth(kind, text) {
  if (byId("health").textContent !== text) fill(byId("health"), [html("span", { class: kind }, text)]);
}

function addLine(line) {
  seen.line = line.n;
  const key = line.call_id || `${seen.run} ${line.n}`;
  const isEnd = line.event === "verdict" || line.event === "signed";
  const call = calls.get(key) ?? (isEnd && addCall(key, line));
  if (!call || !SIDES.includes(line.side)) return;
  // A call that leaves and comes back is both signed and judged, and the verdict says more.
  if (line.event === "verdict" || (isEnd && !call[line.side])) call[line.side] = line;
  if (line.human) call.people[line.side] = [...(call.people[line.side] ?? []), line].slice(-MOST_TOKENS);
  fill(call.row, [html("span", { class: "faint" }, call.time.slice(11, 19)), cell(call.orig, call.caller), cell(call.dest, call.callee)]);
  if (chosen.call === call) isEnd ? choose(call, chosen.side) : drawPerson();
}

function addCall(key, { call_id, orig, dest, time }) {
  const call = { call_id, orig, dest, time, people: {} };
  call.row = html("button", { class: "call", tabindex: -1, click: () => openCall(call) });
  byId("calls").prepend(html("li", {}, call.row));
  calls.set(key, call);
  if (calls.size > MOST_CALLS) {
    const [oldKey, old] = [...calls].find(([, each]) => each !== chosen.call && each.row !== document.activeElement);
    old.row.parentNode.remove();
    calls.delete(oldKey);
  }
  return call;
}

function cell(number, line) {
  const words = line?.brand?.name ?? line?.reason;
  return html("span", {},
    html("span", {}, number ?? "no number"),
    line && html("span", { class: "faint" }, badge(outcome(line)), " ", words && html("bdi", {}, words)));
}

function openCall(call) {
  chosen.call?.row?.removeAttribute("aria-current");
  call.row?.setAttribute("aria-current", true);
  choose(call);
  byId("detail").focus();
}

const shownRows = () => [...byId("calls").querySelectorAll("li:not([hidden]) > button")];

/** The list is one stop for Tab: the row that has the focus, or else the first. */
function applyFilter() {
  const words = byId("filter").value.toLowerCase().split(/\s+/);
  for (const call of calls.values()) {
    const statuses = SIDES.map((side) => call[side]?.status);
    const text = `${call.row.textContent} ${call.call_id}`.toLowerCase();
    // "valid" is part of "invalid", so a status must match whole.
    call.row.parentNode.hidden = !words.every((word) => (word === "valid" ? statuses : text).includes(word));
  }
  const rows = shownRows();
  const stop = rows.find((row) => row === document.activeElement) ?? rows[0];
  for (const row of rows) row.tabIndex = row === stop ? 0 : -1;
  byId("no-calls").hidden = rows.length > 0;
}

function drawWitnesses(witnesses) {
  const item = ({ url, took_ms, problem }) =>
    html("li", {}, html("span", { class: `badge ${problem ? "invalid" : "valid"}` }, problem ? "down" : "up"), ` ${url} `,
      html("span", { class: "faint" }, problem ?? `${took_ms} ms`));
  const downFirst = witnesses.toSorted((a, b) => !a.problem - !b.problem);
  const none = html("li", { class: "faint" }, "They show here once a valid call's evidence has been refreshed.");
  fill(byId("witnesses"), witnesses.length > 0 ? downFirst.map(item) : [none]);
}

function askForToken() {
  fill(byId("login-error"), [sessionStorage.getItem("token") && "That token is wrong."]);
  sessionStorage.removeItem("token");
  [byId("login").hidden, byId("main").hidden] = [false, true];
  showHealth("faint", "Locked");
  byId("token").focus();
}

async function judgePasted() {
  const note = (...parts) => fill(byId("paste-note"), parts);
  note("Judging…");
  try {
    const judged = await ask(`verify?at=${encodeURIComponent(byId("at").value.trim())}`, byId("pasted").value);
    const [{ made }] = judged;
    const click = () => {
      byId("at").value = made;
      judgePasted();
    };
    const other = (call, index) => html("button", { type: "button", click: () => openCall(call) }, `Call ${index + 1}`);
    note(judged.length > 1 && judged.map(other), made && html("button", { type: "button", click }, `Judge as of ${made}, when it was signed`));
    openCall(judged[0]);
  } catch (error) {
    note(html("span", { class: "invalid" }, error.message));
  }
}

function onSubmit(id, act) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    act();
  });
}

onSubmit("paste", judgePasted);
onSubmit("login", () => {
  sessionStorage.setItem("token", byId("token").value.trim());
  byId("token").value = "";
  poll();
});
byId("filter").addEventListener("input", applyFilter);
byId("calls").addEventListener("keydown", (event) => {
  const rows = shownRows();
  const here = rows.indexOf(document.activeElement);
  const next = { ArrowDown: here + 1, ArrowUp: here - 1, Home: 0, End: rows.length - 1 }[event.key];
  if (next === undefined) return;
  event.preventDefault();
  rows[next]?.focus();
  applyFilter();
});
byId("detail").addEventListener("keydown", (event) => event.key === "Escape" && chosen.call?.row?.focus());
poll();
