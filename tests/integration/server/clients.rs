//! Other people's clients: rdflib, SPARQLWrapper, and Chromium on the playground. `.ci/run` installs them.

use std::process::Command;

use super::fixture::{Server, sample};
use crate::databases::fixture::skip;
use crate::support::project;

#[track_caller]
fn assert_succeeds(command: &mut Command) {
    let output = command.env("no_proxy", "127.0.0.1").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&[output.stdout, output.stderr].concat()));
}

#[test]
fn python_clients_query_the_endpoint() {
    let Some(python) = std::env::var_os("XSPARQL_TEST_PYTHON") else {
        return skip("XSPARQL_TEST_PYTHON does not name a Python with rdflib and SPARQLWrapper");
    };
    let server = Server::start(&["--data", &sample("library/authors.ttl"), "--token", "sesame"]);
    assert_succeeds(
        Command::new(python).arg(project().join("tests/clients/query.py")).args([&server.url("/sparql"), "sesame"]),
    );
}

#[test]
fn the_playground_works_in_a_browser() {
    let folder = project().join("playground");
    let path = std::env::var_os("PATH").unwrap_or_default();
    let chromium = std::env::split_paths(&path).map(|folder| folder.join("chromium")).find(|file| file.is_file());
    let Some(chromium) = chromium.filter(|_| folder.join("node_modules").is_dir()) else {
        return skip("this needs chromium on the PATH, and `npm ci` in playground/");
    };
    let (open, guarded) =
        (Server::start(&["--data", &sample("library/authors.ttl")]), Server::start(&["--token", "sesame"]));
    let mut node = Command::new("node");
    node.arg("test/browser.mjs").current_dir(folder).env("CHROMIUM", chromium);
    assert_succeeds(node.env("PLAYGROUND", open.url("/")).env("GUARDED_PLAYGROUND", guarded.url("/")));
}
