// What survives a reload. A browser may refuse to keep it, and the page then works on without.

export function recall<T>(key: string, isValid: (value: unknown) => value is T): T | undefined {
  try {
    const value: unknown = JSON.parse(localStorage.getItem(`xsparql:${key}`) ?? "null");
    return isValid(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/** Says whether it was kept. `undefined` forgets. */
export function remember(key: string, value: unknown): boolean {
  try {
    if (value === undefined) localStorage.removeItem(`xsparql:${key}`);
    else localStorage.setItem(`xsparql:${key}`, JSON.stringify(value));
    return true;
  } catch {
    return false;
  }
}

export const isString = (value: unknown) => typeof value === "string";
