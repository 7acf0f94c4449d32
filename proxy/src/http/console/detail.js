// One call: each end's verdict, steps, person and dossier.

const SIDES = ["caller", "callee"];
const MARKS = { passed: "✓", failed: "✗", undecided: "?", skipped: "–" };
const GRAVITY = ["signed", "absent", "valid", "indeterminate", "invalid"];

/** The call and the end that are shown. */
let chosen = {};

function choose(call, side = graverSide(call)) {
  chosen = { call, side };
  const tab = (each) => {
    const click = () => {
      choose(call, each);
      byId(`tab-${each}`).focus();
    };
    return html("button", { id: `tab-${each}`, "aria-pressed": each === side, click },
      each === "caller" ? "Caller " : "Callee ", call[each] && badge(outcome(call[each])));
  };
  fill(byId("detail"), [
    html("h2", {}, `${call.orig ?? "no number"} → ${call.dest ?? "no number"}`),
    html("div", { class: "tabs" }, SIDES.map(tab)),
    call[side] ? describeEnd(call, call[side]) : html("p", { class: "faint" }, "This node has not signed or judged this end."),
  ]);
  drawPerson();
}

function graverSide(call) {
  const [caller, callee] = SIDES.map((side) => (call[side] ? GRAVITY.indexOf(outcome(call[side])) : -1));
  return callee > caller ? "callee" : "caller";
}

function describeEnd(call, line) {
  const facts = [
    ["Brand", line.brand?.name],
    ["Party", line.party && [line.party.aid, line.party.lei && `LEI ${line.party.lei}`].filter(Boolean).join(", ")],
    ["Signer", line.signer],
    ["Unchecked", line.unchecked?.join(", ")],
    ["Notes", line.notes?.join(" ")],
    ["Call-ID", call.call_id],
    ["Logged", line.time && `${line.time}, from ${line.peer}, in ${(line.elapsed_us / 1000).toFixed(2)} ms`],
  ];
  const tokens = [["Passport", line.passport], ["Receipt", line.receipt], ["The person's receipt", line.person_receipt]];
  return [
    line.reason && html("p", { class: "why" }, html("strong", { class: line.status }, line.reason), ": ", line.detail),
    line.status === "absent" && html("p", {}, "This end showed no passport, so nothing is proven."),
    line.event === "signed" && html("p", {}, "This node signed for this end."),
    html("dl", {}, facts.map(([name, text]) => text && [html("dt", {}, name), html("dd", {}, text)])),
    line.steps?.length > 0 && [html("h3", {}, "Steps"), html("ol", { class: "steps" }, line.steps.map(drawStep))],
    html("div", { id: "person" }),
    line.evd && [html("h3", {}, "Dossier, from the party to the roots"), loadDossier(line)],
    tokens.map(([name, token]) => token && html("details", {}, html("summary", {}, name), html("code", {}, token))),
  ];
}

function drawStep({ section, name, outcome: result, decisive }) {
  return html("li", { class: decisive ? `decisive ${result}` : result === "skipped" ? result : "", title: section },
    html("span", { class: result, role: "img", "aria-label": result }, MARKS[result]), html("span", {}, name));
}

function loadDossier(line) {
  const place = html("div", {}, html("p", { class: "faint" }, "Fetching…"));
  const draw = (dossier) => {
    const { credentials, status, detail } = dossier.report;
    const isOther = line.dossier && credentials.length > 0 && credentials[0].said !== line.dossier;
    fill(place, [
      credentials.length > 0 && dossierGraph(dossier, line.detail),
      isOther && html("p", { class: "indeterminate" }, "Its URL now serves this dossier, which is not the one that was judged."),
      detail && detail !== line.detail && html("p", {}, "As it stands now: ", badge(status), " ", detail),
    ]);
  };
  ask("dossier", line.evd).then(draw, (error) => fill(place, [html("p", { class: "invalid" }, error.message)]));
  return place;
}

function drawPerson() {
  const { call, side } = chosen;
  const lines = call.people?.[side] ?? (call[side]?.human ? [call[side]] : []);
  if (lines.length === 0 || !byId("person")) return;
  const { resolution, confidence, methods, reason } = lines.at(-1).human;
  fill(byId("person"), [
    html("h3", {}, "The person, by RVP"),
    html("p", {}, badge(resolution), " ", [confidence?.toFixed(2), methods?.join(", "), reason].filter(Boolean).join(" · ")),
    confidencePlot(lines),
  ]);
}
