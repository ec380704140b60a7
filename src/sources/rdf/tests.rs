use itertools::Itertools;
use oxrdfio::{RdfFormat, RdfParser};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::run::Tolerance;
use crate::sources::http::test_server::{TestServer, reply};
use crate::sources::resolver::HttpSettings;

struct Files {
    folder: tempfile::TempDir,
    resolver: Resolver,
}

impl Files {
    fn new(files: &[(&str, &[u8])]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        for (name, content) in files {
            std::fs::write(folder.path().join(name), content).unwrap();
        }
        Self { resolver: Resolver::new(Vec::new(), vec![folder.path().into()], HttpSettings::default()), folder }
    }

    fn read(&self, sources: &RdfSources, names: &[&str]) -> Result<Vec<String>> {
        let parts =
            names.iter().map(|name| DatasetPart { named: false, source: DatasetSource::iri(name) }).collect_vec();
        Ok(statements(&sources.dataset(&self.resolver, None, &parts)?))
    }
}

/// In the store's own order.
fn statements(dataset: &Dataset) -> Vec<String> {
    let Dataset::Local(dataset) = dataset else { panic!("the dataset is remote") };
    let named = dataset.graph_names().map(|name| (name, dataset.named_graph(name).unwrap()));
    let quads = [(UNBOUND, dataset.default_graph())].into_iter().chain(named).flat_map(|(name, graph)| {
        graph.matching([UNBOUND; 3]).triples().map(move |triple| triple.into_iter().chain([name]))
    });
    quads.map(|ids| ids.filter_map(|id| dataset.term(id)).join(" ")).collect()
}

const XML: &str = r#"<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:x="urn:x:">
<rdf:Description rdf:about="urn:x:s">
<x:p>é</x:p>
</rdf:Description></rdf:RDF>"#;

#[test]
fn every_syntax_is_read_by_its_name_and_by_its_content() {
    let latin = format!("<?xml version='1.0' encoding='ISO-8859-1'?>{XML}").chars().map(|c| c as u8).collect_vec();
    for (extension, content) in [
        ("ttl", "\u{FEFF}@prefix x: <urn:x:> . x:s x:p 'é' .".as_bytes()),
        ("trig", "{ <urn:x:s> <urn:x:p> 'é' }".as_bytes()),
        ("nt", "\u{FEFF}<urn:x:s> <urn:x:p> \"é\" .".as_bytes()),
        ("nq", b"<urn:x:s> <urn:x:p> \"\\u00E9\" .\r\n"),
        ("rdf", XML.as_bytes()),
        ("owl", &latin),
        ("jsonld", r#"{"@context": {"p": "urn:x:p"}, "@id": "urn:x:s", "p": "é"}"#.as_bytes()),
    ] {
        let name = format!("g.{extension}");
        let files = Files::new(&[(&name, content), ("g", content)]);
        for name in [&name, "g"] {
            assert_eq!(
                files.read(&RdfSources::default(), &[name]).unwrap(),
                ["<urn:x:s> <urn:x:p> \"é\""],
                "{extension}"
            );
        }
    }
}

#[test]
fn errors_give_the_file_and_line() {
    let long = "<urn:x:s> <urn:x:p> \"o\" .\n".repeat(500);
    for (name, content, place) in [
        ("g.ttl", "<urn:x:s> <urn:x:p> 1 .\n\nx:s x:p 2 .".into(), "g.ttl:3: "),
        ("g.nt", format!("{long}<urn:x:s> <not an iri> \"o\" .\n{long}").into_bytes(), "g.nt:501: "),
        ("g.nt", [long.as_bytes(), b"<urn:x:s> <urn:x:p> \"\xFF\" .\n"].concat(), "g.nt:501: "),
        ("g.rdf", XML.replace("</x:p>", "</x:q>").into_bytes(), "g.rdf:3: "),
        ("g.jsonld", "{\"@id\":\n oops}".into(), "g.jsonld:2: "),
    ] {
        let error =
            Files::new(&[(name, &content)]).read(&RdfSources::new(Vec::new(), Vec::new(), 3), &[name]).unwrap_err();
        assert!(error.message().starts_with(place) && !error.message().contains("at line"), "{error}");
    }
}

#[test]
fn compression_that_is_cut_short_is_no_bad_statement() {
    let lines = (0..20_000).map(|n| format!("<urn:x:s> <urn:x:p> \"{n}\" .\n")).join("");
    let compressed = zstd::encode_all(lines.as_bytes(), 1).unwrap();
    for name in ["g.nt.zst", "g.ttl.zst"] {
        let mut files = Files::new(&[(name, &compressed[..compressed.len() - 20])]);
        files.resolver = files.resolver.for_run(Arc::new(RunState::new(Default::default(), Tolerance::Count)));
        let error = files.read(&RdfSources::default(), &[name]).unwrap_err();
        assert!(error.message().starts_with("cannot read"), "{error}");
    }
}

#[test]
fn blank_nodes_belong_to_their_source_whatever_the_order_of_loading() {
    let content = b"_:b <urn:x:p> [] . <urn:x:s> <urn:x:p> 01 .";
    let files = Files::new(&[("a.ttl", content), ("b.ttl", content)]);
    let read = |names| files.read(&RdfSources::default(), names).unwrap().into_iter().sorted().collect_vec();
    assert_eq!(read(&["a.ttl", "b.ttl"]), read(&["b.ttl", "a.ttl", "./b.ttl"]));
    let merged = read(&["a.ttl", "b.ttl"]);
    assert_eq!(merged.len(), 3);
    assert!(merged[0].contains("\"01\"") && merged[1].starts_with("_:s"));
}

#[test]
fn a_source_is_loaded_once_and_a_given_graph_comes_first() {
    let files = Files::new(&[("a.ttl", b"<urn:x:s> <urn:x:p> 'a' .")]);
    let sources = RdfSources::new(Vec::new(), vec![("urn:x:g".into(), "a.ttl".into())], 1);
    let first = files.read(&sources, &["a.ttl"]).unwrap();
    std::fs::write(files.folder.path().join("a.ttl"), "").unwrap();
    assert_eq!(files.read(&sources, &["urn:x:g"]).unwrap(), first);
    assert_eq!(statements(&sources.default_dataset(&files.resolver).unwrap()), ["<urn:x:s> <urn:x:p> \"a\" <urn:x:g>"]);
}

#[test]
fn a_url_is_read_by_its_media_type_against_the_base_it_was_redirected_to() {
    let server = TestServer::start(|request, _| match request.url() {
        "/g.nt" => reply(302, ("Location", "/data/g"), ""),
        _ => reply(200, ("Content-Type", "text/turtle"), "<s> <urn:x:p> 'o' ."),
    });
    let read = Files::new(&[]).read(&RdfSources::default(), &[&format!("{}g.nt", server.url)]).unwrap();
    assert_eq!(read, [format!("<{}data/s> <urn:x:p> \"o\"", server.url)]);
}

const BAD_LINES: [&[u8]; 5] = [
    b"<urn:x:s> <urn:x:p> <urn:x:a b> .\n",
    b"<urn:x:s> <urn:x:p> \"o\" . and more\n",
    b"<urn:x:s> <urn:x:p> \"not closed .\n",
    b"<urn:x:s> <urn:x:p> \"\xFF\" .\n",
    b"<urn:x:s> <urn:x:p> \"no dot\"\n",
];

fn line() -> impl Strategy<Value = String> {
    let iri = || prop_oneof!["<urn:x:[a-d]>", Just("<urn:x:\\u0061>".to_owned()), Just("<urn:x:é>".to_owned())];
    let literal =
        r#""([a-cé> ]|\\n|\\"){0,3}"(@en|@en-GB|\^\^<urn:x:t>|\^\^<http://www\.w3\.org/2001/XMLSchema#string>)?"#;
    let parts = (iri(), "[ \t]{1,2}", iri(), prop_oneof![iri(), literal], "( <urn:x:[gh]>)? ?\\.( # c)?\r?\n\n?");
    parts.prop_map(|(subject, space, predicate, object, end)| format!("{subject}{space}{predicate} {object}{end}"))
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn the_fast_loader_agrees_with_the_full_parser_on_any_number_of_threads(
        lines in prop::collection::vec(line(), 0..150),
        damage in prop::option::of((any::<prop::sample::Index>(), prop::sample::select(&b" <>\"@^\\\r.x"[..]))),
    ) {
        let mut content = lines.concat().into_bytes();
        if let Some((index, byte)) = damage {
            content.insert(index.index(content.len() + 1), byte);
        }
        let files = Files::new(&[("g.nq", &content)]);
        let read = |threads| files.read(&RdfSources::new(Vec::new(), Vec::new(), threads), &["g.nq"]).ok();
        let parsed = RdfParser::from_format(RdfFormat::NQuads).for_slice(&content).map_ok(|quad| quad.to_string());
        let expected = parsed.collect::<Result<std::collections::BTreeSet<_>, _>>().ok().map(Vec::from_iter);
        prop_assert_eq!(read(1).map(|found| found.into_iter().sorted().collect_vec()), expected);
        prop_assert_eq!(read(1), read(2));
        prop_assert_eq!(read(1), read(8));
    }

    #[test]
    fn bad_lines_are_skipped_alike_on_any_number_of_threads(
        lines in prop::collection::vec(prop_oneof![9 => line().prop_map(Ok), 1 => prop::sample::select(&BAD_LINES[..]).prop_map(Err)], 0..150),
    ) {
        let good: String = lines.iter().flatten().cloned().collect();
        let all = lines.iter().flat_map(|line| line.as_ref().map_or_else(|bad| *bad, String::as_bytes)).copied().collect_vec();
        let mut files = Files::new(&[("good.nq", good.as_bytes()), ("all.nq", &all)]);
        let expected = files.read(&RdfSources::default(), &["good.nq"]).unwrap().into_iter().sorted().collect_vec();
        let outcomes = [1, 2, 8].map(|threads| {
            let run = Arc::new(RunState::new(Default::default(), Tolerance::List));
            files.resolver = files.resolver.clone().for_run(Arc::clone(&run));
            let read = files.read(&RdfSources::new(Vec::new(), Vec::new(), threads), &["all.nq"]).unwrap();
            (read, run.bad_input.take_report().records.into_iter().map(|record| record.reason).collect_vec())
        });
        prop_assert!(outcomes.iter().all_equal());
        prop_assert_eq!(outcomes[0].0.iter().cloned().sorted().collect_vec(), expected);
        prop_assert_eq!(outcomes[0].1.len(), lines.iter().filter(|line| line.is_err()).count());
    }
}
