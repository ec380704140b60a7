// CodeMirror, set up for writing and for reading. Its colours are in style.css.

import { closeBrackets, closeBracketsKeymap } from "@codemirror/autocomplete";
import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { bracketMatching, HighlightStyle, syntaxHighlighting } from "@codemirror/language";
import { type Diagnostic, lintGutter, lintKeymap, setDiagnostics } from "@codemirror/lint";
import { highlightSelectionMatches, searchKeymap } from "@codemirror/search";
import { EditorState, type Extension, type Text } from "@codemirror/state";
import { EditorView, highlightActiveLine, highlightSpecialChars, keymap, lineNumbers } from "@codemirror/view";
import { tags } from "@lezer/highlight";
import type { Place } from "./api";

const highlighting = HighlightStyle.define([
  { tag: [tags.keyword, tags.processingInstruction], class: "keyword" },
  { tag: tags.comment, class: "comment" },
  { tag: [tags.string, tags.attributeValue], class: "literal" },
  { tag: [tags.number, tags.bool, tags.null, tags.attributeName], class: "number" },
  { tag: tags.variableName, class: "variable" },
  { tag: [tags.url, tags.namespace, tags.propertyName], class: "iri" },
  { tag: [tags.tagName, tags.angleBracket], class: "tag" },
  { tag: tags.macroName, class: "call" },
  { tag: [tags.operator, tags.brace], class: "punctuation" },
]);

/** The Tab key is left to the browser, so that it always leads on to the next control. */
function common(label: string, language: Extension): Extension {
  return [
    language,
    syntaxHighlighting(highlighting),
    highlightSpecialChars(),
    EditorView.lineWrapping,
    keymap.of([...closeBracketsKeymap, ...defaultKeymap, ...historyKeymap, ...searchKeymap, ...lintKeymap]),
    EditorView.contentAttributes.of({ "aria-label": label }),
  ];
}

export function editable(doc: string, label: string, language: Extension, onChange: (text: string) => void) {
  const extensions = [
    common(label, language),
    lintGutter(),
    lineNumbers(),
    history(),
    bracketMatching(),
    closeBrackets(),
    highlightActiveLine(),
    highlightSelectionMatches(),
    EditorView.updateListener.of((update) => update.docChanged && onChange(update.state.doc.toString())),
  ];
  return EditorState.create({ doc, extensions });
}

export function readOnly(doc: string, label: string, language: Extension) {
  const extensions = [common(label, language), EditorState.readOnly.of(true)];
  return EditorState.create({ doc, extensions });
}

export interface Mark {
  place: Place;
  severity: "error" | "warning";
  message: string;
}

/** The server counts characters, and the editor counts UTF-16 units. */
function offset(doc: Text, lineNumber: number, column: number): number {
  if (lineNumber > doc.lines) return doc.length;
  const line = doc.line(Math.max(lineNumber, 1));
  return line.from + [...line.text].slice(0, column - 1).join("").length;
}

function range(doc: Text, place: Place) {
  return { from: offset(doc, place.line, place.column), to: offset(doc, place.endLine, place.endColumn) };
}

export function mark(view: EditorView, marks: Mark[]) {
  const diagnostics = marks.map(({ place, ...rest }): Diagnostic => ({ ...range(view.state.doc, place), ...rest }));
  view.dispatch(setDiagnostics(view.state, diagnostics));
}

export function reveal(view: EditorView, place: Place) {
  const { from, to } = range(view.state.doc, place);
  view.dispatch({ selection: { anchor: from, head: to }, effects: EditorView.scrollIntoView(from, { y: "center" }) });
  view.focus();
}
