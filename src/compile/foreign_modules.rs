//! The function libraries of other XQuery engines. None is built in, and a script that uses one is told so.

use crate::error::Error;

/// The prefixes that BaseX declares by itself.
const BASEX_PREFIXES: &[&str] = &[
    "admin", "archive", "bin", "client", "convert", "crypto", "csv", "db", "fetch", "file", "ft", "hash", "hof",
    "html", "http", "index", "inspect", "job", "jobs", "json", "lazy", "out", "proc", "prof", "random", "request",
    "session", "sql", "store", "string", "strings", "update", "user", "util", "validate", "web", "xquery", "xslt",
    "zip",
];

/// What serves here in place of a module, by the last word of the module's namespace.
const SUBSTITUTES: &[(&[&str], &str)] = &[
    (&["file"], "`unparsed-text`, `doc`, `collection` and `uri-collection` read files, and `-o` writes the result"),
    (&["csv"], "`xsparql:csv-doc` reads CSV"),
    (&["json"], "`json-doc`, `parse-json` and `xsparql:json-lines` read JSON"),
    (&["html"], "`xsparql:html-doc` reads HTML"),
    (&["http", "http-client", "fetch"], "`doc`, `json-doc` and `unparsed-text` take URLs"),
    (&["archive", "zip"], "an archive is read as a folder, as in `collection(\"a.zip/*.xml\")`"),
    (&["db"], "`doc` and `collection` read XML files"),
    (&["sql"], "`for … from TABLE` reads the database that `--db` names"),
    (&["random"], "`random-number-generator` draws numbers"),
];

/// Adds to an error about a function or a module in this namespace, if it belongs to another engine.
pub fn explain_namespace(error: Error, namespace: &str) -> Error {
    let name = namespace.rsplit('/').next().unwrap_or_default();
    if namespace.starts_with("http://expath.org/ns/") {
        explain(error, "the EXPath modules", name)
    } else if namespace.starts_with("http://basex.org/") {
        explain(error, "the modules of BaseX", name)
    } else {
        error
    }
}

/// The same for the prefix of a function's name, which the script has not declared.
pub fn explain_prefix(error: Error, prefix: &str) -> Error {
    if BASEX_PREFIXES.contains(&prefix) { explain(error, "the EXPath and BaseX modules", prefix) } else { error }
}

fn explain(error: Error, family: &str, module: &str) -> Error {
    let substitute = SUBSTITUTES.iter().find(|(modules, _)| modules.contains(&module));
    let advice = substitute.map(|(_, advice)| format!("; {advice}")).unwrap_or_default();
    error.with_help(format!("{family} are not supported{advice}"))
}
