//! What the targets in `fuzz/` check. Each takes any bytes, and panics only on a fault of ours.

use std::sync::Arc;

use crate::api::Script;
use crate::api::explain::explain;
use crate::error::{Code, Result};
use crate::functions::Pattern;
use crate::model::{Axis, Node, NodeKind, Origin, TreeBuilder};
use crate::rewrite::Alignment;
use crate::run::{Cancellation, RunState, Tolerance, Warnings};
use crate::sources::Access;
use crate::sources::csv::{CsvOptions, Layout, count_line_ends};
use crate::sources::encoding::{Content, Decoder};
use crate::sources::lines::Lines;
use crate::sources::rdf::RdfSources;
use crate::sources::resolver::Resolver;
use crate::sources::xml::{self, Batch, Projection, Records, Splitter};

/// Can read nothing but the file `input`.
fn resolver_for(input: &[u8]) -> Resolver {
    let mut resolver = Resolver::default();
    resolver.access = Access::Nothing;
    resolver.memory.insert("input".into(), input.into(), None);
    resolver
}

/// Showing an error works out its place, which must lie in the text.
fn show<T>(outcome: Result<T>) -> Option<T> {
    outcome.inspect_err(|error| assert!(!error.to_string().is_empty() && !error.message().is_empty())).ok()
}

/// Compiles, optimises and explains a script.
pub fn script(input: &[u8]) {
    if let Some(script) = show(Script::load("input", resolver_for(input))) {
        assert!(!explain(&script.optimized()).is_empty());
    }
}

/// Reads and links an alignment.
pub fn alignment(input: &[u8]) {
    show(Alignment::load(&["input".into()], &resolver_for(input)));
}

/// Reads Turtle with CONSTRUCT queries in it.
pub fn extended_turtle(input: &[u8]) {
    show(RdfSources::default().rule_file(&resolver_for(input), "input"));
}

/// A document in batches, whose size the first byte gives, is the whole document, and what roxmltree makes of it.
pub fn xml_batches(input: &[u8]) {
    let Some((&size, input)) = input.split_first() else { return };
    let (whole, pieces) = (parse_in_batches(input, usize::MAX), parse_in_batches(input, size.into()));
    match (&whole, &pieces) {
        (Ok(whole), Ok(pieces)) => assert_eq!(outline(whole), outline(pieces)),
        // What entities may add depends on how much has been read.
        (Ok(_), Err(error)) | (Err(error), Ok(_)) => assert_eq!(error.code(), Code::Limit.as_str(), "{error}"),
        (Err(_), Err(_)) => {}
    }
    // roxmltree misreads some names with `xml` in them, and lets a prefix be bound to nothing.
    let is_plain = |text: &&str| {
        ["<?xml", "<!DOCTYPE", "\0", "\r", "<xml:", ":xmlns", "=''", "=\"\""].iter().all(|mark| !text.contains(mark))
    };
    if let Some(text) = str::from_utf8(input).ok().filter(is_plain) {
        let text_of = |document: roxmltree::Document<'_>| {
            document.descendants().filter(roxmltree::Node::is_text).filter_map(|node| node.text()).collect::<String>()
        };
        let ours = whole.ok().map(|root| root.string_value().to_owned());
        assert_eq!(ours, roxmltree::Document::parse(text).ok().map(text_of));
    }
}

/// Our scanner and roxmltree make the same tree of a document, or the same error and warnings. The first byte gives the
/// size of the batches, and the second a projection.
pub fn xml_scanner(input: &[u8]) {
    let [size, choice, input @ ..] = input else { return };
    let kept = (0..).zip(["a", "b", "c"]).filter(|(index, _)| choice >> (2 * index) & 1 == 1);
    let elements = kept.map(|(index, name)| (name.into(), choice >> (2 * index) & 2 == 2)).collect();
    let projection = (choice & 0x80 != 0).then(|| Arc::new(Projection { elements, at_any_depth: choice & 0x40 != 0 }));
    let read = |copy: fn(&Batch, &mut TreeBuilder, bool) -> Result<()>, continuing: bool| {
        let (run, mut trees) = (Arc::<RunState>::default(), Vec::new());
        let new_tree = || TreeBuilder::document(Origin { file: Some("in.xml".into()), ..Origin::default() });
        let splitter = Splitter::new(Decoder::new(input, "in.xml", Content::Xml, None), Records::None, None);
        let (mut splitter, mut builder) = (splitter.with_batch_size((*size).into()).with_warnings(&run), new_tree());
        splitter.projection.clone_from(&projection);
        let outcome = splitter.try_for_each(|batch| {
            copy(&batch?, &mut builder, continuing)?;
            if !continuing {
                trees.push(outline(&std::mem::replace(&mut builder, new_tree()).finish()?));
            }
            Ok(())
        });
        drop(splitter);
        let last =
            outcome.and_then(|()| builder.finish()).map(|tree| outline(&tree)).map_err(|error| error.to_string());
        (trees, last, run.warnings.take())
    };
    for continuing in [false, true] {
        assert_eq!(read(Batch::copy, continuing), read(Batch::parse_and_copy, continuing));
    }
}

pub(crate) fn parse_in_batches(bytes: &[u8], size: usize) -> Result<Node> {
    let origin = Origin { file: Some("in.xml".into()), ..Origin::default() };
    let splitter = Splitter::new(Decoder::new(bytes, "in.xml", Content::Xml, None), Records::None, None);
    xml::parse(splitter.with_batch_size(size), origin, 1 + size % 3)
}

/// Everything that can be seen of a tree, a line per node.
pub(crate) fn outline(root: &Node) -> Vec<String> {
    let describe = |node: Node| {
        let line = node.source().filter(|_| node.kind() == NodeKind::Element);
        let (parent, namespaces) = (node.parent().map(|parent| parent.index()), node.in_scope_namespaces());
        format!("{:?} {node:?} {:?} {parent:?} {line:?} {namespaces:?}", node.name(), node.string_value())
    };
    let with_attributes = |node: Node| [node.clone()].into_iter().chain(node.attributes()).collect::<Vec<_>>();
    root.axis(Axis::DescendantOrSelf).flat_map(with_attributes).map(describe).collect()
}

/// A table that is cut near the place that the first byte gives has the same rows and the same bad rows, on the same lines.
pub fn csv_batches(input: &[u8]) {
    let Some((&place, Ok(text))) = input.split_first().map(|(place, rest)| (place, str::from_utf8(rest))) else {
        return;
    };
    let options = CsvOptions::default();
    let Some((layout, start)) = show(Layout::detect(text, true, &"in.csv".into(), &options, &Warnings::default()))
    else {
        return;
    };
    let body = &text[start..];
    let (first, second) = body.split_at(layout.whole_rows(&body[..body.floor_char_boundary(place.into())]));
    let read = |pieces: &[(&str, usize)]| {
        let (run, mut rows) = (RunState::new(Cancellation::default(), Tolerance::List), Vec::new());
        for &(text, first_line) in pieces {
            let batch = show(layout.rows(&Lines { text: text.into(), first_line, ..Lines::default() }, &run));
            rows.extend(batch.into_iter().flatten().map(|row| format!("{:?} {row:?}", row.place())));
        }
        (rows, format!("{:?}", run.bad_input.take_report().records), run.warnings.take())
    };
    assert_eq!(read(&[(first, 1), (second, 1 + count_line_ends(first))]), read(&[(body, 1)]));
}

/// The input is three lines: flags, a pattern and a text. Both engines take the translation, and agree on the text.
pub fn regex(input: &[u8]) {
    let Ok(input) = str::from_utf8(input) else { return };
    let [flags, source, text] = input.splitn(3, '\n').collect::<Vec<_>>()[..] else { return };
    let compile = |source: &str| {
        let outcome = Pattern::cached(source.into(), flags.into());
        show(outcome.inspect_err(|error| assert!(!error.message().contains("Parsing error"), "{error}")))
    };
    let Some(pattern) = compile(source) else { return };
    show(pattern.each_match(text, true, |range, _| assert!(text.get(range).is_some())));
    // A reference to an empty group changes nothing, except that it needs the engine that backtracks.
    let twin = format!("(?:{source})()\\{}", pattern.parents().len() + 1);
    if let Some(twin) = compile(&twin).filter(|_| !pattern.is_literal())
        && let (Ok(found), Ok(found_by_twin)) = (pattern.is_match(text), twin.is_match(text))
    {
        assert_eq!(found, found_by_twin);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_targets_pass_on_the_samples() {
        script(include_bytes!("../samples/join.xsparql"));
        alignment(include_bytes!("../samples/sales/sales-from-amazon.rules"));
        extended_turtle(include_bytes!("../samples/rules/papers.xttl"));
        for first in 0..=u8::MAX {
            xml_batches(&[&[first][..], include_bytes!("../samples/library/catalog.xml")].concat());
            csv_batches(&[&[first][..], include_bytes!("../samples/library/donations.csv")].concat());
        }
    }

    #[test]
    fn malformed_tables_are_cut_anywhere_alike() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let header = random.choice(["a,b\n", "a, b\n", "a\tb\n", ""]).unwrap();
            let pieces = ["x", "x", ",", ",", "\"", "\"", "\n", "\n", "\r", " ", "\t", "é"];
            let body: String = (0..random.usize(..30)).map(|_| random.choice(pieces).unwrap()).collect();
            csv_batches(&[&[random.u8(..30)], header.as_bytes(), body.as_bytes()].concat());
        }
    }

    #[test]
    fn both_engines_repeat_an_empty_group() {
        regex(b"im\nT(?:)?b\ntb");
    }
}
