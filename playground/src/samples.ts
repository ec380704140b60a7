// Turns the folder of samples into a menu. A script's first lines give its title and its command line.

import { type Input, plainWork, type Role, type Work, words } from "./work";

export type Mode = "script" | "rewriting";

export interface Sample {
  id: string;
  mode: Mode;
  group: string;
  title: string;
  work: Work;
}

/** By path within the folder. A database has no text. */
export type Files = Record<string, string | null>;

const FIRST = "lift.xsparql";

const ROLE_OF_OPTION: Record<string, Role> = {
  "-i": "input",
  "--input": "input",
  "--data": "data",
  "--rules": "rules",
  "--mappings": "mappings",
};

const QUERY = "SELECT ?subject ?predicate ?object\nWHERE { ?subject ?predicate ?object }\nLIMIT 100\n";

const folderOf = (path: string) => path.slice(0, path.lastIndexOf("/") + 1);

export function samplesOf(files: Files): Sample[] {
  const paths = Object.keys(files).sort(
    (a, b) => Number(b === FIRST) - Number(a === FIRST) || a.localeCompare(b, "en"),
  );
  const group = "Your own";
  const rules: Input = { name: "mapping.rules", role: "mappings", text: "" };
  return [
    ...paths.filter((path) => path.endsWith(".xsparql")).map((path) => script(path, files)),
    ...paths.filter((path) => path.endsWith(".rq")).flatMap((path) => rewriting(path, files)),
    { id: "query", mode: "script", group, title: "A query of the server's dataset", work: plainWork(QUERY) },
    { id: "blank", mode: "script", group, title: "A blank script", work: plainWork("") },
    { id: "blank-rewriting", mode: "rewriting", group, title: "A blank query", work: plainWork("", [rules]) },
  ];
}

function script(path: string, files: Files): Sample {
  const text = files[path] ?? "";
  const folder = folderOf(path);
  const work = plainWork(text);
  const nameOf = (file: string) => (file.startsWith(folder) ? file.slice(folder.length) : file);
  const add = (file: string, role: Role) => {
    const [name, text] = [nameOf(file), files[file]];
    if (typeof text === "string" && !work.inputs.some((input) => input.name === name))
      work.inputs.push({ name, role, text });
  };

  const command = words(/^#\s+xsparql (.*)$/m.exec(text)?.[1] ?? "");
  command.forEach((word, index) => {
    const option = command[index - 1] ?? "";
    const file = word.replace(/^samples\//, "");
    const role = ROLE_OF_OPTION[option];
    const [, variable, value] = /^([\w.-]+)=(?:samples\/)?(.*)$/.exec(word) ?? [];
    if (role) add(file, role);
    else if (option === "--db") work.database = file;
    else if (option === "--entailment") work.rdfs = true;
    else if (variable && value) {
      add(value, "file");
      work.variables = `${work.variables} ${variable}="${nameOf(value)}"`.trim();
    }
  });
  // Inputs are added while this runs, so those that only an input names are found too.
  for (let read = -1; read < work.inputs.length; read++) {
    const names = (work.inputs[read]?.text ?? text).split(/["'<>]/);
    for (const name of names) add(folder + name, "file");
  }
  const title = /^# (.*?)(?:[.:](?:\s|$)|$)/m.exec(text)?.[1] ?? path;
  return { id: path, mode: "script", group: `samples/${folder}`, title, work };
}

/** A query goes with the mapping rules and the data in its folder. */
function rewriting(path: string, files: Files): Sample[] {
  const folder = folderOf(path);
  const beside = (extension: string, role: Role) =>
    Object.entries(files)
      .filter(([file]) => folderOf(file) === folder && file.endsWith(extension))
      .map(([file, text]) => ({ name: file.slice(folder.length), role, text: text ?? "" }));
  const mappings = beside(".rules", "mappings");
  const work = plainWork(files[path] ?? "", [...mappings, ...beside(".ttl", "data")]);
  const title = path.slice(folder.length);
  return mappings.length ? [{ id: path, mode: "rewriting", group: `samples/${folder}`, title, work }] : [];
}
