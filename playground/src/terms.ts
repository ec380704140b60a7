// RDF terms as short text.

import type { Term } from "./api";

const RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";

export const RDF_TYPE = `${RDF}type`;

const PREDECLARED: [string, string][] = [
  ["rdf", RDF],
  ["rdfs", "http://www.w3.org/2000/01/rdf-schema#"],
  ["owl", "http://www.w3.org/2002/07/owl#"],
  ["xsd", "http://www.w3.org/2001/XMLSchema#"],
];

export class Names {
  private readonly prefixes: [string, string][];

  constructor(declared: [string, string][]) {
    this.prefixes = [...declared, ...PREDECLARED].sort(([, a], [, b]) => b.length - a.length);
  }

  iri(iri: string): string {
    const found = this.prefixes.find(([, namespace]) => namespace && iri.startsWith(namespace));
    return found ? `${found[0]}:${iri.slice(found[1].length)}` : `<${iri}>`;
  }

  /** A literal is only its lexical form. */
  text(term: Term): string {
    if (term.type === "iri") return this.iri(term.value);
    return term.type === "blank" ? `_:${term.value}` : term.value;
  }

  /** A literal's language tag or datatype. */
  annotation(term: Term): string {
    if (term.type !== "literal") return "";
    if (term.language) return `@${term.language}`;
    return term.datatype ? this.iri(term.datatype) : "";
  }
}
