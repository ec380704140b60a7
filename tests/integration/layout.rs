//! Holds the imports between the modules of `src/` to the layers in `docs/architecture.md`.

use std::path::Path;

use itertools::Itertools;
use regex::Regex;

use crate::support::project;

/// A module may import only from earlier layers.
const LAYERS: &[&[&str]] = &[
    &["error"],
    &["host", "run", "threads"],
    &["model"],
    &["syntax", "serialize", "sources"],
    &["functions"],
    &["plan"],
    &["compile", "mapping"],
    &["rewrite"],
    &["optimize"],
    &["eval"],
    &["rules", "output"],
    &["api"],
    &["server"],
    &["cli"],
];

/// These work on plans, and must not know what the plans were made from.
const BACK_END: &[&str] = &["optimize", "eval", "output"];
const FRONT_END: &[&str] = &["syntax", "compile", "mapping", "rewrite"];

/// These reach the engine only through the public API and `api::facade`.
const APPLICATIONS: &[&str] = &["server", "cli"];

/// The two functions that compile while a script runs.
const EXCEPTIONS: [(&str, &str); 2] = [
    ("eval/host.rs", "compile"),  // fn:function-lookup
    ("eval/r2rml.rs", "mapping"), // xsparql:r2rml
];

/// Tests and the roots of the crates stand above all layers.
const ABOVE_ALL: &[&str] = &["agreement", "conformance", "fuzzing", "lib", "main"];

fn layer_of(module: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.contains(&module))
}

fn may_import(module: &str, imported: &str) -> bool {
    let is_earlier = layer_of(imported).is_some() && layer_of(imported) < layer_of(module);
    let is_hidden = if APPLICATIONS.contains(&module) {
        !["error", "api", "server"].contains(&imported)
    } else {
        BACK_END.contains(&module) && FRONT_END.contains(&imported)
    };
    module == imported || is_earlier && !is_hidden
}

/// A file without its comments and its tests.
fn code(text: &str) -> String {
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    code.lines().filter(|line| !line.trim_start().starts_with("//")).join("\n")
}

/// The modules of `api`, other than the facade, that a file's code names.
fn api_internals(text: &str) -> Vec<String> {
    let code = code(text);
    let paths = Regex::new(r"\bapi::(\w+|\{[^;]*|\*)").unwrap();
    // Within braces, the first segment of each path.
    let segments = Regex::new(r"(?:^|[{,])\s*(\w+|\*)(?:::\{[^}]*\})?").unwrap();
    let names = paths
        .captures_iter(&code)
        .flat_map(|path| segments.captures_iter(path.get(1).unwrap().as_str()).map(|segment| segment[1].to_owned()));
    names.filter(|name| name != "facade" && !name.starts_with(char::is_uppercase)).collect()
}

/// The first segments of the paths in a file's code that start at the crate's root. `file` is relative to `src/`.
fn imports(file: &str, text: &str) -> Vec<String> {
    let code = code(text);
    let depth = file.trim_end_matches("/mod.rs").split('/').count();
    let from_root = Regex::new(&format!(r"\b(?:crate::|(?:super::){{{depth}}})(\w+|\{{|\*)")).unwrap();
    from_root.captures_iter(&code).map(|path| path[1].to_owned()).unique().collect()
}

#[test]
fn imports_run_one_way() {
    let root = project().join("src");
    let mut violations = Vec::new();
    for path in glob::glob(&format!("{}/**/*.rs", glob::Pattern::escape(root.to_str().unwrap()))).unwrap() {
        let path = path.unwrap();
        let file = path.strip_prefix(&root).unwrap().iter().map(|part| part.to_str().unwrap()).join("/");
        let module = file.split(['/', '.']).next().unwrap();
        if ABOVE_ALL.contains(&module) || Path::new(&file).ends_with("tests.rs") {
            continue;
        }
        assert!(layer_of(module).is_some(), "`{module}` is in no layer");
        let text = std::fs::read_to_string(&path).unwrap();
        if APPLICATIONS.contains(&module) {
            violations.extend(api_internals(&text).into_iter().map(|name| (file.clone(), format!("api::{name}"))));
        }
        for imported in imports(&file, &text) {
            if !may_import(module, &imported) {
                violations.push((file.clone(), imported));
            }
        }
    }
    assert_eq!(violations, EXCEPTIONS.map(|(file, imported)| (file.to_owned(), imported.to_owned())));
}

#[test]
fn every_way_to_name_another_module_is_seen() {
    let text = "use crate::api::Script;\nuse super::super::rules;\nuse super::Sink;\nuse crate::{cli, server};";
    assert_eq!(imports("eval/flwor.rs", text), ["api", "rules", "{"]);
    assert_eq!(imports("eval/mod.rs", "fn f() { super::output::g() } // \n// crate::cli"), ["output"]);
    assert!(!may_import("plan", "compile") && !may_import("eval", "compile") && !may_import("eval", "{"));
}

#[test]
fn applications_see_only_the_public_api_and_the_facade() {
    assert!(may_import("cli", "api") && may_import("cli", "server") && may_import("server", "error"));
    assert!(!may_import("cli", "output") && !may_import("server", "host") && !may_import("server", "cli"));
    assert!(
        api_internals("use crate::api::{Options, facade::{Run, check}};\nuse crate::api::facade::check;").is_empty()
    );
    let text = "use crate::api::explain::explain;\nuse crate::api::{Options, script::Plan};\nuse crate::api::*;";
    assert_eq!(api_internals(text), ["explain", "script", "*"]);
}
