//! Runs that are cut short. Each leaves the earlier output as it was.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command};

use signal_hook::consts::{SIGHUP, SIGINT, SIGKILL, SIGTERM};

use crate::support::{Folder, Outcome, gzip, is_root, without_privileges};

const MANY_TRIPLES: &str = "for $i in 1 to 100000 construct { <urn:s> <urn:p> $i }";

fn with_earlier_output() -> Folder {
    let folder = Folder::new();
    folder.write("out/result.nt", "earlier");
    folder
}

fn files_left(folder: &Folder) -> usize {
    assert_eq!(folder.read("out/result.nt"), "earlier");
    std::fs::read_dir(folder.path("out")).unwrap().count() - 1
}

/// Runs a line of shell, in which `$0` is the program.
fn shell(folder: &Folder, line: &str) -> Command {
    let mut command = folder.command_for("sh");
    command.args(["-c", line, env!("CARGO_BIN_EXE_xsparql")]);
    command
}

fn run_shell(folder: &Folder, line: &str) -> Outcome {
    shell(folder, line).output().unwrap().into()
}

/// A run that has begun its files, and waits for standard input.
fn waiting(folder: &Folder, prelude: &str) -> Child {
    let line = r#""$0" -e 'trace(1, "begun"), doc("-")' -o out/result.nt --rejects out/rejects"#;
    let mut child = shell(folder, &format!("{prelude} {line}")).spawn().unwrap();
    child.stderr.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    assert_eq!(files_left(folder), 2);
    child
}

fn send(signal: i32, child: &Child) {
    assert!(Command::new("sh").args(["-c", &format!("kill -{signal} {}", child.id())]).status().unwrap().success());
}

#[test]
fn a_signal_leaves_no_file_unless_it_cannot_be_caught() {
    let hangup = cfg!(target_os = "linux").then_some((SIGHUP, 0));
    for (signal, left) in [(SIGINT, 0), (SIGTERM, 0), (SIGKILL, 2)].into_iter().chain(hangup) {
        let folder = with_earlier_output();
        let mut child = waiting(&folder, if signal == SIGHUP { "exec env --default-signal=HUP" } else { "exec" });
        let _open = child.stdin.take();
        send(signal, &child);
        assert_eq!((child.wait().unwrap().signal(), files_left(&folder)), (Some(signal), left));
    }
}

#[test]
fn a_hangup_that_is_ignored_stays_ignored() {
    let folder = with_earlier_output();
    let mut child = waiting(&folder, "trap '' HUP; exec");
    let _open = child.stdin.take();
    send(SIGHUP, &child);
    send(SIGTERM, &child);
    assert_eq!(child.wait().unwrap().signal(), Some(SIGTERM));
}

#[test]
fn a_disk_that_takes_no_more_is_an_error() {
    let folder = with_earlier_output();
    let run = format!("\"$0\" -e '{MANY_TRIPLES}'");
    run_shell(&folder, &format!("ulimit -f 100; {run} -o out/result.nt"))
        .assert_fails(1, &["cannot write", "too large"]);
    assert_eq!(files_left(&folder), 0);
    if cfg!(target_os = "linux") {
        for line in [format!("{run} > /dev/full"), format!("{run} -o /dev/full"), "\"$0\" -e 1 > /dev/full".into()] {
            run_shell(&folder, &line).assert_fails(1, &["cannot write", "No space left"]);
        }
        let script = "construct { ex:s ex:p {'x'}^^xsd:integer }";
        folder.evaluate(script, &["-o", "out/result.nt", "--rejects", "/dev/full"]).assert_fails(1, &["No space left"]);
        assert_eq!(files_left(&folder), 0);
    }
}

#[test]
fn a_pipe_for_the_rejects_that_is_closed_is_an_error() {
    let folder = with_earlier_output();
    for count in [1, 10_000] {
        let script =
            format!("doc('-')/(for $i in 1 to {count} construct {{ <urn:s> <urn:p> {{'x' || $i}}^^xsd:integer }})");
        let mut child =
            folder.command(&["-e", &script, "-o", "out/result.nt", "--rejects=/dev/stdout"]).spawn().unwrap();
        drop(child.stdout.take());
        child.stdin.take().unwrap().write_all(b"<a/>").unwrap();
        Outcome::from(child.wait_with_output().unwrap()).assert_fails(1, &["cannot write", "Broken pipe"]);
        assert_eq!(files_left(&folder), 0);
    }
}

#[test]
fn output_goes_to_devices_and_pipes_in_place() {
    let folder = Folder::new();
    assert_eq!(folder.run(&["-e", "1", "-o", "/dev/stdout"]).output(), "1");
    assert_eq!(run_shell(&folder, "mkfifo pipe; \"$0\" -e 2 -o pipe & cat pipe; wait $!").output(), "2");
    run_shell(&folder, "printf 3 > log; \"$0\" -e 4 -o /dev/stdout >> log; \"$0\" -e 5 -o /dev/fd/3 3>> log").output();
    assert_eq!(folder.read("log"), "345");
}

#[test]
fn output_goes_through_a_link_even_to_a_file_that_is_not_there_yet() {
    let folder = with_earlier_output();
    run_shell(&folder, "ln -s new out/link; ln -s out/link link; ln -s circle circle").output();
    for value in ["1", "2"] {
        folder.run(&["-e", value, "-o", "link"]).output();
        assert!(folder.read("out/new") == value && folder.path("link").is_symlink());
    }
    folder.run(&["-e", "1", "-o", "circle"]).assert_fails(1, &["in a circle"]);
}

#[test]
fn a_long_result_is_complete_though_it_is_synced_on_the_way() {
    let folder = Folder::new();
    folder
        .evaluate("let $line := string-join((1 to 999) ! 'x') return (1 to 30000) ! $line", &["-o", "out.txt"])
        .output();
    assert_eq!((folder.read("out.txt").len(), folder.names().len()), (30_000 * 1000 - 1, 1));
}

#[test]
fn a_truncated_input_is_an_error() {
    let lines = |line: &str| (0..3000).map(|number| line.replace('#', &number.to_string())).collect::<String>();
    let graph = "for $o from <in> where { $s $p $o } construct { ex:s ex:p $o }";
    let rdf_xml = lines("<r:Bag><r:li>#</r:li></r:Bag>\n");
    for (script, content) in [
        ("for $r in doc('in')/a/r construct { ex:s ex:p $r }", format!("<a>{}</a>", lines("<r>#</r>\n"))),
        ("xsparql:csv-doc('in') ! ?a", format!("a\n{}", lines("\"number #\"\n"))),
        ("xsparql:json-lines('in') ! ?a", lines("{\"a\": #}\n")),
        ("json-doc('in')?*", format!("[{} 0]", lines("#, "))),
        (graph, lines("<urn:s> <urn:p> \"#\" .\n")),
        (graph, lines("<urn:s> <urn:p> # .\n")),
        (graph, format!("[{} {{}}]", lines("{\"urn:p\": #},"))),
        (graph, format!("<r:RDF xmlns:r='http://www.w3.org/1999/02/22-rdf-syntax-ns#'>{rdf_xml}</r:RDF>")),
    ] {
        let folder = with_earlier_output();
        let packed = [gzip(content.as_bytes()), zstd::encode_all(content.as_bytes(), 1).unwrap()];
        let end_tag = content.rfind("</").unwrap_or(content.len() - 3);
        let cuts = packed.iter().map(|whole| (whole.as_slice(), whole.len() - 3, "truncated"));
        for (whole, length, message) in cuts.chain([(content.as_bytes(), end_tag, "in:")]) {
            folder.write("in", whole).evaluate(script, &["-o", "/dev/null"]).output();
            folder.write("in", &whole[..length]).evaluate(script, &["-o", "out/result.nt"]).assert_fails(1, &[message]);
            assert_eq!(files_left(&folder), 0);
        }
    }
}

#[test]
fn a_server_that_stalls_or_breaks_off_is_an_error() {
    let head = "HTTP/1.1 200 OK\r\nContent-Length: 1000\r\n\r\na\n1\n2\n3\n";
    for (answer, stalls, message) in [("", true, "timed out"), (head, true, "timed out"), (head, false, "cannot read")]
    {
        let (folder, server) = (with_earlier_output(), TcpListener::bind("127.0.0.1:0").unwrap());
        let script = format!("xsparql:csv-doc('http://{}/in.csv') ! ?a", server.local_addr().unwrap());
        let timeout = if stalls { "--timeout=2" } else { "--timeout=1h" };
        let child = folder.command(&["-e", &script, "-o", "out/result.nt", timeout]).spawn().unwrap();
        let (mut connection, _) = server.accept().unwrap();
        assert!(connection.read(&mut [0; 4096]).unwrap() > 0);
        connection.write_all(answer.as_bytes()).unwrap();
        let _open = stalls.then_some(connection);
        Outcome::from(child.wait_with_output().unwrap()).assert_fails(1, &[message]);
        assert_eq!(files_left(&folder), 0);
    }
}

#[test]
fn no_input_is_overwritten() {
    let folder = Folder::new();
    let files = [
        ("in.xml", "<a/>"),
        ("in.ttl", "<urn:s> <urn:p> 1 ."),
        ("in.csv", "a\n1"),
        ("main.xq", "import module namespace m = 'urn:m' at 'module.xq'; m:f()"),
        ("module.xq", "module namespace m = 'urn:m'; declare function m:f() { 1 };"),
        ("query.rq", "SELECT * { ?s a <urn:x:A> }"),
        ("map.rules", "prefix x: <urn:x:> x:A(x) <- x:B(x) ."),
        ("map.ttl", ""),
    ];
    files.iter().for_each(|(name, content)| _ = folder.write(name, content));
    rusqlite::Connection::open(folder.path("in.db")).unwrap().execute_batch("CREATE TABLE t (n integer)").unwrap();
    std::os::unix::fs::symlink("in.xml", folder.path("link")).unwrap();
    let contents = || folder.names().iter().map(|name| std::fs::read(folder.path(name)).unwrap()).collect::<Vec<_>>();
    let before = contents();
    for arguments in [
        "-e / -i in.xml -o ./in.xml",
        "-e 1 -i in.xml -o in.xml",
        "-e / -i link -o in.xml",
        "-e / -i in.xml -o link",
        "-e / -i in.xml --rejects in.xml",
        "-e / -i - -o in.xml < in.xml",
        "-e 1 --data in.ttl -o in.ttl",
        "-e 'try { doc(\"in\" || \".xml\") } catch * { 1 }' -o in.xml",
        "-e 'doc-available(\"in.xml\")' -o in.xml",
        "-e 'collection(\"*.xml\")' -o in.xml",
        "-e 'doc(\"urn:x\")' --map urn:x=in.xml -o in.xml",
        "-e 'xsparql:csv-doc(\"in.csv\")?a' -o in.csv",
        "main.xq -o main.xq",
        "main.xq -o module.xq",
        "-e 'for n from t return $n' --db in.db -o in.db",
        "direct --db sqlite:in.db --base urn:x: -o in.db",
        "r2rml map.ttl --db in.db -o map.ttl",
        "rewrite query.rq --mappings map.rules -o query.rq",
        "rewrite query.rq --mappings map.rules -o map.rules",
    ] {
        run_shell(&folder, &format!("\"$0\" {arguments}")).assert_fails(1, &["is an input of this run"]);
        assert!(contents() == before, "{arguments}");
    }
    folder.run(&["-e", "1", "-o", "new", "--rejects", "./new"]).assert_fails(2, &["the same file"]);
}

#[test]
fn a_file_that_is_replaced_keeps_its_owner_and_group() {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
    // Only root can give the file away.
    if !is_root() {
        return;
    }
    let program = env!("CARGO_BIN_EXE_xsparql");
    for (mut command, folder_mode) in
        [(Command::new(program), 0o755), (without_privileges(program), 0o755), (without_privileges(program), 0o555)]
    {
        let folder = with_earlier_output();
        let file = folder.path("out/result.nt");
        chown(&file, Some(4711), Some(4712)).unwrap();
        std::fs::set_permissions(&file, PermissionsExt::from_mode(0o666)).unwrap();
        std::fs::set_permissions(folder.path("out"), PermissionsExt::from_mode(folder_mode)).unwrap();
        Outcome::from(command.args(["-e", "'new'", "--format=text", "-o"]).arg(&file).output().unwrap()).output();
        let after = file.metadata().unwrap();
        assert_eq!((folder.read("out/result.nt").trim(), after.uid(), after.gid()), ("new", 4711, 4712));
        assert_eq!(folder.path("out").read_dir().unwrap().count(), 1);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_mounted_file_is_written_through() {
    let folder = with_earlier_output();
    folder.write("outside", "a longer text");
    let mut command = folder.command_for("unshare");
    let line =
        r#"mount --bind outside out/result.nt && echo mounted && "$0" -e '"new"' --format text -o out/result.nt"#;
    let outcome =
        Outcome::from(command.args(["-rm", "sh", "-c", line, env!("CARGO_BIN_EXE_xsparql")]).output().unwrap());
    // A container may allow no mounts.
    if outcome.stdout.contains("mounted") {
        outcome.output();
        assert_eq!((folder.read("outside").trim(), files_left(&folder)), ("new", 0));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_link_under_dev_is_no_descriptor() {
    let (folder, links) = (with_earlier_output(), tempfile::tempdir_in("/dev/shm").unwrap());
    let link = links.path().join("link");
    std::os::unix::fs::symlink(folder.path("out/result.nt"), &link).unwrap();
    folder.run(&["-e", "'new'", "--format=text", "-o", link.to_str().unwrap()]).output();
    assert_eq!(folder.read("out/result.nt").trim(), "new");
}
