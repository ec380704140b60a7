// A script with all that it runs on.

/** The server's names for what an input is used as. */
export const ROLES = {
  file: "file, read by name",
  input: "context item",
  data: "default graph",
  rules: "rules",
  mappings: "mapping rules",
};

export type Role = keyof typeof ROLES;

export interface Input {
  name: string;
  role: Role;
  text: string;
}

export interface Work {
  script: string;
  inputs: Input[];
  /** As on the command line: `name=value other="two words"`. */
  variables: string;
  /** One of the samples' databases, or else the server's. */
  database: string;
  rdfs: boolean;
}

export function plainWork(script: string, inputs: Input[] = []): Work {
  return { script, inputs, variables: "", database: "", rdfs: false };
}

export function isWork(value: unknown): value is Work {
  const work = value as Partial<Work> | null;
  return (
    Array.isArray(work?.inputs) &&
    [work.script, work.variables, work.database].every((text) => typeof text === "string") &&
    work.inputs.every(
      (input) => typeof input?.name === "string" && typeof input.text === "string" && input.role in ROLES,
    )
  );
}

/** Splits as a shell does, at spaces outside quotes. */
export function words(line: string): string[] {
  const found = line.match(/(?:"[^"]*"|'[^']*'|\S)+/g) ?? [];
  return found.map((word) => word.replace(/"([^"]*)"|'([^']*)'/g, "$1$2"));
}
