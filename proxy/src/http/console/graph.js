// A dossier's credentials, drawn from the party on the left to the trusted roots on the right.

const BOX = { width: 140, height: 38, across: 166, down: 46 };
const ROOT_OF = { vetting: "identity", qualification: "identity", number: "number", brand: "brand", delegation: "brand" };

/** `detail` is a verdict's, and names the credential at fault before any other. */
function dossierGraph({ report, roots }, detail) {
  const boxes = layOut(report.credentials, roots);
  const named = report.credentials.filter(({ said }) => detail?.includes(said));
  const [fault] = named.sort((a, b) => detail.indexOf(a.said) - detail.indexOf(b.said));
  const edges = boxes.flatMap((from) => from.targets.map((to) => edge(from, to)));
  const width = Math.max(3 * BOX.across, ...boxes.map((box) => corner(box).x)) + BOX.width + 1;
  const height = Math.max(...boxes.map((box) => corner(box).y)) + BOX.height + 1;
  const label = `The dossier: ${boxes.map((box) => box.title).join(", ")}`;
  return html("div", { class: "graph", tabindex: 0 },
    svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
      edges, boxes.map((box) => drawBox(box, fault && box.said === fault.said))));
}

/** Each chain keeps its row, and a credential that two chains cite is drawn once. */
function layOut(credentials, roots) {
  const boxes = [];
  let rows = 0;
  const place = (credential, column) => {
    const known = boxes.find((box) => box.said === credential.said);
    if (known) return known;
    const box = { ...describe(credential, column), column, row: rows, targets: [] };
    boxes.push(box);
    const cited = Object.values(credential.edges).flatMap((said) => credentials.filter((each) => each.said === said));
    box.targets = cited.map((each) => place(each, column + 1));
    const kind = ROOT_OF[credential.role];
    if (roots[kind]?.includes(credential.issuer)) {
      const { issuer } = credential;
      box.targets.push({ title: `${kind} root`, text: issuer, tip: issuer, isRoot: true, column: column + 1, row: rows++, targets: [] });
      boxes.push(box.targets.at(-1));
    }
    rows = Math.max(rows, box.row + 1);
    return box;
  };
  place(credentials[0], 0).row = (rows - 1) / 2;
  const last = Math.max(...boxes.map((box) => box.column));
  for (const box of boxes) if (box.isRoot) box.column = last;
  return boxes;
}

function describe({ said, role, issuer, holder, numbers, claims }, column) {
  const facts = [...numbers, ...claims];
  return {
    said,
    title: column === 0 ? "party's dossier" : (role ?? "credential"),
    text: column === 0 ? issuer : (facts[0] ?? said),
    tip: [said, `from ${issuer}`, holder && `to ${holder}`, ...facts].filter(Boolean).join(" · "),
  };
}

const corner = (box) => ({ x: 1 + box.column * BOX.across, y: 1 + box.row * BOX.down });

function drawBox(box, isAtFault) {
  const { x, y } = corner(box);
  return svg("g", { class: isAtFault ? "invalid" : box.isRoot ? "valid" : "credential" },
    svg("title", {}, box.tip),
    svg("rect", { x, y, width: BOX.width, height: BOX.height, rx: box.isRoot ? 14 : 4 }),
    svg("text", { x: x + 9, y: y + 16, class: "title" }, box.title, isAtFault && ": at fault"),
    svg("text", { x: x + 9, y: y + 30 }, clipped(box.text, 16)));
}

function edge(from, to) {
  const [start, end] = [corner(from), corner(to)];
  const [x1, y1, x2, y2] = [start.x + BOX.width, start.y + BOX.height / 2, end.x, end.y + BOX.height / 2];
  return svg("path", { d: `M${x1},${y1} C${x1 + 16},${y1} ${x2 - 16},${y2} ${x2},${y2} m-5,-3 l5,3 l-5,3` });
}
