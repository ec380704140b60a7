//! Arguments, files, exit status and limits.

use std::fmt::Write;
use std::io::Read;

use crate::support::Folder;

const LIFT: &str = "for $r at $n in /all/r construct { ex:{$r/@id} ex:n $n ; ex:text {$r} ; ex:part [ ex:of ex:{$r/@kind} ] . ex:{$r/@kind} a ex:Kind }";

/// Several batches' worth.
fn records(count: usize) -> String {
    let mut text = "<all>\n".to_owned();
    for id in 0..count {
        writeln!(text, "<r id='{id}' kind='k{}'>some text that fills the line up, number {id}</r>", id % 1000).unwrap();
    }
    text + "</all>"
}

#[test]
fn a_script_comes_from_a_file_an_argument_or_standard_input() {
    let folder = Folder::new();
    let script = "declare variable $n as xs:integer external; -$n";
    folder.write("my script.txt", script);
    assert_eq!(folder.run(&["my script.txt", "n=1"]).output(), "-1");
    assert_eq!(folder.run(&["run", "-e", script, "n=2"]).output(), "-2");
    assert_eq!(folder.run_with_input(&["run", "-", "n=3"], script).output(), "-3");
    assert_eq!(folder.run_with_input(&["-e", "count(//b)", "-i", "-"], "<a><b/><b/></a>").output(), "2");
}

#[test]
fn completions_and_manual_pages_know_the_options() {
    let folder = Folder::new();
    folder.write("completions", folder.run(&["completions", "bash"]).output());
    let complete = "source completions; COMP_WORDS=(xsparql r2rml --sha); COMP_CWORD=2; _xsparql xsparql --sha r2rml; echo $COMPREPLY";
    let completed = std::process::Command::new("bash").args(["-c", complete]).current_dir(folder.path("")).output();
    assert_eq!(completed.unwrap().stdout, b"--shard\n");
    assert!(folder.run(&["manual"]).output().contains(".TH xsparql 1"));
    folder.run(&["manual", "--into", "man1"]).output();
    assert!(folder.read("man1/xsparql-direct.1").contains("emit"));
}

#[test]
fn wrong_usage_has_status_2() {
    let folder = Folder::new();
    folder.run(&["run"]).assert_fails(2, &["SCRIPT"]);
    folder.run(&["-e", "1", "--format", "turtel"]).assert_fails(2, &["turtle"]);
    folder.run(&["-e", "1", "value"]).assert_fails(2, &["NAME=VALUE"]);
    folder.run(&["-e", "1", "--threads", "0"]).assert_fails(2, &["--threads"]);
    folder.run(&["absent.xsparql"]).assert_fails(1, &["absent.xsparql"]);
}

#[test]
fn a_failed_run_leaves_the_target_as_it_was_and_nothing_else() {
    let folder = Folder::new();
    folder.write("out.nt", "earlier").write("in.xml", records(9000).replace("</all>", "</oops>"));
    folder.evaluate(LIFT, &["-i", "in.xml", "-o", "out.nt"]).assert_fails(1, &["in.xml:9002"]);
    assert_eq!(folder.read("out.nt"), "earlier");
    assert_eq!(folder.names(), ["in.xml", "out.nt"]);
}

#[test]
fn the_extension_gives_format_and_compression() {
    let folder = Folder::new();
    let triple = "<http://example.org/s> <http://example.org/p> \"o\" .\n";
    for name in ["a.nt", "a.nt.gz", "a.nt.zst", "a.rdf", "a.jsonld"] {
        assert_eq!(folder.evaluate("construct { ex:s ex:p 'o' }", &["-o", name]).output(), "");
    }
    assert_eq!(folder.read("a.nt"), triple);
    let open = |name| std::fs::File::open(folder.path(name)).unwrap();
    assert_eq!(std::io::read_to_string(flate2::read::GzDecoder::new(open("a.nt.gz"))).unwrap(), triple);
    assert_eq!(zstd::decode_all(open("a.nt.zst")).unwrap(), triple.as_bytes());
    for name in ["a.nt.gz", "a.nt.zst"] {
        assert_eq!(folder.evaluate("for $o where { ex:s ex:p $o } return $o", &["--data", name]).output(), "o");
    }
    folder.evaluate("1", &["-o", "a.nt.xz"]).assert_fails(1, &["only .gz and .zst"]);
    folder.evaluate("for $x in () construct { ex:s ex:p $x }", &["-o", "empty.xml"]).output();
    assert!(folder.read("empty.xml").contains("<rdf:RDF"));
    assert!(folder.read("a.rdf").contains("<rdf:RDF") && folder.read("a.jsonld").contains("\"@id\""));
    folder.evaluate("SELECT ?x { BIND('a,b' AS ?x) }", &["-f", "a.csv"]).output();
    assert_eq!(folder.read("a.csv"), "x\r\n\"a,b\"\r\n");
    folder.evaluate("<br/>", &["-o", "a.html"]).output();
    assert_eq!(folder.read("a.html"), "<br>");
}

#[test]
fn rejects_are_listed_as_json_lines() {
    let folder = Folder::new();
    folder.write("in.xml", "<r><n>1</n>\n<n>\"two\"</n>\n<n>3.0</n></r>");
    let script = "for $n in //n construct { ex:s ex:p {$n}^^xsd:integer }";
    folder.evaluate(script, &["-i", "in.xml", "--rejects", "bad.jsonl", "--quiet"]).output();
    let rejects: Vec<serde_json::Value> = folder.read("bad.jsonl").lines().map(|line| line.parse().unwrap()).collect();
    let field = |name: &str| rejects.iter().map(|reject| reject[name].as_str().unwrap()).collect::<Vec<_>>();
    assert_eq!(field("value"), ["\"two\"", "3.0"]);
    assert_eq!(field("input"), ["in.xml:2", "in.xml:3"]);
    assert_eq!(field("subject"), ["<http://example.org/s>"; 2]);
}

#[test]
fn output_is_the_same_for_any_number_of_threads_and_from_a_pipe() {
    let folder = Folder::new();
    let input = records(9000);
    folder.write("in.xml", &input).write("lift.xq", format!("{}{LIFT}", crate::support::PREFIXES));
    let on_one = folder.run(&["lift.xq", "-i", "in.xml", "--threads", "1"]).output();
    assert!(on_one.contains("ex:8999 ex:n 9000 ;"));
    assert!(on_one == folder.run(&["lift.xq", "-i", "in.xml", "--threads", "5"]).output());
    assert!(on_one == folder.run_with_input(&["lift.xq", "-i", "-", "--threads", "2"], &input).output());
}

#[test]
fn markup_that_workers_write_is_that_of_one_thread() {
    let folder = Folder::new();
    let record = |n| format!(r#"<r n="{n}" x:a="é&quot;"><x:c>a &lt; ]]&gt; €</x:c><br/><!--c--><?p d?></r>t{n}"#);
    folder.write(
        "in.xml",
        format!(r#"<l xmlns="urn:l" xmlns:x="urn:x">{}</l>"#, (0..6000).map(record).collect::<String>()),
    );
    let script = "declare namespace x = 'urn:x';
        declare function local:copy($node) {
            typeswitch ($node)
                case element(x:c) return (<x:c xmlns=''>{$node/node(), 1, 2}</x:c>, 1, 2)
                case element() return element { local-name($node) } { $node/@*, $node/node() ! local:copy(.) }
                default return $node
        };
        <html xmlns='urn:outer' xmlns:x='urn:other'>{local:copy(doc('in.xml')/*)}</html>";
    for (option, value) in [
        ("method", "xml"),
        ("method", "html"),
        ("method", "xhtml"),
        ("method", "text"),
        ("indent", "yes"),
        ("encoding", "US-ASCII"),
        ("cdata-section-elements", "Q{urn:other}c"),
        ("item-separator", "|"),
    ] {
        let script = script.replacen(';', &format!("; declare option output:{option} '{value}';"), 1);
        let plain = folder.evaluate(&script, &["--no-optimize"]).output();
        assert!(plain.contains("t5999"), "{option}");
        assert!(plain == folder.evaluate(&script, &["--threads", "3"]).output(), "{option} {value}");
    }
}

#[test]
fn workers_declare_namespaces_and_trace_as_one_thread_does() {
    let folder = Folder::new();
    let undeclaring = "<w xmlns='urn:e'>{for $i in 1 to 30000 return (<q:p xmlns:q='urn:q' xmlns=''/>, <p xmlns='' xmlns:q='urn:q' q:a=''/>)}</w>";
    let [on_one, on_three] = ["1", "3"].map(|threads| folder.evaluate(undeclaring, &["--threads", threads]).output());
    assert!(on_one == on_three);
    let refused = "<r>{for $i in 1 to 1000 return if (trace($i, 'n') = 700) then attribute a {1} else <c/>}</r>";
    folder.evaluate(refused, &["--threads", "3"]).assert_fails(1, &["700", "XQTY0024"]);
}

#[test]
fn statistics_count_duplicates_unless_they_are_kept() {
    let folder = Folder::new();
    let script = "for $i in 1 to 10 construct { ex:s ex:p {$i mod 3} }";
    let outcome = folder.evaluate(script, &["--stats", "--format", "ntriples"]);
    let statistics = outcome.stderr.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(statistics.starts_with("triples 3 duplicates 7 time"), "{statistics}");
    assert_eq!(folder.evaluate(script, &["--keep-duplicates", "--format", "ntriples"]).output().lines().count(), 10);
}

#[cfg(target_os = "linux")]
#[test]
fn sorts_groups_and_joins_spill_and_give_the_same_result() {
    let folder = Folder::new();
    let padding = "x".repeat(1500);
    let rows: String = (0..40_000).map(|id| format!("{id},{},{id}{padding}\n", id * 7919 % 10_007)).collect();
    folder.write("t.csv", format!("id,key,text\n{rows}"));
    for script in [
        "for $r in xsparql:csv-doc('t.csv') order by $r?key descending return $r?id || string-length($r?text)",
        "for $r in xsparql:csv-doc('t.csv') group by $key := $r?key return $r[last()]?id",
        "let $t := xsparql:csv-doc('t.csv') for $r in $t, $s in $t where $s?id = $r?key return substring($s?text, 1, 6)",
    ] {
        let whole = folder.evaluate(script, &["--threads", "1"]);
        let limited = folder.evaluate(script, &["--threads", "1", "--memory-limit", "56MB"]);
        assert!(whole.stdout.len() > 10_000 && limited.stdout == whole.stdout, "{script}: {}", limited.stderr);
    }
}

#[test]
fn what_cannot_spill_stops_at_the_memory_limit_and_is_named() {
    let folder = Folder::new();
    let script = "for $i in 1 to 100000000 let $f := function() { $i } order by -$i return $f()";
    folder.evaluate(script, &["--memory-limit", "40MB", "-o", "out.txt"]).assert_fails(1, &["40.0 MB", "order by"]);
    assert!(folder.names().is_empty());
    folder.write("big.xml", format!("<all>{}</all>", "<r/>".repeat(3_000_000)));
    folder
        .evaluate("doc('big.xml')/all/r[last()]", &["--memory-limit", "40MB"])
        .assert_fails(1, &["the whole of big.xml"]);
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    let folder = Folder::new();
    let mut child = folder.command(&["-e", "1 to 100000000"]).spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}
