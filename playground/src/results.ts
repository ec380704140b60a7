// The pane of results.

import type { Extension } from "@codemirror/state";
import { EditorView } from "@codemirror/view";
import { NO_REPORT, type Place, type Problem, type Report } from "./api";
import { byId, counted, element, showTabs, type Tab } from "./dom";
import { readOnly } from "./editor";
import { draw, MOST_DRAWN } from "./graph";
import { languageOf, turtle } from "./language";
import type { Mode } from "./samples";
import { isString, recall, remember } from "./storage";
import { placeButton, resultTable, skippedTable } from "./tables";

interface View extends Tab {
  /** Fills the panel. */
  render: () => void;
  /** What Copy and Save take, if that is not the result. */
  file?: { name: string; text: string };
}

const NOUNS = { triples: "triple", solutions: "solution", boolean: "answer", items: "item" };

function fileOf({ kind, text, columns }: Report) {
  if (kind === "triples") return { name: columns.length > 3 ? "result.trig" : "result.ttl", text };
  if (kind === "solutions") return { name: "result.tsv", text };
  return { name: text.startsWith("<") ? "result.xml" : /^[[{]/.test(text) ? "result.json" : "result.txt", text };
}

/** Messages put code in backquotes. */
function prose(text: string): (Node | string)[] {
  return text.split(/`([^`]*)`/).map((part, index) => (index % 2 ? element("code", "", part) : part));
}

export class ResultPane {
  private readonly panel = byId("result", HTMLElement);
  private readonly status = byId("status", HTMLElement);
  private report: Report | undefined;
  private mode: Mode = "script";
  private file = fileOf(NO_REPORT);
  private takeDown: (() => void) | undefined;

  constructor(private readonly reveal: (place: Place) => void) {
    byId("copy", HTMLElement).addEventListener("click", async () => {
      try {
        await navigator.clipboard.writeText(this.file.text);
        this.say("Copied");
      } catch {
        this.say("The browser does not let this page copy; select the text instead");
      }
    });
    byId("save", HTMLElement).addEventListener("click", () => {
      const link = element("a", "");
      link.href = URL.createObjectURL(new Blob([this.file.text]));
      link.download = this.file.name;
      link.click();
      URL.revokeObjectURL(link.href);
    });
  }

  say(text: string) {
    this.status.textContent = text;
  }

  setBusy(isBusy: boolean) {
    byId("results", HTMLElement).ariaBusy = String(isBusy);
    if (isBusy) this.say("Running…");
  }

  /** Without a report, the pane is as it is before the first run. */
  show(mode: Mode, report?: Report) {
    [this.mode, this.report] = [mode, report];
    this.showProblem(report?.error ?? null);
    const warnings = byId("warnings", HTMLElement);
    warnings.replaceChildren(...(report?.warnings ?? []).map((warning) => element("li", "", ...prose(warning))));
    warnings.hidden = !warnings.childElementCount;
    if (!report || report.error) this.say(report ? "Failed" : "");
    else {
      const time = report.seconds < 1 ? `${Math.ceil(report.seconds * 1000)} ms` : `${report.seconds.toFixed(1)} s`;
      this.say(`${counted(report.count, NOUNS[report.kind])} in ${time}`);
    }
    this.render();
  }

  showProblem(problem: Problem | null) {
    const box = byId("problem", HTMLElement);
    box.hidden = !problem;
    box.replaceChildren();
    if (!problem) return;
    const { code, message, help, place } = problem;
    const heading = element("p", "heading", element("strong", "", `Error ${code}`));
    if (place) heading.append(placeButton(place, `${place.file}, line ${place.line}`, this.reveal));
    box.append(heading, element("p", "", ...prose(message)));
    if (help) box.append(element("p", "help", ...prose(help)));
  }

  /** Shows the view that the user chose last for this kind of result. */
  render(label?: string) {
    const report = this.report ?? NO_REPORT;
    const key = `view:${this.mode}:${this.mode === "script" ? report.kind : ""}`;
    if (label && this.report && !report.error) remember(key, label);
    const views = this.views(report);
    const usual = { triples: "Graph", solutions: "Table", boolean: "Text", items: "Text" }[report.kind];
    const wanted = label ?? recall(key, isString) ?? (this.mode === "script" ? usual : "");
    const chosen = Math.max(
      0,
      views.findIndex((view) => view.label === wanted),
    );
    showTabs(byId("result-tabs", HTMLElement), this.panel, views, chosen, (index) => this.render(views[index]?.label));

    this.takeDown?.();
    this.takeDown = undefined;
    this.panel.replaceChildren();
    this.file = views[chosen]?.file ?? fileOf(report);
    for (const id of ["copy", "save"]) byId(id, HTMLButtonElement).disabled = !this.file.text;
    if (this.report) views[chosen]?.render();
    else this.empty("Press Run, or Ctrl+Enter, to see the result.");
  }

  private views(report: Report): View[] {
    const listing = (
      label: string,
      name: string,
      text: string | null,
      language: Extension,
      otherwise: string,
    ): View => ({
      label,
      file: { name, text: text ?? "" },
      render: () => (text ? this.text(text, label, language) : this.empty(report.error ? "" : otherwise)),
    });
    const ofResult = (label: string, render: () => void): View => ({
      label,
      render: () => (report.error ? this.empty("") : render()),
    });
    const unmapped = "Give a SPARQL query, and an input that is used as mapping rules.";
    const rewritten = listing("Rewritten", "rewritten.rq", report.rewritten, turtle, unmapped);
    const derivation = listing(
      "Derivation",
      "derivation.txt",
      report.derivation?.replace(/^# ?/gm, "") ?? null,
      [],
      unmapped,
    );
    const result = [
      ofResult("Text", () => this.resultText(report)),
      ofResult("Table", () => this.table(report)),
      ofResult("Graph", () => this.graph(report)),
    ];
    const skipped = { ...ofResult("Skipped", () => this.skipped(report)), badge: report.skipped };
    const plan = listing("Plan", "plan.txt", report.plan, [], "");
    const trace = { ...listing("Trace", "trace.txt", report.trace.join("\n"), [], ""), badge: report.trace.length };
    if (this.mode === "rewriting") return [rewritten, derivation, ...result];
    return [
      ...result,
      skipped,
      plan,
      ...(report.derivation ? [derivation] : []),
      ...(report.trace.length ? [trace] : []),
    ];
  }

  private empty(text: string) {
    this.panel.append(element("p", "empty", text));
  }

  private noteCap(shown: number, count: number, noun: string) {
    if (shown < count)
      this.panel.append(element("p", "note", `The first ${shown.toLocaleString("en")} of ${counted(count, noun)}.`));
  }

  private text(text: string, label: string, language: Extension) {
    const parent = this.panel.appendChild(element("div", "fill"));
    const view = new EditorView({ parent, state: readOnly(text, label, language) });
    this.takeDown = () => view.destroy();
  }

  private resultText(report: Report) {
    if (!report.text) return this.empty("The result is empty.");
    if (report.isCut) this.panel.append(element("p", "note", "Only the first megabyte is shown, copied and saved."));
    this.text(report.text, "The result", report.kind === "solutions" ? turtle : languageOf(fileOf(report).name));
  }

  private table(report: Report) {
    if (report.kind === "items" || report.kind === "boolean")
      return this.empty("Only triples and solutions make a table. This result is under Text.");
    this.noteCap(report.rows.length, report.count, NOUNS[report.kind]);
    this.panel.append(resultTable(report));
  }

  private graph(report: Report) {
    if (report.kind !== "triples") return this.empty("Only triples make a graph. This result is under Text.");
    if (!report.count) return this.empty("There are no triples to draw.");
    this.noteCap(Math.min(report.rows.length, MOST_DRAWN), report.count, "triple");
    this.takeDown = draw(this.panel.appendChild(element("div", "fill graph")), report);
  }

  private skipped(report: Report) {
    if (!report.skipped) return this.empty("No triple was skipped as invalid.");
    this.noteCap(report.rejects.length, report.skipped, "skipped triple");
    this.panel.append(skippedTable(report, this.reveal));
  }
}
