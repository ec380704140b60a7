//! Rewrites SPARQL from one ontology to another, by unfolding the correspondences of an alignment.
//!
//! The rewritten query gives, over the data, what the original gives over the graph that the alignment derives
//! from the data.
//!
//! Users meet a correspondence as a "rule", and an alignment as `--mappings`. Messages keep to those words.

mod algebra;
mod branch;
mod condition;
mod construct;
mod containment;
mod definitions;
mod link;
mod neighbours;
mod notation;
mod paths;
mod pattern;
mod read;
mod render;
mod term;
mod trace;
mod unfold;

use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use itertools::chain;
use oxrdf::Variable;
use spargebra::algebra::{Expression, Function, GraphPattern};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use self::algebra::{Fresh, each_pattern, each_variable, extend, filter, join, union};
use self::definitions::{Definitions, OntologyTerm};
use self::pattern::Rewriter;
use self::read::{PREDECLARED, Reader};
use self::trace::Trace;
use crate::compile::sparql::replace_algebra;
use crate::error::{At, Code, Error, Result, SourceMap, error};
use crate::plan::sparql::printer::{Prefixes, ReadableQuery};
use crate::plan::sparql::shape::{self, SelectParts};
use crate::plan::sparql::{ClausePlan, GraphSource, QueryForm, QueryPlan};
use crate::plan::{Clause, Expr, ExprKind, Program};
use crate::sources::rdf::GraphIri;
use crate::sources::resolver::Resolver;

/// The correspondences of some files, checked and ready for any number of queries.
pub struct Alignment {
    definitions: Definitions,
    prefixes: IndexMap<String, String>,
    texts: SourceMap,
}

/// What the rewriting of a query or a script has to tell.
#[derive(Default)]
pub struct Findings {
    pub warnings: IndexSet<String>,
    /// The derivation tree as SPARQL comments. Only a caller that sets this to `Some` gets it.
    pub explanation: Option<String>,
}

impl Alignment {
    pub fn load(references: &[String], resolver: &Resolver) -> Result<Self> {
        let (mut texts, mut reader) = (SourceMap::default(), Reader::default());
        for reference in references {
            let source = crate::sources::text::read_script(resolver, &resolver.locate(reference, None)?)?;
            let (text, start) = texts.add(reference, &source);
            let outcome = crate::syntax::alignment::parse(text, start).and_then(|statements| reader.read(&statements));
            outcome.map_err(|error| texts.locate(error))?;
        }
        let Reader { drafts, prefixes, .. } = reader;
        let describe = |name: &OntologyTerm| known_prefixes(&[], &prefixes).iri(name.iri());
        let definitions = link::link(drafts, &describe).map_err(|error| texts.locate(error))?;
        Ok(Self { definitions, prefixes, texts })
    }

    /// Rewrites every SPARQL clause of a script that has not been optimised yet.
    pub fn rewrite_program(&self, program: &mut Program, findings: &mut Findings) -> Result<()> {
        let (prefixes, mut outcome) = (program.prefixes.clone(), Ok(()));
        let mut rewrite_clauses = |expression: &mut Expr| {
            let ExprKind::Flwor(flwor) = &mut *expression.kind else { return };
            for clause in &mut flwor.clauses {
                if let (Clause::Sparql(clause), Ok(())) = (clause, &outcome) {
                    let plan = Arc::make_mut(&mut clause.plan);
                    outcome = self.rewrite_clause(plan, true, &[], &prefixes, findings).at(clause.span);
                }
            }
        };
        program.bodies_mut().for_each(|body| body.expression.rewrite(&mut rewrite_clauses));
        outcome.map_err(|error| program.texts.locate(error))
    }

    pub fn rewrite_query(&self, query: &mut QueryPlan, findings: &mut Findings) -> Result<()> {
        if query.dataset.iter().any(|part| matches!(part.source, GraphSource::Query(_))) {
            return self.rewrite_nested(query, findings);
        }
        if let QueryForm::Describe(names) = query.form.clone() {
            let mut about = query.clone();
            describe_by_construct(&mut about, None);
            self.rewrite_query(&mut about, &mut Findings::default())?;
            describe_by_construct(query, Some(&names));
            query.about_blank_nodes = Some(about.into());
        }
        let is_blank = |term: &TermPattern| matches!(term, TermPattern::BlankNode(_));
        let (counts, template) = match &query.form {
            QueryForm::Construct(template) => {
                (template.iter().any(|triple| is_blank(&triple.subject) || is_blank(&triple.object)), &template[..])
            }
            form => (matches!(form, QueryForm::Select), &[][..]),
        };
        self.rewrite_clause(&mut query.clause, counts, template, &query.prefixes, findings).at(query.span)
    }

    /// What a nested CONSTRUCT makes is in the query's own terms, so only the nested query is rewritten.
    fn rewrite_nested(&self, query: &mut QueryPlan, findings: &mut Findings) -> Result<()> {
        query.dataset.iter_mut().try_for_each(|part| match &mut part.source {
            GraphSource::Query(nested) => self.rewrite_query(nested, findings),
            GraphSource::Iri(iri) => {
                let error =
                    error!(Code::Rewriting, "the mappings apply to <{iri}>, but not to the CONSTRUCT beside it");
                let help = format!("nest it too: `FROM {{ CONSTRUCT FROM <{iri}> WHERE {{ ?s ?p ?o }} }}`");
                Err(error.with_help(help).at(query.span))
            }
        })
    }

    /// `counts` is whether it matters how often a solution comes. `declared` are the prefixes of the query or script.
    fn rewrite_clause(
        &self,
        clause: &mut ClausePlan,
        counts: bool,
        template: &[TriplePattern],
        declared: &[(String, String)],
        findings: &mut Findings,
    ) -> Result<()> {
        if let Some(span) = clause.extension {
            return Err(Error::new(
                Code::XPST0003,
                "an aggregate over a set, or an ASK with FROM, cannot be rewritten",
            )
            .at(span));
        }
        let prefixes = known_prefixes(declared, &self.prefixes);
        let paths = clause.paths.clone();
        let mut rewriter = Rewriter::new(&self.definitions);
        rewriter.paths = &paths;
        rewriter.outer = clause.outer.iter().map(Variable::new_unchecked).collect();
        rewriter.is_non_deterministic = clause.is_non_deterministic();
        rewriter.fresh.avoid(template.iter().flat_map(shape::triple_variables));
        if findings.explanation.is_some() {
            rewriter.trace = Trace::recording(&self.texts, &prefixes);
        }
        let algebra = rewriter.rewrite(GraphPattern::clone(&clause.algebra), counts)?;
        replace_algebra(clause, algebra);

        for name in &rewriter.undefined {
            let (kind, name) = (name.kind(), prefixes.iri(name.iri()));
            findings.warnings.insert(format!("no rule maps the {kind} {name}, so it matches nothing"));
        }
        if let Some(explanation) = &mut findings.explanation {
            explanation.extend(rewriter.trace.comments());
        }
        Ok(())
    }

    /// A rewritten query as standard SPARQL.
    pub fn text(&self, query: &QueryPlan) -> Result<String> {
        let graphs = query.dataset.iter().map(|part| match &part.source {
            GraphSource::Iri(iri) => Ok(GraphIri { iri: iri.clone(), is_named: part.is_named }),
            GraphSource::Query(nested) => {
                Err(Error::new(Code::XPST0003, "standard SPARQL has no CONSTRUCT in FROM").at(nested.span))
            }
        });
        let graphs = graphs.collect::<Result<Vec<_>>>()?;
        let prefixes = known_prefixes(&query.prefixes, &self.prefixes);
        let (algebra, form) = presentable(query);
        let ReadableQuery { declarations, body } = match &form {
            QueryForm::Select => ReadableQuery::select(&algebra, &graphs, &prefixes),
            QueryForm::Construct(template) => ReadableQuery::construct(template, &algebra, &graphs, &prefixes),
            // Rewriting has made a CONSTRUCT of any DESCRIBE.
            QueryForm::Ask | QueryForm::Describe(_) => ReadableQuery::ask(&algebra, &graphs, &prefixes),
        };

        let mut prologue = String::new();
        if query.about_blank_nodes.is_some() {
            prologue += "# DESCRIBE as a CONSTRUCT, which does not go on to describe blank nodes.\n";
        }
        // Relative IRIs have been resolved, but `IRI(…)` reads the base when it runs.
        if let Some(base) = &query.clause.program.base
            && Some(base.as_str()) != query.location.as_deref()
        {
            prologue += &format!("BASE <{base}>\n");
        }
        prologue += &declarations;
        Ok(if prologue.is_empty() { body } else { format!("{prologue}\n{body}") })
    }
}

fn known_prefixes(of_query: &[(String, String)], of_alignment: &IndexMap<String, String>) -> Prefixes {
    let declared = chain!(of_query.iter().map(|(prefix, namespace)| (prefix, namespace)), of_alignment);
    Prefixes::new(declared.map(|(prefix, namespace)| (prefix.as_str(), namespace.as_str())).chain(PREDECLARED))
}

/// The algebra and the form of a query, with names that SPARQL allows for the variables that the compiler made.
fn presentable(query: &QueryPlan) -> (GraphPattern, QueryForm) {
    let (mut algebra, mut form) = (GraphPattern::clone(&query.clause.algebra), query.form.clone());
    let patterns = if let QueryForm::Construct(template) = &mut form { std::mem::take(template) } else { Vec::new() };
    let (mut template, mut fresh, mut names) = (GraphPattern::Bgp { patterns }, Fresh::default(), IndexMap::new());
    fresh.avoid(chain!(shape::mentioned(&algebra), shape::mentioned(&template)));
    for pattern in [&mut algebra, &mut template] {
        each_variable(pattern, &mut |variable| {
            if variable.as_str().starts_with('.') {
                *variable = names.entry(variable.clone()).or_insert_with(|| fresh.variable()).clone();
            }
        });
    }
    if let (QueryForm::Construct(triples), GraphPattern::Bgp { patterns }) = (&mut form, template) {
        *triples = patterns;
    }
    // Only `*` can project no column. Where that would show others, a variable that is never bound stands in.
    let mut fill = |pattern: &mut GraphPattern| match pattern {
        GraphPattern::Project { variables, .. } if variables.is_empty() => variables.push(fresh.variable()),
        _ => {}
    };
    if let GraphPattern::Project { inner, .. } = &mut algebra {
        each_pattern(inner, &mut fill);
    }
    let parts = SelectParts::of(&algebra);
    if !parts.is_plain() || !shape::possible(parts.body).is_empty() {
        each_pattern(&mut algebra, &mut fill);
    }
    (algebra, form)
}

/// An engine would describe in the terms of its data, so the triples about each resource are asked for outright.
/// Without `names`, the resources are the blank nodes.
fn describe_by_construct(query: &mut QueryPlan, names: Option<&[NamedNodePattern]>) {
    let solutions = &*query.clause.algebra;
    let mut fresh = Fresh::default();
    fresh.avoid(chain!(shape::mentioned(solutions), names.into_iter().flatten().filter_map(shape::name_variable)));
    let variables = [(); 3].map(|()| fresh.variable());
    let [resource, predicate, object] = variables.clone();
    let about = TriplePattern { subject: resource.clone().into(), predicate: predicate.into(), object: object.into() };
    let resources = union(names.into_iter().flatten().map(|name| match name {
        NamedNodePattern::NamedNode(iri) => extend(GraphPattern::default(), resource.clone(), iri.clone().into()),
        NamedNodePattern::Variable(variable) => {
            let named = extend(solutions.clone(), resource.clone(), variable.clone().into());
            filter(named, [Expression::Bound(resource.clone())])
        }
    }));
    let triples = GraphPattern::Bgp { patterns: vec![about.clone()] };
    let inner = Box::new(match names {
        Some(_) => join(algebra::distinct(resources, vec![resource]), triples),
        None => filter(triples, [Expression::FunctionCall(Function::IsBlank, vec![resource.into()])]),
    });
    query.variables = variables.iter().map(|variable| variable.as_str().into()).collect();
    query.clause.bound = query.variables.clone();
    query.clause.algebra = GraphPattern::Project { inner, variables: variables.into() }.into();
    query.form = QueryForm::Construct(vec![about]);
}
