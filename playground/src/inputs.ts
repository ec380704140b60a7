// The pane of input files.

import type { EditorState } from "@codemirror/state";
import { EditorView } from "@codemirror/view";
import type { Place } from "./api";
import { byId, showTabs } from "./dom";
import { editable, type Mark, mark, reveal } from "./editor";
import { languageOf } from "./language";
import { type Input, ROLES, type Role } from "./work";

export class InputPane {
  private readonly view = new EditorView({ parent: byId("input", HTMLElement) });
  private readonly name = byId("input-name", HTMLInputElement);
  private readonly role = byId("input-role", HTMLSelectElement);
  /** Each file keeps its own history and cursor. */
  private readonly states = new WeakMap<Input, EditorState>();
  private inputs: Input[] = [];
  private current: Input | undefined;
  private marks: Mark[] = [];

  /** `changed` is told of each edit, and `failed` of a file that cannot be opened. */
  constructor(
    private readonly changed: () => void,
    private readonly failed: (message: string) => void,
  ) {
    this.role.append(...Object.entries(ROLES).map(([role, label]) => new Option(label, role)));
    this.role.addEventListener("change", () => this.edit({ role: this.role.value as Role }));
    this.name.addEventListener("change", () => this.edit({ name: this.freeName(this.name.value, this.current) }));
    byId("input-remove", HTMLElement).addEventListener("click", () => this.remove());
    byId("input-add", HTMLElement).addEventListener("click", () => {
      this.add("input.xml", "");
      this.name.focus();
      this.name.select();
    });

    const [picker, pane] = [byId("input-files", HTMLInputElement), byId("inputs", HTMLElement)];
    byId("input-open", HTMLElement).addEventListener("click", () => picker.click());
    picker.addEventListener("change", async () => {
      await this.open([...(picker.files ?? [])]);
      picker.value = "";
    });
    pane.addEventListener("dragover", (event) => event.preventDefault());
    const onDrop = (event: DragEvent) => {
      if (!event.dataTransfer?.files.length) return;
      event.preventDefault();
      event.stopPropagation();
      void this.open([...event.dataTransfer.files]);
    };
    pane.addEventListener("drop", onDrop, { capture: true });
  }

  /** The array is edited in place. */
  load(inputs: Input[]) {
    this.inputs = inputs;
    this.marks = [];
    this.show(inputs[0]);
  }

  /** While there is no file, the pane shows what is in the sample database. */
  showDatabase(sql: string) {
    const schema = byId("schema", HTMLElement);
    schema.textContent = sql && `-- The sample database was made by this SQL.\n\n${sql}`;
    schema.hidden = !sql;
    byId("inputs-hint", HTMLElement).hidden = Boolean(sql);
  }

  mark(marks: Mark[]) {
    this.marks = marks;
    mark(
      this.view,
      marks.filter(({ place }) => place.file === this.current?.name),
    );
  }

  reveal(place: Place) {
    const input = this.inputs.find(({ name }) => name === place.file);
    if (!input) return;
    this.show(input);
    reveal(this.view, place);
  }

  private show(input: Input | undefined) {
    if (this.current) this.states.set(this.current, this.view.state);
    this.current = input;
    const panel = byId("input-panel", HTMLElement);
    panel.hidden = !input;
    byId("no-inputs", HTMLElement).hidden = Boolean(input);
    const tabs = this.inputs.map(({ name }) => ({ label: name }));
    const chosen = input ? this.inputs.indexOf(input) : 0;
    showTabs(byId("input-tabs", HTMLElement), panel, tabs, chosen, (index) => this.show(this.inputs[index]));
    if (!input) return;
    this.name.value = input.name;
    this.role.value = input.role;
    this.view.setState(this.states.get(input) ?? this.newState(input));
    this.mark(this.marks);
  }

  private newState(input: Input) {
    return editable(input.text, input.name, languageOf(input.name), (text) => {
      input.text = text;
      this.changed();
    });
  }

  private edit(change: Partial<Input>) {
    if (!this.current) return;
    Object.assign(this.current, change);
    // The name decides the highlighting.
    if (change.name) this.view.setState(this.newState(this.current));
    this.show(this.current);
    this.changed();
  }

  private add(name: string, text: string) {
    const input: Input = { name: this.freeName(name), role: name.endsWith(".rules") ? "mappings" : "file", text };
    this.inputs.push(input);
    this.show(input);
    this.changed();
  }

  private remove() {
    const input = this.current;
    if (!input || (input.text && !confirm(`Remove ${input.name}?`))) return;
    const index = this.inputs.indexOf(input);
    this.inputs.splice(index, 1);
    this.show(this.inputs[index] ?? this.inputs.at(-1));
    byId("input-add", HTMLElement).focus();
    this.changed();
  }

  private async open(files: File[]) {
    for (const file of files) {
      try {
        this.add(file.name, new TextDecoder("utf-8", { fatal: true }).decode(await file.arrayBuffer()));
      } catch {
        this.failed(`${file.name} cannot be read as text in UTF-8`);
      }
    }
  }

  /** The script itself is sent under the name `script`. */
  private freeName(wanted: string, owner?: Input): string {
    const first = wanted.trim() || owner?.name || "input";
    const isTaken = (name: string) =>
      name === "script" || this.inputs.some((input) => input !== owner && input.name === name);
    let name = first;
    for (let number = 2; isTaken(name); number++) name = first.replace(/(\.[^.]*)?$/, `-${number}$1`);
    return name;
  }
}
