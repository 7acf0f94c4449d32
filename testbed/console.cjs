// The console as a person uses it. run_console.py starts the proxy, and gives: CHROMIUM SCENARIO URL
"use strict";

const assert = require("node:assert/strict");
const { once } = require("node:events");
const http = require("node:http");
const { chromium } = require("playwright-core");

const [executablePath, scenario, url] = process.argv.slice(2);
const HOSTILE = "<img src=x onerror=alert(1)>";

const SCENARIOS = {
  live: [bothVerdicts, hostileBrand, failedStepAndGraph, plotsAndWitnesses, keyboard, paste, narrowScreen, otherSite],
  locked: [token, confidence],
};

const row = (page, text) => page.locator("button.call", { hasText: text }).first();
const shows = (page, selector, text) => page.locator(selector, { hasText: text }).first().waitFor();
const focused = (page) => page.evaluate(() => document.activeElement.id || document.activeElement.className);

async function bothVerdicts(page) {
  await row(page, /valid Example Bank.*valid Example Clinic/).waitFor();
  await row(page, "revoked").waitFor();
  await page.getByLabel("Pause").check();
}

async function hostileBrand(page) {
  await row(page, HOSTILE).click();
  await shows(page, "#detail dd", HOSTILE);
  await page.locator(".graph title", { hasText: HOSTILE }).waitFor({ state: "attached" });
  assert.equal(await page.locator("img, [onerror]").count(), 0);
}

async function failedStepAndGraph(page) {
  await row(page, "revoked").click();
  await shows(page, ".steps .decisive.failed", "Nothing in it is revoked");
  await shows(page, ".why", "was revoked by");
  await shows(page, ".graph .invalid", "brand: at fault");
  const roots = await page.locator(".graph .valid .title").allTextContents();
  assert.deepEqual(roots.sort(), ["brand root", "identity root", "number root"]);
}

async function plotsAndWitnesses(page) {
  for (const line of ["#rates .valid polyline", "#delay .mean polyline"]) {
    await page.waitForFunction((selector) => document.querySelector(selector).points.length > 1, line);
  }
  await page.locator("#witnesses .valid").nth(2).waitFor();
  await screenshot(page, "wide");
}

async function keyboard(page) {
  await page.getByLabel("Filter calls").fill("valid");
  assert.equal(await page.locator("button.call:visible", { hasText: "replay" }).count(), 0);
  for (const key of ["Tab", "Tab", "End", "ArrowUp", "ArrowDown", "Enter"]) await page.keyboard.press(key);
  assert.equal(await focused(page), "detail");
  assert.equal(await page.locator("button.call:visible").last().getAttribute("aria-current"), "true");
  for (const key of ["Tab", "Tab", "Enter"]) await page.keyboard.press(key);
  assert.equal(await page.locator("#tab-callee").getAttribute("aria-pressed"), "true");
  await page.keyboard.press("Escape");
  assert.equal(await focused(page), "call");
  await page.getByLabel("Filter calls").fill("");
}

async function paste(page) {
  const judge = async (text) => {
    await page.locator("#pasted").fill(text);
    await page.getByRole("button", { name: "Judge", exact: true }).click();
  };
  await judge("hello");
  await page.locator("#paste-note .invalid").waitFor();
  const { lines } = await (await page.request.get(`${url}console/state`)).json();
  const { orig, dest, passport, time } = lines.findLast((line) => line.side === "caller" && line.status === "valid");
  await page.locator("#at").fill(time);
  await judge(`INVITE sip:${dest}@b.example SIP/2.0\nVia: SIP/2.0/UDP a.example;branch=z9hG4bK1
From: <sip:${orig}@a.example>;tag=1\nTo: <sip:${dest}@b.example>\nCall-ID: <b>pasted</b>\nCSeq: 1 INVITE
Identity: ${passport};ppt=vvp\n\n`);
  await shows(page, "#detail dd", "<b>pasted</b>");
  await shows(page, "#tab-caller", /Caller valid/);
  await shows(page, ".graph", "number root");
}

async function narrowScreen(page) {
  await page.setViewportSize({ width: 360, height: 740 });
  await page.emulateMedia({ colorScheme: "dark" });
  await row(page, HOSTILE).click();
  await page.locator(".graph").waitFor();
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), "it scrolls sideways");
  await screenshot(page, "narrow");
}

async function otherSite(page) {
  const site = http.createServer((_, response) => response.end("another site")).listen(0, "127.0.0.1");
  await once(site, "listening");
  const other = await page.context().browser().newPage();
  await other.goto(`http://127.0.0.1:${site.address().port}/`);
  const read = (target) => fetch(target).then(() => "read", () => "refused");
  assert.equal(await other.evaluate(read, `${url}console/state`), "refused");
  site.close();
  site.closeAllConnections();
}

async function token(page) {
  const enter = async (text) => {
    await page.locator("#token").fill(text);
    await page.keyboard.press("Enter");
  };
  await enter("barley");
  await shows(page, "#login-error", "wrong");
  assert.ok(await page.locator("#main").isHidden());
  await enter("sesame");
  await shows(page, "#no-calls", "No calls");
  await page.reload();
  await shows(page, "#health", "Running");
}

/** This node has no calls, so the lines of one with later RVP tokens are put into its answer. */
async function confidence(page) {
  const line = ([resolution, confidence], index) => ({
    n: index + 1, time: `2026-06-03T14:0${index}:00.000Z`, call_id: "one", side: "caller", peer: "carrier", elapsed_us: 40,
    human: { resolution, confidence, methods: ["L1", "L3"] },
    ...(index === 0 ? { event: "verdict", status: "valid" } : { event: "human" }),
  });
  const lines = [["GO", 0.93], ["GO", 0.88], ["SOFT_VERIFY", 0.5], ["HALT", 0]].map(line);
  await page.route("**/console/state?after=0", async (route) => {
    await route.fulfill({ json: { ...(await (await route.fetch()).json()), lines } });
  });
  await row(page, "valid").click();
  await shows(page, "#person .badge", "HALT");
  const dots = await page.locator("#person circle").evaluateAll((all) => all.map((dot) => dot.cy.baseVal.value));
  assert.ok(dots.length === 4 && dots.every((y, index) => index === 0 || y > dots[index - 1]), "it does not fall");
  await screenshot(page, "person");
}

async function screenshot(page, name) {
  const folder = process.env.SCREENSHOTS;
  if (folder) await page.screenshot({ path: `${folder}/${name}.png`, fullPage: true });
}

async function main() {
  const browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic", "--no-proxy-server"] });
  try {
    const page = await browser.newPage({ viewport: { width: 1280, height: 860 } });
    const faults = [];
    page.setDefaultTimeout(90000);
    page.on("dialog", (dialog) => faults.push(`a script ran: ${dialog.message()}`) && dialog.dismiss());
    page.on("pageerror", (error) => faults.push(error.stack));
    page.on("console", (message) => /Content Security|Trusted/.test(message.text()) && faults.push(message.text()));
    page.on("request", (request) => request.url().startsWith(url) || faults.push(`it asked for ${request.url()}`));
    await page.goto(url);
    for (const step of SCENARIOS[scenario]) {
      console.log(step.name);
      await step(page).finally(() => assert.deepEqual(faults, []));
    }
  } finally {
    await browser.close();
  }
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
