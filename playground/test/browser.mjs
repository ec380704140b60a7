// The playground in headless Chromium. tests/integration/server/clients.rs starts the servers and runs this.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { chromium } from "playwright-core";

/** @typedef {import("playwright-core").Page} Page */

const { CHROMIUM, PLAYGROUND = "", GUARDED_PLAYGROUND = "" } = process.env;
const browser = await chromium.launch({ executablePath: CHROMIUM, args: ["--disable-gpu", "--disable-quic"] });
after(() => browser.close());

/**
 * Runs a test on a fresh page, which must raise no error and ask no other server for anything.
 * @param {string} name
 * @param {(page: Page) => Promise<void>} steps
 */
function onPage(name, steps, { url = PLAYGROUND, width = 1280 } = {}) {
  test(name, async () => {
    const page = await browser.newPage({ viewport: { width, height: 800 } });
    page.setDefaultTimeout(90_000);
    /** @type {string[]} */
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (message) => /Content.Security.Policy/.test(message.text()) && faults.push(message.text()));
    await page.route(
      (address) => !address.href.startsWith(url),
      (route) => {
        faults.push(route.request().url());
        return route.abort();
      },
    );
    await page.goto(url);
    if (url === PLAYGROUND) await status(page, /triples in/);
    await steps(page);
    assert.deepEqual(faults, []);
    await page.close();
  });
}

/** @type {(page: Page, text: RegExp) => Promise<void>} */
const status = (page, text) => page.locator("#status", { hasText: text }).waitFor();

/** @type {(page: Page, name: string) => Promise<void>} */
const openTab = (page, name) => page.getByRole("tab", { name }).click();

/** @type {(page: Page, selector: string) => Promise<string>} */
const textOf = (page, selector) => page.locator(selector).innerText();

/** @type {(page: Page, editor: string, text: string) => Promise<void>} */
async function write(page, editor, text) {
  await page.locator(`${editor} .cm-content`).focus();
  await page.keyboard.press("ControlOrMeta+a");
  await page.keyboard.insertText(text);
}

/** @type {(page: Page, script: string, outcome: RegExp) => Promise<void>} */
async function run(page, script, outcome) {
  await write(page, "#script", script);
  await page.keyboard.press("Control+Enter");
  await status(page, outcome);
}

onPage("a sample is picked, edited and run, and an error is marked", async (page) => {
  await page.getByLabel("Sample").selectOption("database.xsparql");
  await status(page, /triples in/);
  await page.locator("#script .cm-line", { hasText: "ex:lent" }).click();
  await page.keyboard.press("End");
  await page.keyboard.type(' ex:note "edited" ;');
  await page.keyboard.press("Control+Enter");
  await status(page, /triples in/);
  await openTab(page, "Table");
  assert.match(await textOf(page, "#result"), /loan:1\s+ex:note\s+edited/);
  await openTab(page, "Text");
  assert.match(await textOf(page, "#result"), /ex:note "edited"/);
  await openTab(page, "Plan");
  assert.match(await textOf(page, "#result"), /SQL/);
  assert.ok(await page.locator("#script .keyword", { hasText: "construct" }).count());

  await page.locator("#script .cm-line", { hasText: "edited" }).click();
  await page.keyboard.press("End");
  await page.keyboard.insertText(' ex:mood "😀", $unknown ;');
  // It is marked before it is run.
  assert.equal(await textOf(page, "#script .cm-lintRange-error"), "$unknown");
  await page.getByRole("button", { name: "Run" }).click();
  await status(page, /Failed/);
  assert.match(await page.getByRole("alert").innerText(), /XPST0008[\s\S]*\$unknown/);
  await page.getByRole("button", { name: /^script, line/ }).click();
  assert.equal(await page.evaluate(() => String(getSelection())), "$unknown");
});

onPage("every sample runs", async (page) => {
  for (const mode of ["Scripts", "Query rewriting"]) {
    await openTab(page, mode);
    const options = await page.locator("#samples option:not([value^=blank])").all();
    assert.ok(options.length > 1);
    for (const option of options) {
      const value = (await option.getAttribute("value")) ?? "";
      await page.getByLabel("Sample").selectOption(value);
      await status(page, / in |Failed/);
      assert.match(await textOf(page, "#status"), /^[1-9]/, `${value}: ${await textOf(page, "#problem")}`);
    }
  }
});

onPage("a query is rewritten, and a fault in the rules is marked in them", async (page) => {
  await openTab(page, "Query rewriting");
  await status(page, /solutions in/);
  assert.match(await textOf(page, "#result"), /\?book a:description \?title/);
  await openTab(page, "Derivation");
  assert.match(await textOf(page, "#result"), /s:title/);
  await write(page, "#input", "nowhere:A(x) <- nowhere:B(x) .");
  assert.match(await textOf(page, "#input .cm-lintRange-error"), /nowhere/);
});

onPage("inputs are added, and their errors marked", async (page) => {
  const buffer = Buffer.from("<a>\n<b></a>");
  await page.locator("#input-files").setInputFiles({ name: "my é.xml", mimeType: "text/xml", buffer });
  await page.getByRole("tab", { name: "my é.xml" }).waitFor();
  await run(page, "doc('my é.xml')", /Failed/);
  assert.match((await page.locator("#input .cm-lintRange-error").allInnerTexts()).join(""), /<\/a>/);
  await write(page, "#input", "<a>40</a>");
  await page.getByLabel("Use as").selectOption("input");
  await page.getByLabel("External variables").fill("n=2 s='a b'");
  await run(page, "declare variable $n external; declare variable $s external; /a + $n, $s", /2 items/);
  assert.equal(await textOf(page, "#result"), "42 a b");
});

onPage("values stay text, and skipped triples are listed", async (page) => {
  const markup = "<img src=x onerror=alert(1)>";
  await run(page, `for $v in '${markup}' construct { <urn:s> <urn:p> {$v}, {$v}^^xsd:date }`, /1 triple in/);
  await page.locator("#result canvas").first().waitFor();
  for (const view of ["Text", "Table", "Skipped 1"]) {
    await openTab(page, view);
    assert.ok((await textOf(page, "#result")).includes(markup), view);
    assert.equal(await page.locator("#results img").count(), 0);
  }
  assert.ok(await page.locator("#script .cm-lintRange-warning").count());
  await run(page, `error((), '${markup}')`, /Failed/);
  assert.ok((await textOf(page, "#problem")).includes(markup));
});

onPage("a large result is capped, and an endless run can be stopped", async (page) => {
  await run(page, "for $n in 1 to 1200 construct { <urn:s> <urn:p> $n, <urn:s> }", /1,201 triples/);
  assert.match(await textOf(page, "#result .note"), /first 150 of 1,201/);
  await openTab(page, "Table");
  assert.equal(await page.locator("#result tbody tr").count(), 1000);
  await run(page, "declare function local:f($n) { local:f(1 - $n) }; local:f(0)", /Running/);
  await page.getByRole("button", { name: "Stop" }).click();
  await status(page, /Stopped/);
});

onPage("work and theme survive a reload, and another sample", async (page) => {
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const light = await background();
  await page.getByRole("button", { name: "Dark theme" }).click();
  const dark = await background();
  assert.notEqual(dark, light);
  await write(page, "#script", "'mine'");
  await write(page, "#input", "<mine/>");
  await page.getByLabel("Sample").selectOption("blank");
  await page.reload();
  await page.getByLabel("Sample").selectOption({ label: "XML to RDF (edited)" });
  assert.equal(await textOf(page, "#script .cm-content"), "'mine'");
  assert.equal(await textOf(page, "#input .cm-content"), "<mine/>");
  assert.equal(await background(), dark);
  page.once("dialog", (dialog) => dialog.accept());
  await page.getByRole("button", { name: "Reset" }).click();
  await status(page, /triples in/);
});

onPage("the keyboard reaches every pane", async (page) => {
  const visited = [];
  for (let step = 0; step < 40; step++) {
    await page.keyboard.press("Tab");
    visited.push(await page.evaluate(() => document.activeElement?.closest("[id]")?.id));
  }
  for (const id of ["samples", "run", "script", "input", "column-splitter", "result-tabs-2", "result", "save"]) {
    assert.ok(visited.includes(id), `${id} is not among ${visited}`);
  }
  await page.getByRole("tab", { name: "Graph" }).focus();
  await page.keyboard.press("ArrowLeft");
  assert.equal(await page.evaluate(() => document.activeElement?.textContent), "Table");
  assert.match(await textOf(page, "#result"), /Frankenstein/);
});

onPage(
  "a narrow screen does not scroll sideways",
  async (page) => {
    await openTab(page, "Table");
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
  },
  { width: 360 },
);

onPage(
  "the token is asked for",
  async (page) => {
    const field = page.getByLabel("Token", { exact: true });
    await field.fill("wrong");
    await field.press("Enter");
    await page.getByText("That was not the token").waitFor();
    await field.fill("sesame");
    await field.press("Enter");
    await status(page, /triples in/);
  },
  { url: GUARDED_PLAYGROUND },
);
