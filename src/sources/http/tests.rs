use std::sync::atomic::{AtomicU32, Ordering};

use super::test_server::{TestServer, reply, sparql_query};
use super::*;
use crate::error::Result;
use crate::sources::resolver::Resolver;

const PATIENCE: Duration = Duration::from_secs(30);
const TEXT: (&str, &str) = ("Content-Type", "text/plain");

fn get(url: &str, read: Duration) -> Result<Opened> {
    let timeouts = Timeouts { read, retry: Duration::from_millis(1), ..Timeouts::default() };
    let resolver = Resolver::new(Vec::new(), Vec::new(), HttpSettings { timeouts, headers: Vec::new() });
    resolver.open(&resolver.locate(url, None)?, "text/turtle")
}

#[test]
fn redirects_keep_the_accept_header() {
    let server = TestServer::start(|request, _| match request.url() {
        "/old" => reply(303, ("Location", "/new"), ""),
        _ => {
            let accept = request.headers().iter().find(|header| header.field.equiv("Accept")).unwrap();
            reply(200, ("Content-Type", "Text/Turtle; charset=utf-8"), accept.value.as_str())
        }
    });
    let opened = get(&format!("{}old", server.url), PATIENCE).unwrap();
    assert_eq!(opened.uri, format!("{}new", server.url));
    assert_eq!((opened.media_type.as_deref(), opened.charset.as_deref()), (Some("text/turtle"), Some("utf-8")));
    assert_eq!(io::read_to_string(opened.reader).unwrap(), "text/turtle");
}

#[test]
fn only_a_busy_server_is_asked_again() {
    for (status, failures, expected_requests, succeeds) in [(503, 2, 3, true), (503, 9, 3, false), (404, 9, 1, false)] {
        let requests = Arc::new(AtomicU32::new(0));
        let counter = Arc::clone(&requests);
        let server = TestServer::start(move |_, _| {
            reply(if counter.fetch_add(1, Ordering::SeqCst) < failures { status } else { 200 }, TEXT, "why")
        });
        match get(&server.url, PATIENCE) {
            Ok(_) => assert!(succeeds),
            Err(error) => assert!(!succeeds && error.message().ends_with(": why"), "{error}"),
        }
        assert_eq!(requests.load(Ordering::SeqCst), expected_requests);
    }
}

#[test]
fn a_silent_server_times_out() {
    let server = TestServer::start(|_, _| {
        std::thread::sleep(Duration::from_secs(3));
        reply(200, TEXT, "late")
    });
    let error = get(&server.url, Duration::from_millis(20)).err().unwrap();
    assert!(error.message().contains("did not answer in time"), "{error}");
}

#[test]
fn a_long_query_is_posted() {
    let server = TestServer::start(|request, _| {
        let query = sparql_query(request);
        reply(200, TEXT, format!("{} {query}", request.method()))
    });
    let resolver = Resolver::default();
    let endpoint = resolver.locate(&format!("{}sparql?query=", server.url), None).unwrap();
    for (query, method) in [("ASK { } # & é".to_owned(), "GET"), ("x".repeat(LONGEST_URL), "POST")] {
        let (answer, _) = resolver.query(&endpoint, &query, "*/*").unwrap();
        assert_eq!(io::read_to_string(answer.reader).unwrap(), format!("{method} {query}"));
    }
}
