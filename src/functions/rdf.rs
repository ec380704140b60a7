//! The functions of XSPARQL that test, take apart and make RDF terms.

use oxrdf::{BlankNode, GraphName, Literal, NamedNode, NamedOrBlankNode, Quad, Term, TermRef, Triple};

use super::uris::encode_for_uri;
use super::{Args, Builtin, Context, Effects, declared, pure};
use crate::error::{Code, Result, bail};
use crate::model::atomic::trim_space;
use crate::model::{AtomicType, Item, Sequence, SequenceBuilder, StaticContext, TermItem, term, uri};
use crate::sources::rdf::{Dataset, DatasetPart, DatasetSource, Id, UNBOUND};

pub const FUNCTIONS: &[Builtin] = &[
    pure("xsparql:isIRI(item()?) as xs:boolean", is_iri),
    pure("xsparql:isURI(item()?) as xs:boolean", is_iri),
    pure("xsparql:isBlank(item()?) as xs:boolean", |_, args| {
        Ok(matches!(as_term(args)?, Some(Term::BlankNode(_))).into())
    }),
    pure("xsparql:isLiteral(item()?) as xs:boolean", |_, args| Ok(as_literal(args)?.is_some().into())),
    declared("xsparql:bound(item()*) as xs:boolean", Effects::NONE, |_, args| Ok((!args[0].is_empty()).into())),
    pure("xsparql:lang(item()?) as xs:string", |_, args| {
        Ok(as_literal(args)?.as_ref().and_then(Literal::language).unwrap_or_default().into())
    }),
    pure("xsparql:datatype(item()?) as item()?", |_, args| {
        Ok(as_literal(args)?.map(|literal| Term::from(literal.datatype().into_owned())).into())
    }),
    pure("xsparql:createURI(text?) as item()?", |context, args| Ok(iri(&args.text(0), context.statics).into())),
    declared("xsparql:createBNode() as item()?", Effects::CREATES_BLANK_NODES, |context, _| {
        Ok(Term::from(context.host.fresh_blank_node()).into())
    }),
    pure("xsparql:createBNode(text?) as item()?", |context, args| {
        Ok(args.item(0).map(|_| keyed_blank_node(context, &args.text(0))).into())
    }),
    pure("xsparql:createLiteral(text?) as item()?", create_literal),
    pure("xsparql:createLiteral(text?, text?, text?) as item()?", create_literal),
    pure("xsparql:createTerm(item()?) as item()?", |_, args| Ok(as_term(args)?.into())),
    pure("xsparql:createTerm(text, text? [, text?, text?]) as item()?", create_term),
    pure("xsparql:expand(text?) as item()?", expand),
    pure("xsparql:skolem(text, text*) as item()", skolem),
    pure("xsparql:skolem(item()?) as item()?", |_, args| Ok(args.item(0).cloned().map(skolemise).into())),
    pure("xsparql:skolemise(item()*) as item()*", |_, args| Ok(args[0].iter().map(skolemise).collect())),
    declared(
        "xsparql:skolemiseGraph(item()*) as item()*",
        Effects::READS_RESOURCES.union(Effects::PURE),
        skolemise_graph,
    ),
];

/// The term that the first argument would be in a template.
fn as_term(args: Args<'_>) -> Result<Option<Term>> {
    args.item(0).map(term::from_item).transpose()
}

fn as_literal(args: Args<'_>) -> Result<Option<Literal>> {
    Ok(if let Some(Term::Literal(literal)) = as_term(args)? { Some(literal) } else { None })
}

fn is_iri(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    Ok(matches!(as_term(args)?, Some(Term::NamedNode(_))).into())
}

/// What `<{text}>` gives. Like every term made here, it is validated when it is written.
fn iri(text: &str, statics: &StaticContext) -> Option<Term> {
    let resolved = statics.term_base.as_ref().and_then(|base| uri::resolve(text, base));
    (!text.is_empty()).then(|| NamedNode::new_unchecked(resolved.unwrap_or_else(|| text.to_owned())).into())
}

/// What `_:{key}` gives.
fn keyed_blank_node(context: &Context<'_>, key: &str) -> Term {
    if key.is_empty() {
        context.host.warn(term::EMPTY_KEY.to_owned());
    }
    let mut label = String::new();
    term::push_keyed_label(&mut label, "", key);
    BlankNode::new_unchecked(label).into()
}

fn expand_prefixed(name: &str, statics: &StaticContext) -> Option<String> {
    let (prefix, local) = name.split_once(':')?;
    Some([statics.term_namespace(prefix)?, local].concat())
}

fn expand(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let text = args.text(0);
    let name = trim_space(&text);
    match expand_prefixed(name, context.statics) {
        Some(expanded) => Ok(Term::from(NamedNode::new_unchecked(expanded)).into()),
        None if name.is_empty() || name.contains("://") || name.starts_with("urn:") => {
            Ok(iri(name, context.statics).into())
        }
        None => bail!(Code::FONS0004, "{name:?} does not begin with a declared prefix"),
    }
}

/// The arguments are a text, a language tag and a datatype. An empty tag or datatype counts as none.
fn create_literal(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let (text, language, datatype) = (args.text(0), args.text(1), args.text(2));
    let literal = if !language.is_empty() {
        Literal::new_language_tagged_literal_unchecked(text.as_str(), language.as_str().to_ascii_lowercase())
    } else if !datatype.is_empty() {
        let datatype = expand_prefixed(&datatype, context.statics).unwrap_or_else(|| datatype.to_string());
        let trims = term::atomic_type(&datatype).is_some_and(|kind| !kind.derives_from(AtomicType::String));
        Literal::new_typed_literal(if trims { trim_space(&text) } else { &text }, NamedNode::new_unchecked(datatype))
    } else {
        Literal::new_simple_literal(text.as_str())
    };
    Ok(args.item(0).map(|_| Item::Term(TermItem::computed(literal.into()))).into())
}

/// The kind is a word, or one of the term types of R2RML.
fn create_term(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let kind = args.text(0);
    match kind.rsplit(['#', ':']).next().unwrap_or_default().to_ascii_lowercase().as_str() {
        "uri" | "iri" => Ok(iri(&args.text(1), context.statics).into()),
        "bnode" | "blanknode" => Ok(args.item(1).map(|_| keyed_blank_node(context, &args.text(1))).into()),
        "literal" => create_literal(context, Args(&args.0[1..])),
        _ => bail!(Code::FORG0001, "{kind:?} is not a kind of term; those are \"uri\", \"bnode\" and \"literal\""),
    }
}

/// With a blank node and an IRI, it is Java XSPARQL's function, which puts that prefix before the node's label.
fn skolem(_: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    if let (Item::Term(term), Some(prefix)) = (args.one(0)?, args.optional_string(1))
        && let Term::BlankNode(node) = &**term
        && uri::is_absolute(prefix)
    {
        return Ok(Term::from(NamedNode::new_unchecked([prefix, node.as_str()].concat())).into());
    }
    let parts = args[0].iter().chain(&args[1]).map(|part| Ok(encode_for_uri(&part.to_text()?)));
    Ok(Term::from(skolem_iri(&parts.collect::<Result<Vec<_>>>()?.join(":"))).into())
}

fn skolem_iri(name: &str) -> NamedNode {
    NamedNode::new_unchecked(format!("urn:skolem:{name}"))
}

/// Takes what `from` takes: triples, or IRIs and strings that name sources.
fn skolemise_graph(context: &mut Context<'_>, args: Args<'_>) -> Result<Sequence> {
    let mut triples = SequenceBuilder::default();
    for item in &args[0] {
        match item {
            Item::Quad(_) => triples.push(item),
            nothing if nothing.is_empty_string() => {}
            name => triples.append(read_graph(context, &name.string_value()?)?),
        }
    }
    Ok(triples.finish().into_iter().map(skolemise).collect())
}

fn read_graph(context: &Context<'_>, name: &str) -> Result<Sequence> {
    let sources = context.host.sources();
    let part = DatasetPart { named: false, source: DatasetSource::iri(name) };
    let Dataset::Local(dataset) = sources.rdf.dataset(&sources.resolver, context.base_uri(), &[part])? else {
        return Ok(Sequence::EMPTY);
    };
    let quad = |ids: [Id; 3]| {
        let [subject, predicate, object] = ids.map(|id| dataset.term(id).map(TermRef::into_owned));
        let triple = Triple::from_terms(subject?, predicate?, object?).ok()?;
        Some(triple.in_graph(GraphName::DefaultGraph))
    };
    Ok(dataset.default_graph().matching([UNBOUND; 3]).triples().filter_map(quad).collect())
}

/// Puts an IRI in the place of a blank node, or of each one in a triple.
fn skolemise(item: Item) -> Item {
    let in_term = |term: &Term| match term {
        Term::BlankNode(node) => skolem_iri(node.as_str()).into(),
        other => other.clone(),
    };
    match &item {
        Item::Term(term) => in_term(term).into(),
        Item::Quad(quad) => Item::from(Quad {
            subject: match &quad.subject {
                NamedOrBlankNode::BlankNode(node) => skolem_iri(node.as_str()).into(),
                other => other.clone(),
            },
            predicate: quad.predicate.clone(),
            object: in_term(&quad.object),
            graph_name: match &quad.graph_name {
                GraphName::BlankNode(node) => skolem_iri(node.as_str()).into(),
                other => other.clone(),
            },
        }),
        _ => item,
    }
}
