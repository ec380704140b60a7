// The result, and the skipped triples, as tables.

import type { Place, Report, Term } from "./api";
import { button, element } from "./dom";
import { Names } from "./terms";

type Cell = (Node | string)[];

function table(label: string, columns: string[], rows: Cell[][]): HTMLElement {
  const head = element("tr", "", ...columns.map((column) => element("th", "", column)));
  const body = rows.map((row) => element("tr", "", ...row.map((cell) => element("td", "", ...cell))));
  const frame = element(
    "div",
    "scroller",
    element("table", "", element("thead", "", head), element("tbody", "", ...body)),
  );
  frame.tabIndex = 0;
  frame.role = "region";
  frame.ariaLabel = label;
  return frame;
}

export function resultTable({ columns, rows, prefixes }: Report): HTMLElement {
  const names = new Names(prefixes);
  const cell = (term: Term | null): Cell => {
    if (!term) return [];
    const text = element("span", term.type, names.text(term));
    if (term.type === "iri") text.title = term.value;
    const annotation = names.annotation(term);
    return annotation ? [text, " ", element("small", "", annotation)] : [text];
  };
  return table(
    "The result",
    columns,
    rows.map((row) => row.map(cell)),
  );
}

export function placeButton(place: Place, label: string, reveal: (place: Place) => void): HTMLElement {
  return button(label, "link", () => reveal(place));
}

export function skippedTable({ rejects }: Report, reveal: (place: Place) => void): HTMLElement {
  const rows = rejects.map(({ value, reason, terms, template, input }): Cell[] => [
    [element("span", "literal", JSON.stringify(value)), ` is ${reason}`, element("small", "line", terms.join(" "))],
    template ? [placeButton(template, `line ${template.line}`, reveal)] : [],
    [input ?? ""],
  ]);
  return table("Skipped triples", ["reason and triple", "template", "input"], rows);
}
