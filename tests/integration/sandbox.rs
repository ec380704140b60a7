//! `--sandbox` and `--timeout`.

use std::io::ErrorKind;
use std::net::TcpListener;

use crate::support::Folder;

fn folder() -> Folder {
    let folder = Folder::new();
    folder.write("box/in.xml", "<a>inside</a>").write("secret.xml", "<a>private</a>").write("boxed/x.xml", "<a/>");
    folder.write("secret.ttl", "<urn:s> <urn:p> 'private' .").write("secret.xq", "module namespace m = 'urn:m';");
    folder
}

#[test]
fn files_inside_are_read_by_a_script_outside() {
    let folder = folder();
    folder.write("main.xq", "string(doc('box/in.xml')), count(collection('box')), count(collection('box/*.xml'))");
    assert_eq!(folder.run(&["main.xq", "--sandbox", "box"]).output(), "inside 1 1");
    folder.evaluate("doc('box/absent.xml')", &["--sandbox", "box"]).assert_fails(1, &["No such file"]);
}

#[test]
#[cfg(unix)]
fn no_path_or_link_leads_out() {
    let folder = folder();
    std::os::unix::fs::symlink("../secret.xml", folder.path("box/link.xml")).unwrap();
    std::os::unix::fs::symlink("../absent.xml", folder.path("box/dangling.xml")).unwrap();
    std::os::unix::fs::symlink("..", folder.path("box/up")).unwrap();
    let absolute = format!("doc('file://{}')", folder.path("secret.xml").display());
    for script in [
        "doc('secret.xml')",
        "doc('absent.xml')",
        "doc('boxed/x.xml')",
        "doc('box/../secret.xml')",
        "doc('box/link.xml')",
        "doc('box/dangling.xml')",
        "doc('box/up/secret.xml')",
        &absolute,
        "for $a in doc('box/link.xml')/a return $a",
        "unparsed-text('secret.xml')",
        "xsparql:csv-doc('secret.xml')",
        "json-doc('secret.xml')",
        "uri-collection('.')",
        "uri-collection('box/up')",
        "uri-collection('box/*/*.xml')",
        "collection('box')",
        "for $o from <secret.ttl> where { ?s ?p $o } return $o",
        "import module namespace m = 'urn:m' at 'secret.xq'; 1",
    ] {
        let outcome = folder.evaluate(script, &["--sandbox", "box"]);
        outcome.assert_fails(1, &["sandbox"]);
        assert!(!outcome.stdout.contains("private") && !outcome.stdout.contains("secret"), "{script}");
    }
    assert_eq!(folder.evaluate("doc-available('secret.xml')", &["--sandbox", "box"]).output(), "false");
}

#[test]
fn a_database_outside_is_refused() {
    let folder = folder();
    rusqlite::Connection::open(folder.path("d.db")).unwrap().execute_batch("CREATE TABLE t (a)").unwrap();
    folder.evaluate("for a from t return $a", &["--db", "d.db", "--sandbox", "box"]).assert_fails(1, &["sandbox"]);
    assert_eq!(folder.evaluate("count(for a from t return $a)", &["--db", "d.db", "--sandbox", "."]).output(), "0");
}

#[test]
fn no_connection_is_made() {
    let (folder, server) = (folder(), TcpListener::bind("127.0.0.1:0").unwrap());
    let address = server.local_addr().unwrap();
    for script in [
        format!("doc('http://{address}/a.xml')"),
        format!("for $s endpoint <http://{address}/sparql> where {{ $s ?p ?o }} return $s"),
        format!("SELECT * {{ SERVICE <http://{address}/sparql> {{ ?s ?p ?o }} }}"),
        "for a from t return $a".to_owned(),
    ] {
        let arguments = ["--sandbox", "box", "--db", &format!("postgres://{address}/d")];
        folder.evaluate(&script, &arguments).assert_fails(1, &["network"]);
    }
    server.set_nonblocking(true).unwrap();
    assert_eq!(server.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
fn environment_variables_are_hidden() {
    let folder = folder();
    let in_xquery = "exists(environment-variable('PATH')), exists(available-environment-variables())";
    let in_sparql = "for $v where { BIND(fn:environment-variable('PATH') AS $v) } return exists($v)";
    let script = format!("{in_xquery}, {in_sparql}");
    assert_eq!(folder.evaluate(&script, &[]).output(), "true true true");
    assert_eq!(folder.evaluate(&script, &["--sandbox", "box"]).output(), "false false false");
}

#[test]
fn an_endless_run_times_out_and_leaves_no_file() {
    let folder = Folder::new();
    let endless = "declare function local:f($n) { local:f($n + 1) }; try { local:f(1) } catch * { 0 }";
    folder.evaluate(endless, &["--timeout", "200ms", "-o", "out.txt"]).assert_fails(1, &["timed out"]);
    assert!(folder.names().is_empty());
    folder.evaluate("1", &["--timeout", "soon"]).assert_fails(2, &["30s"]);
}
