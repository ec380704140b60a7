//! Requests that would take too much, and what the server is like after them.

use std::io::Read;
use std::net::{TcpListener, TcpStream};

use super::fixture::{ENDLESS, PATIENCE, Server};
use crate::support::Folder;

#[track_caller]
fn assert_alive(server: &Server) {
    assert_eq!(server.select("SELECT (6 * 7 AS ?n) {}"), ["42"]);
}

#[test]
fn a_run_ends_when_its_time_is_up() {
    let server = Server::start(&["--timeout", "2s", "--memory-limit", "4GB"]);
    // One multiplication of the second soon takes longer than the whole limit.
    let scripts = [
        ENDLESS,
        "fold-left(1 to 40, 7, function($n, $i) { $n * $n }) > 0",
        "try { sum((1 to 99999999999) ! 1[. = 2]) } catch * { 0 }",
    ];
    std::thread::scope(|threads| {
        for script in scripts {
            threads.spawn(|| server.run(script).assert_fails(504, "XSPL0002", "timed out"));
        }
    });
    assert_alive(&server);
}

#[test]
#[cfg(target_os = "linux")]
fn a_run_ends_when_its_memory_is_used_up() {
    let server = Server::start(&["--memory-limit", "40MB", "--timeout", "100s", "--max-runs", "1"]);
    let doubled: String = (0..40).map(|n| format!("BIND(CONCAT(?v{n}, ?v{n}) AS ?v{}) ", n + 1)).collect();
    for script in [
        "string-length(fold-left(1 to 50, 'x', function($s, $i) { $s || $s }))",
        "let $s := string-join((1 to 100000) ! 'x') return string-length(replace($s, 'x', $s))",
        &format!("SELECT (STRLEN(?v40) AS ?n) {{ BIND('x' AS ?v0) {doubled} }}"),
    ] {
        server.run(script).assert_fails(507, "XSPL0001", "memory limit of 40");
        assert_alive(&server);
    }
}

/// Which refusal each gets depends on the host: an allocation may fail, or succeed and pass the limit.
#[test]
fn no_script_takes_the_server_down() {
    let server = Server::start(&["--memory-limit", "100MB", "--timeout", "5s"]);
    let nested = |open: &str, close: &str| format!("{}1{}", open.repeat(200_000), close.repeat(200_000));
    for script in [
        "count(sort(1 to 100000000000))".to_owned(),
        "array:size(array { 1 to 100000000000 })".to_owned(),
        "declare function local:f($n) { 1 + local:f($n + 1) }; local:f(0)".to_owned(),
        "string-length(serialize(fold-left(1 to 60, [], function($a, $i) { [$a, $a] }), map { 'method': 'json' }))"
            .to_owned(),
        nested("(1+", ")") + "+",
        nested("<a>", "</b>"),
        format!("ASK {}", nested("{", "}")),
    ] {
        let answer = server.run(&script);
        assert!(answer.status >= 400 && answer.text.contains("\"message\""), "{}: {answer:?}", &script[..20]);
        assert_alive(&server);
    }
    assert!(server.exchange("\x16\x03\x01 nonsense\r\n\r\n").starts_with("HTTP/1.1 400"));
    assert_alive(&server);
}

#[test]
fn a_body_is_limited_in_size_and_time() {
    let server = Server::start(&["--max-body", "1kB", "--timeout", "3s"]);
    let head = "POST /run HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/xsparql\r\nConnection: close";
    let status = |rest: String| server.exchange(&format!("{head}\r\n{rest}"))[9..12].to_owned();
    assert_eq!(status(format!("Content-Length: 1000\r\n\r\n{:1000}", 1)), "200");
    assert_eq!(status("Content-Length: 1001\r\n\r\n".into()), "413");
    assert_eq!(status(format!("Transfer-Encoding: chunked\r\n\r\n3E9\r\n{:1001}\r\n0\r\n\r\n", 1)), "413");
    assert_eq!(status("Content-Length: 10\r\n\r\n1".into()), "408");
    // This client reads nothing until it has sent all.
    server.run(&" ".repeat(30 << 20)).assert_fails(413, "XSPH0413", "--max-body");
}

#[test]
fn runs_beyond_the_limit_wait_and_are_then_refused() {
    let server = Server::start(&["--max-runs", "1", "--timeout", "2s"]);
    let answers = std::thread::scope(|threads| {
        [(); 6].map(|()| threads.spawn(|| server.run(ENDLESS))).map(|thread| thread.join().unwrap())
    });
    let (refused, stopped): (Vec<_>, Vec<_>) = answers.iter().partition(|answer| answer.status == 503);
    assert!(!refused.is_empty() && refused.iter().all(|answer| answer.header("retry-after") == "1"));
    assert!(!stopped.is_empty() && stopped.iter().all(|answer| answer.status == 504));
    assert_alive(&server);
}

/// A server with one run under way, which waits for a document. Its connections are the client's and the run's.
fn stuck_run() -> (Server, TcpStream, TcpStream) {
    let (folder, silent) = (Folder::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    folder.write("wait.xq", format!("doc('http://{}/')", silent.local_addr().unwrap()));
    let server = Server::start_in(&folder, &["--script=wait=wait.xq", "--max-runs=1", "--timeout=1h"]);
    let client = server.open("POST /transform/wait HTTP/1.1\r\nHost: localhost\r\n\r\n");
    let (run, _) = silent.accept().unwrap();
    // Well before the run would give up on the document by itself.
    run.set_read_timeout(Some(PATIENCE / 6)).unwrap();
    (server, client, run)
}

#[test]
fn a_run_ends_when_its_client_leaves() {
    let (server, client, mut run) = stuck_run();
    drop(client);
    run.read_to_end(&mut Vec::new()).unwrap();
    assert_alive(&server);

    drop(endless_stream(&server));
    assert_alive(&server);
}

/// A connection on which a result without end has begun to arrive.
fn endless_stream(server: &Server) -> TcpStream {
    let script = "let $line := string-join((1 to 1000) ! 'x') for $n in 1 to 100000000000 return $line";
    let head = "POST /run HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/xsparql";
    let mut client = server.open(&format!("{head}\r\nContent-Length: {}\r\n\r\n{script}", script.len()));
    client.read_exact(&mut [0; 100_000]).unwrap();
    client
}

#[test]
fn a_client_that_stops_reading_does_not_keep_its_worker() {
    let server = Server::start(&["--max-runs=1", "--timeout=3s"]);
    let mut client = endless_stream(&server);
    assert!((0..5).any(|_| server.run("1").status == 200));
    assert!(std::io::read_to_string(&mut client).unwrap().contains("timed out"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_worker_that_dies_fails_only_its_own_request() {
    use rustix::process::{Pid, Signal, kill_process};
    let (server, mut client, _run) = stuck_run();
    let [worker] = server.workers()[..] else { panic!("there should be one worker") };
    kill_process(Pid::from_raw(worker).unwrap(), Signal::KILL).unwrap();
    let mut status = [0; 12];
    client.read_exact(&mut status).unwrap();
    assert_eq!(&status, b"HTTP/1.1 500");
    assert_alive(&server);
}

#[test]
fn a_run_ends_with_the_server() {
    let (mut server, _client, mut run) = stuck_run();
    server.kill();
    run.read_to_end(&mut Vec::new()).unwrap();
}

#[test]
#[cfg(target_os = "linux")]
fn the_server_ends_if_it_can_start_no_more_workers() {
    use rustix::process::{Pid, Signal, kill_process};
    let mut server = Server::start(&[]);
    assert_alive(&server);
    kill_process(Pid::from_raw(server.nursery()).unwrap(), Signal::KILL).unwrap();
    assert_eq!(server.wait(), Some(1));
}
