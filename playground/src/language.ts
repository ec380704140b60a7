// Highlighting. It only guesses where the real parser knows, so a wrong guess must stay harmless.

import { json } from "@codemirror/lang-json";
import { xml } from "@codemirror/lang-xml";
import { StreamLanguage, type StringStream } from "@codemirror/language";
import type { Extension } from "@codemirror/state";

const setOf = (words: string) => new Set(words.split(/\s+/));

const KEYWORDS = setOf(`a allowing and as asc ascending ask at base bind by case cast castable catch construct count
  declare default desc descending describe distinct div else empty endpoint eq every except exists external filter for
  from function ge graph group gt having idiv if import in instance intersect is le let like limit lt minus mod module
  named namespace ne not null of offset option optional or order prefix reduced return row satisfies select service
  silent sliding some stable switch then to treat try tumbling typeswitch union values variable version when where
  window xquery`);

/** What follows these in angle brackets is an element, even within a template. */
const BEFORE_ELEMENT = setOf("return then else :=");
const BEFORE_IRI = setOf("from named base @base endpoint describe prefix: ^^");
const BEFORE_PATTERN = setOf("where construct ask");

const NAME = /^[\p{L}_][\p{L}\p{N}_]*(?:[.-]+[\p{L}\p{N}_]+)*/u;
const PREFIXED = /^(?:[\p{L}_][\p{L}\p{N}_.-]*)?:(?![:=])(?:[\p{L}\p{N}_%]+(?:[.-]+[\p{L}\p{N}_%]+)*)?/u;

/** An entry of the stack is one of these, or the quotes that will close a string. */
type Context = "expression" | "pattern" | "comment" | "start tag" | "content" | "end tag" | (string & {});

interface State {
  stack: Context[];
  /** The last token, in lower case. */
  previous: string;
}

function token(stream: StringStream, state: State): string | null {
  const { stack } = state;
  const context = stack.at(-1) ?? "expression";
  switch (context) {
    case "comment":
      if (stream.match("(:")) stack.push("comment");
      else if (stream.match(":)")) stack.pop();
      else stream.match(/^.[^(:]*/);
      return "comment";
    case "start tag":
    case "end tag":
      return inTag(stream, stack);
    case "content":
      return inContent(stream, stack);
    case "expression":
    case "pattern": {
      if (stream.eatSpace()) return null;
      const style = inCode(stream, state, context === "pattern");
      const text = stream.current().toLowerCase();
      if (style !== "comment") state.previous = state.previous.endsWith("prefix") ? "prefix:" : text;
      return style;
    }
    default:
      return inString(stream, stack, context);
  }
}

function inCode(stream: StringStream, { stack, previous }: State, isPattern: boolean): string | null {
  const open = (context: Context, style: string | null) => {
    stack.push(context);
    return style;
  };
  const followsName = /\w/.test(stream.string[stream.pos - 1] ?? "");
  if (!followsName && stream.match(/^#.*/)) return "comment";
  if (stream.match(isPattern ? /^\(:(?=\s|$)/ : "(:")) return open("comment", "comment");
  if (stream.match(/^(?:"""|'''|"|')/)) return open(stream.current(), "string");
  if (stream.eat("{")) return open(isPattern || BEFORE_PATTERN.has(previous) ? "pattern" : "expression", "brace");
  if (stream.eat("}")) {
    if (stack.length > 1) stack.pop();
    return "brace";
  }
  const mayBeElement = BEFORE_ELEMENT.has(previous) || !(isPattern || followsName || BEFORE_IRI.has(previous));
  if (mayBeElement && stream.match(/^<[\p{L}_][\p{L}\p{N}_.:-]*(?=\s|\/?>|$)/u)) return open("start tag", "tagName");
  if (stream.match(/^<[^\s<>"]*>/)) return "url";
  if (stream.match(/^[$?][\p{L}\p{N}_]+(?:[.:-][\p{L}\p{N}_]+)*/u)) return "variableName";
  if (stream.match(/^\d+(?:\.\d+)?(?:e[+-]?\d+)?/i)) return "number";
  if (stream.match(/^@(?:prefix|base)\b/)) return "keyword";
  if (stream.match(/^@[\w:-]+/)) return "attributeName";
  if (stream.match(/^(?::=|::|\^\^|<-)/)) return "operator";
  if (stream.match(PREFIXED)) return "namespace";
  if (stream.match(NAME)) {
    const word = stream.current().toLowerCase();
    const isCall = stream.peek() === "(" && !["if", "filter", "function", "bind"].includes(word);
    if (isCall) return "macroName";
    if (word === "true" || word === "false") return "number";
    return KEYWORDS.has(word) && previous !== "/" ? "keyword" : null;
  }
  stream.next();
  return "operator";
}

function inString(stream: StringStream, stack: Context[], quotes: string): string {
  const isAttribute = stack.at(-2) === "start tag";
  if (stream.match(quotes)) stack.pop();
  else if (isAttribute && stream.match(/^\{(?!\{)/)) {
    stack.push("expression");
    return "brace";
  } else stream.match(stack.at(-2) === "pattern" ? /^\\?.[^"'\\]*/ : /^(?:\{\{|.)[^"'{]*/);
  return "string";
}

function inTag(stream: StringStream, stack: Context[]): string | null {
  if (stream.match(/^\/?>/)) {
    if (stack.pop() === "start tag" && stream.current() === ">") stack.push("content");
    return "tagName";
  }
  if (stream.match(/^["'{]/)) {
    const isEnclosed = stream.current() === "{";
    stack.push(isEnclosed ? "expression" : stream.current());
    return isEnclosed ? "brace" : "string";
  }
  if (stream.match(/^[\p{L}\p{N}_.:-]+/u)) return "attributeName";
  stream.next();
  return null;
}

function inContent(stream: StringStream, stack: Context[]): string | null {
  if (stream.match(/^<!--.*?(?:-->|$)/)) return "comment";
  if (stream.match(/^<\/?[\p{L}_][\p{L}\p{N}_.:-]*/u)) {
    if (stream.current().startsWith("</")) stack.splice(-1, 1, "end tag");
    else stack.push("start tag");
    return "tagName";
  }
  if (stream.match(/^\{(?!\{)/)) {
    stack.push("expression");
    return "brace";
  }
  stream.match(/^(?:\{\{|.)[^<{]*/);
  return null;
}

function startingIn(context: Context) {
  return StreamLanguage.define<State>({
    startState: () => ({ stack: [context], previous: "" }),
    copyState: ({ stack, previous }) => ({ stack: [...stack], previous }),
    token,
    languageData: { commentTokens: { line: "#" } },
  });
}

export const xsparql = startingIn("expression");

/** Turtle, SPARQL and mapping rules. */
export const turtle = startingIn("pattern");

export function languageOf(fileName: string): Extension {
  if (/\.(xml|rdf|owl|x?html|svg)$/i.test(fileName)) return xml();
  if (/\.json(ld)?$/i.test(fileName)) return json();
  if (/\.(x?ttl|trig|n[tq3]|rq|rules)$/i.test(fileName)) return turtle;
  return /\.(xsparql|xq[lmy]?)$/i.test(fileName) ? xsparql : [];
}
