// Ties the panes together. Each sample keeps the user's changes, so picking another loses nothing.

import { EditorView } from "@codemirror/view";
import { type Place, type Problem, type Report, type Setup, send } from "./api";
import { byId, counted, showTabs } from "./dom";
import { editable, type Mark, mark, reveal } from "./editor";
import { InputPane } from "./inputs";
import { turtle, xsparql } from "./language";
import { ResultPane } from "./results";
import { type Files, type Mode, type Sample, samplesOf } from "./samples";
import { isString, recall, remember } from "./storage";
import { isWork, plainWork, type Work } from "./work";

const MODES: [Mode, string][] = [
  ["script", "Scripts"],
  ["rewriting", "Query rewriting"],
];

/** How long typing must pause before the script is checked, in milliseconds. */
const PAUSE = 500;

export class Playground {
  readonly results = new ResultPane((place) => this.reveal(place));
  private readonly inputs = new InputPane(
    () => this.changed(),
    (message) => this.results.showProblem({ code: "", message }),
  );
  private readonly editor = new EditorView({ parent: byId("script", HTMLElement) });
  private readonly menu = byId("samples", HTMLSelectElement);
  private readonly variables = byId("variables", HTMLInputElement);
  private readonly database = byId("database", HTMLSelectElement);
  private readonly rdfs = byId("rdfs", HTMLInputElement);
  /** Here too, in case the browser will not keep them. */
  private readonly drafts = new Map<string, Work>();
  private files: Files = {};
  private samples: Sample[] = [];
  private sample: Sample = { id: "", mode: "script", group: "", title: "", work: plainWork("") };
  private work = plainWork("");
  private running: AbortController | undefined;
  private checking: AbortController | undefined;

  start({ files, triples, hasDatabase }: Setup) {
    [this.files, this.samples] = [files, samplesOf(files)];
    for (const { id } of this.samples) {
      const draft = recall(`work:${id}`, isWork);
      if (draft) this.drafts.set(id, draft);
    }
    byId("dataset", HTMLElement).textContent = `Server: ${counted(triples, "triple")}`;
    const databases = Object.keys(files).filter((path) => path.endsWith(".db"));
    this.database.append(
      new Option(hasDatabase ? "The server's database" : "No database", ""),
      ...databases.map((path) => new Option(path.slice(path.lastIndexOf("/") + 1), path)),
    );
    this.listen();
    this.enter(MODES.find(([mode]) => mode === recall("mode", isString))?.[0] ?? "script");
  }

  private listen() {
    this.menu.addEventListener("change", () => this.open(this.samples.find(({ id }) => id === this.menu.value)));
    for (const field of [this.variables, this.database, this.rdfs]) {
      field.addEventListener("input", () => {
        Object.assign(this.work, {
          variables: this.variables.value,
          database: this.database.value,
          rdfs: this.rdfs.checked,
        });
        this.showDatabase();
        this.changed();
      });
    }
    byId("reset", HTMLElement).addEventListener("click", () => {
      if (!confirm("Discard your changes to this script and its inputs?")) return;
      this.work = this.sample.work;
      this.keep();
      this.open(this.sample);
      this.menu.focus();
    });
    byId("run", HTMLElement).addEventListener("click", () => {
      if (this.running) {
        this.stop();
        this.results.say("Stopped");
      } else {
        // On a narrow screen, the result is below the fold.
        byId("results", HTMLElement).scrollIntoView({ block: "nearest" });
        void this.run();
      }
    });
    const onKey = (event: KeyboardEvent) => {
      if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
      event.preventDefault();
      event.stopPropagation();
      // A name that is being typed counts only once its field has changed.
      if (event.target instanceof HTMLInputElement) event.target.dispatchEvent(new Event("change"));
      void this.run();
    };
    document.addEventListener("keydown", onKey, { capture: true });
  }

  private enter(mode: Mode) {
    remember("mode", mode);
    const chosen = MODES.findIndex(([each]) => each === mode);
    const tabs = MODES.map(([, label]) => ({ label }));
    showTabs(byId("modes", HTMLElement), byId("workspace", HTMLElement), tabs, chosen, (index) =>
      this.enter(MODES[index]?.[0] ?? mode),
    );
    byId("script-title", HTMLElement).textContent = mode === "script" ? "Script" : "Query";
    this.variables.hidden = this.database.hidden = mode !== "script";

    const samples = this.samples.filter((sample) => sample.mode === mode);
    const groups = [...new Set(samples.map(({ group }) => group))].map((label) => {
      const group = Object.assign(document.createElement("optgroup"), { label });
      group.append(
        ...samples
          .filter((sample) => sample.group === label)
          .map((sample) => new Option(this.titleOf(sample), sample.id)),
      );
      return group;
    });
    this.menu.replaceChildren(...groups);
    const last = recall(`sample:${mode}`, isString);
    this.open(samples.find(({ id }) => id === last) ?? samples[0]);
  }

  private titleOf({ id, title }: Sample) {
    return this.drafts.has(id) ? `${title} (edited)` : title;
  }

  private open(sample: Sample | undefined) {
    if (!sample) return;
    this.stop();
    const draft = this.drafts.get(sample.id);
    const work = draft ?? structuredClone(sample.work);
    [this.sample, this.work] = [sample, work];
    remember(`sample:${sample.mode}`, sample.id);
    this.menu.value = sample.id;
    byId("reset", HTMLElement).hidden = !draft;
    [this.variables.value, this.database.value, this.rdfs.checked] = [work.variables, work.database, work.rdfs];
    const [label, language] = sample.mode === "script" ? ["Script", xsparql] : ["Query", turtle];
    this.editor.setState(
      editable(work.script, label, language, (text) => {
        work.script = text;
        this.changed();
      }),
    );
    this.inputs.load(work.inputs);
    this.showDatabase();
    this.results.show(sample.mode);
    // A draft may be one that never ends.
    if (!draft && work.script) void this.run();
  }

  private showDatabase() {
    this.inputs.showDatabase(this.files[this.work.database.replace(/\.db$/, ".sql")] ?? "");
  }

  private changed() {
    this.keep();
    this.checking?.abort();
    this.checking = new AbortController();
    const { signal } = this.checking;
    setTimeout(async () => {
      if (signal.aborted || !this.work.script.trim()) return;
      const report = await send("check", this.work, signal);
      if (!signal.aborted) this.mark(report);
    }, PAUSE);
  }

  private keep() {
    const { id, work: original } = this.sample;
    const draft = JSON.stringify(this.work) === JSON.stringify(original) ? undefined : this.work;
    if (draft) this.drafts.set(id, draft);
    else this.drafts.delete(id);
    if (!remember(`work:${id}`, draft))
      this.results.say("The browser has no room for this work, so a reload will lose it");
    byId("reset", HTMLElement).hidden = !draft;
    for (const option of this.menu.selectedOptions) option.text = this.titleOf(this.sample);
  }

  private async run() {
    this.stop();
    const running = new AbortController();
    this.setRunning(running);
    const report = await send("run", this.work, running.signal);
    if (running.signal.aborted) return;
    this.setRunning(undefined);
    if (report.error) report.error.place = this.placeInInput(report.error) ?? report.error.place ?? null;
    this.results.show(this.sample.mode, report);
    this.mark(report);
  }

  /** The server ends a run whose client has left. */
  private stop() {
    this.checking?.abort();
    this.running?.abort();
    this.setRunning(undefined);
  }

  private setRunning(running: AbortController | undefined) {
    this.running = running;
    this.results.setBusy(Boolean(running));
    byId("run-label", HTMLElement).textContent = running ? "Stop" : "Run";
    byId("run-keys", HTMLElement).hidden = Boolean(running);
  }

  /** An error in the data gives its file and line in the message. */
  private placeInInput({ message }: Problem): Place | undefined {
    for (const { name } of this.work.inputs) {
      const [, line, column] = /^(\d+)(?::(\d+))?/.exec(` ${message}`.split(` ${name}:`)[1] ?? "") ?? [];
      if (line) return { file: name, line: +line, column: +(column ?? 1), endLine: +line, endColumn: Infinity };
    }
    return undefined;
  }

  private mark({ error, rejects }: Report) {
    const marks = new Map<string, Mark>();
    for (const { template, value, reason } of rejects.toReversed()) {
      const message = `Skipped: ${JSON.stringify(value)} is ${reason}`;
      if (template) marks.set(JSON.stringify(template), { place: template, severity: "warning", message });
    }
    if (error?.place) {
      const message = [error.message, error.help].filter(Boolean).join("\n");
      marks.set("error", { place: error.place, severity: "error", message });
    }
    mark(
      this.editor,
      [...marks.values()].filter(({ place }) => place.file === "script"),
    );
    this.inputs.mark([...marks.values()]);
  }

  private reveal(place: Place) {
    if (place.file === "script") reveal(this.editor, place);
    else this.inputs.reveal(place);
  }
}
