// The server. Its answers are described in src/server/worker/report.rs.

import { byId } from "./dom";
import type { Files } from "./samples";
import { type Work, words } from "./work";

export interface Place {
  file: string;
  line: number;
  column: number;
  endLine: number;
  endColumn: number;
}

export interface Problem {
  code: string;
  message: string;
  help?: string | null;
  place?: Place | null;
}

export type Term =
  | { type: "iri" | "blank"; value: string }
  | { type: "literal"; value: string; language: string | null; datatype: string | null };

export interface Reject {
  reason: string;
  value: string;
  terms: string[];
  template: Place | null;
  input: string | null;
}

export interface Report {
  error: Problem | null;
  kind: "triples" | "solutions" | "boolean" | "items";
  count: number;
  text: string;
  isCut: boolean;
  columns: string[];
  rows: (Term | null)[][];
  prefixes: [string, string][];
  skipped: number;
  rejects: Reject[];
  warnings: string[];
  trace: string[];
  plan: string;
  rewritten: string | null;
  derivation: string | null;
  seconds: number;
}

export interface Setup {
  files: Files;
  triples: number;
  hasDatabase: boolean;
}

export const NO_REPORT: Report = {
  error: null,
  kind: "items",
  count: 0,
  text: "",
  isCut: false,
  columns: [],
  rows: [],
  prefixes: [],
  skipped: 0,
  rejects: [],
  warnings: [],
  trace: [],
  plan: "",
  rewritten: null,
  derivation: null,
  seconds: 0,
};

const TOKEN = "xsparql:token";

export function setup(): Promise<Setup | Problem> {
  return request("playground/setup", {});
}

/** A refusal, or a limit that ended the run, is a report with only an error. */
export async function send(task: "run" | "check", work: Work, signal: AbortSignal): Promise<Report> {
  const parameters = new URLSearchParams();
  for (const word of words(work.variables)) {
    const [, name, value] = /^([^=]+)=(.*)$/s.exec(word) ?? [];
    if (name === undefined || value === undefined) {
      return { ...NO_REPORT, error: { code: "", message: `a variable is written name=value, not \`${word}\`` } };
    }
    parameters.append(name, value);
  }
  if (work.database) parameters.append("sample-database", work.database);
  if (work.rdfs) parameters.append("entailment", "rdfs");
  const body = new FormData();
  body.append("script", new Blob([work.script]));
  for (const { role, name, text } of work.inputs) body.append(role, new Blob([text]), name);
  const answer = await request<Report>(`playground/${task}?${parameters}`, { method: "POST", body, signal });
  return "code" in answer ? { ...NO_REPORT, error: answer } : answer;
}

async function request<T>(path: string, options: RequestInit): Promise<T | Problem> {
  try {
    for (;;) {
      const token = sessionStorage.getItem(TOKEN);
      const response = await fetch(path, { ...options, headers: token ? { authorization: `Bearer ${token}` } : {} });
      const answer = await response.json();
      if (response.status !== 401 || !(await askForToken(token !== null))) return answer;
    }
  } catch {
    return { code: "", message: "the server does not answer", help: "is `xsparql serve` still running?" };
  }
}

/** Says whether one was given. */
function askForToken(wasWrong: boolean): Promise<boolean> {
  const [dialog, field] = [byId("token-dialog", HTMLDialogElement), byId("token", HTMLInputElement)];
  byId("token-hint", HTMLElement).textContent = wasWrong
    ? "That was not the token. Try again."
    : "It is the value of --token, and is kept until you close this tab.";
  field.value = dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    const onClose = () => {
      if (dialog.returnValue) sessionStorage.setItem(TOKEN, field.value);
      resolve(dialog.returnValue !== "");
    };
    dialog.addEventListener("close", onClose, { once: true });
  });
}
