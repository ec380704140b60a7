//! What the cases of `html.toml` cannot hold: huge pages, a server, and any text at all.

use proptest::prelude::*;
use xsparql::{Options, Script};

use crate::support::{Folder, encoded};

#[test]
fn depth_and_growth_are_limited() {
    let (folder, script) = (Folder::new(), "count(xsparql:html-doc('p.html')//span)");
    assert_eq!(folder.write("p.html", "<span>".repeat(9_998)).evaluate(script, &[]).output().trim(), "9998");
    for deep in ["<span>".repeat(9_999), "<span>".repeat(1_000_000), "<template>".repeat(20_000)] {
        folder.write("p.html", deep).evaluate(script, &[]).assert_fails(1, &["XSPL0001", "p.html:1", "10000 deep"]);
    }
    let repeating = format!("<p><b title='{}'>{}", "x".repeat(100_000), "<p>x".repeat(10_000));
    folder.write("p.html", repeating).evaluate(script, &[]).assert_fails(1, &["XSPL0001", "times as large"]);
}

#[test]
fn the_charset_of_a_server_outranks_the_meta_element() {
    let server = tiny_http::Server::http("127.0.0.1:0").unwrap();
    let script = format!("string(xsparql:html-doc('http://{}/'))", server.server_addr());
    std::thread::spawn(move || {
        let header = tiny_http::Header::from_bytes("Content-Type", "text/html; charset=koi8-r").unwrap();
        let page = tiny_http::Response::from_data(encoded("<meta charset=utf-8>Привет", "koi8-r"));
        server.recv().unwrap().respond(page.with_header(header)).unwrap();
    });
    assert_eq!(Folder::new().evaluate(&script, &[]).output().trim(), "Привет");
}

proptest! {
    #[test]
    fn any_page_is_written_as_well_formed_xml(
        page in "(</?(a|b|p|table|td|svg|math|select|option|template|frameset|title|x:y|xml:z|xmlns)|[ =>/'&-]|>|<!--|<\\?\
                 | xmlns(:a)?=u| xlink:href| xml:(id|lang)|<!\\[CDATA\\[|]]>|&#[0-9]{1,5};|[\0-\x1F\u{FFFE}é@:1]){0,60}"
    ) {
        let text = "let $page := xsparql:html-doc('p') return deep-equal($page, parse-xml(serialize($page)))";
        let mut output = Vec::new();
        Script::compile(text).unwrap().run(&Options::new().source("p", page.into_bytes()), &mut output).unwrap();
        prop_assert_eq!(output.trim_ascii(), b"true");
    }
}
