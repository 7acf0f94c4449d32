// Building the page. Text from a call enters it only as a text node.
"use strict";

const byId = (id) => document.getElementById(id);

/** Without what could reorder or hide the text around it. */
const printable = (text) => String(text).replace(/[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu, "\ufffd");

const clipped = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

function fill(node, children) {
  const shown = children.flat(Infinity).filter((child) => child || child === 0);
  node.replaceChildren(...shown.map((child) => (child instanceof Node ? child : printable(child))));
  return node;
}

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  return fill(node, children);
}

const html = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);

const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const badge = (word) => html("span", { class: `badge ${word}` }, word);

/** A line's status, or `signed`. */
const outcome = (line) => line.status ?? line.event;

/** Asks the node. A refusal is thrown, with its `status`. */
async function ask(path, body) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(`console/${path}`, {
    method: body === undefined ? "GET" : "POST",
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    body,
    signal: AbortSignal.timeout(60000),
  });
  const reply = await response.json();
  if (!response.ok) throw Object.assign(new Error(reply.message), { status: response.status });
  return reply;
}
