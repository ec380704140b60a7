//! Templates: from the values of terms to valid triples.

mod iri;
mod numbers;
mod place;
mod rows;
mod terms;
mod text_at_hand;
mod values;

use oxrdf::vocab::rdf;
use oxrdf::{BlankNode, GraphNameRef, NamedOrBlankNodeRef, QuadRef, Term, TermRef};

pub use self::values::Terms;
use self::values::{TermValue, Violation};
use super::{Abilities, Evaluator, Notice, Sink};
use crate::error::{At, Code, Result, Span, bail, error};
use crate::model::Item;
use crate::model::item::quoted;
pub use crate::plan::OnInvalid;
use crate::plan::{Action, DEFAULT_GRAPH, Expr, RowTerm, Template, TermId, TermPlan};
use crate::serialize::{EncodedQuads, QuadEncoder};

/// A triple that was left out.
pub struct Reject {
    /// The term in the template that is at fault.
    pub span: Span,
    pub reason: String,
    pub value: String,
    /// Where in the input the value comes from.
    pub place: Option<String>,
    /// Subject, predicate, object and perhaps graph, as near to N-Quads as they allow.
    pub terms: Vec<String>,
}

/// One of the values of a term: the term, and the index of the value among the term's values.
type Choice = (TermId, usize);

impl Evaluator<'_> {
    pub(super) fn construct(&mut self, template: &Template, sink: &mut dyn Sink) -> Result<()> {
        for slot in &template.labels {
            let mut label = String::new();
            self.push_fresh_label(&mut label);
            self.set(*slot, Term::from(BlankNode::new_unchecked(label)));
        }
        let mut terms = self.spare_terms.pop().unwrap_or_default();
        // The last term, which the template does not have, holds the cells of the list being built.
        terms.reset(template.terms.len() + 1);
        let outcome = template.actions.iter().try_for_each(|action| match action {
            Action::Evaluate(id) => self.evaluate_term(template, *id, &mut terms).at(template.terms[*id].1),
            Action::Emit { subject, predicate, object, graph, is_unique } => {
                if graph.is_none()
                    && let Some(triple) = terms.only_triple(template, [*subject, *predicate, *object])
                    && let Some(encoder) = sink.encoder()?
                {
                    terms.encode(triple, encoder);
                    encoder.end_line(*is_unique);
                    return Ok(());
                }
                self.emit_all(template, &terms, [*subject, *predicate, *object], *graph, sink)
            }
            Action::List { head, members, graph } => self.list(template, &mut terms, *head, members, *graph, sink),
            Action::Nested(triples, graph) => self.nested(template, &terms, triples, *graph, sink),
        });
        self.spare_terms.push(terms);
        outcome
    }

    /// Emits a triple for each combination of the values of three terms.
    #[inline(never)]
    fn emit_all(
        &mut self,
        template: &Template,
        terms: &Terms,
        ids: [TermId; 3],
        graph: Option<TermId>,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let (predicates, objects) = (terms.choices(template, ids[1]), terms.choices(template, ids[2]));
        for subject in terms.choices(template, ids[0]) {
            for predicate in predicates.clone() {
                for object in objects.clone() {
                    self.emit_in_graphs(template, terms, [subject, predicate, object], graph, sink)?;
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn emit_in_graphs(
        &mut self,
        template: &Template,
        terms: &Terms,
        triple: [Choice; 3],
        graph: Option<TermId>,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let mut emit = |graph| match assemble(template, terms, triple, graph) {
            Ok(quad) => sink.quad(quad),
            Err((culprit, violation)) => {
                self.reject(template, terms, triple.into_iter().chain(graph), culprit, violation)
            }
        };
        match graph {
            None => emit(None),
            Some(graph) => terms.choices(template, graph).try_for_each(|graph| {
                // Only a mapping has a name for the default graph.
                let is_default = row_term(template, graph).is_some() && terms.text_of(template, graph) == DEFAULT_GRAPH;
                emit(if is_default { None } else { Some(graph) })
            }),
        }
    }

    fn list(
        &mut self,
        template: &Template,
        terms: &mut Terms,
        head: TermId,
        members: &[TermId],
        graph: Option<TermId>,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let members: Vec<Choice> = members.iter().flat_map(|&id| terms.choices(template, id)).collect();
        // The cells, then `rdf:nil` and the two properties.
        let cells = template.terms.len();
        terms.begin(cells);
        for _ in &members {
            let label = terms.write(|text| self.push_fresh_label(text));
            terms.add(cells, TermValue::Blank(label), 0);
        }
        for iri in [rdf::NIL, rdf::FIRST, rdf::REST] {
            let iri = terms.copy(iri.as_str());
            terms.add(cells, TermValue::Iri(iri), 0);
        }
        terms.share_first(cells, head);
        let [first, rest] = [1, 2].map(|after_nil| (cells, members.len() + after_nil));
        members.iter().enumerate().try_for_each(|(index, &member)| {
            self.emit_in_graphs(template, terms, [(cells, index), first, member], graph, sink)?;
            self.emit_in_graphs(template, terms, [(cells, index), rest, (cells, index + 1)], graph, sink)
        })
    }

    fn nested(
        &mut self,
        template: &Template,
        terms: &Terms,
        triples: &Expr,
        graph: Option<TermId>,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let Some(graph) = graph else {
            return self.push(triples, &mut TriplesOnly { sink, graph: GraphNameRef::DefaultGraph });
        };
        let items = self.evaluate(triples)?;
        for choice in terms.choices(template, graph) {
            match as_resource(terms.get(template, choice), Violation::LiteralGraph) {
                Ok(name) => TriplesOnly { sink, graph: name.into() }.items(items.clone()).at(triples.span)?,
                Err(violation) => {
                    items.iter().try_for_each(|_| self.reject(template, terms, [choice], choice, violation))?
                }
            }
        }
        Ok(())
    }

    /// Reports the triple of the terms `all` as left out, or fails if the run is to stop at an invalid triple.
    #[cold]
    fn reject(
        &mut self,
        template: &Template,
        terms: &Terms,
        all: impl IntoIterator<Item = Choice>,
        culprit: Choice,
        violation: Violation,
    ) -> Result<()> {
        let (reason, place) = match row_term(template, culprit) {
            Some(mapped) => (format!("{violation}, for {}", mapped.origin), self.row_key(mapped)),
            None if violation == Violation::RelativeIri && template.statics.term_base.is_none() => (
                format!("{violation} (declare `base <…>`, or give `--base`)"),
                self.place_in_input(template, terms, culprit),
            ),
            None => (violation.to_string(), self.place_in_input(template, terms, culprit)),
        };
        let value = terms.text_of(template, culprit).to_owned();
        let span = template.terms.get(culprit.0).map(|(_, span)| *span).unwrap_or_default();
        if self.run.inputs.on_invalid == OnInvalid::Error {
            if let Some(mapped) = row_term(template, culprit) {
                return Err(self.data_error(mapped, &value, violation));
            }
            let error = error!(Code::InvalidTriple, "{} is {reason}", quoted(&value)).at(span);
            return Err(match place {
                Some(place) => error.within(place),
                None => error,
            });
        }
        let terms = all.into_iter().map(|choice| terms.display(template, choice)).collect();
        self.notify(Notice::Reject(Box::new(Reject { span, reason, value, place, terms })))
    }
}

/// The plan of a term, if the term is a mapping's.
fn row_term(template: &Template, (id, _): Choice) -> Option<&RowTerm> {
    if let (TermPlan::Row(term), _) = template.terms.get(id)? { Some(term) } else { None }
}

#[inline]
fn as_resource(
    term: Result<TermRef<'_>, Violation>,
    if_literal: Violation,
) -> Result<NamedOrBlankNodeRef<'_>, Violation> {
    match term? {
        TermRef::NamedNode(iri) => Ok(iri.into()),
        TermRef::BlankNode(node) => Ok(node.into()),
        TermRef::Literal(_) => Err(if_literal),
    }
}

/// The quad of these values, or else the first value that RDF does not allow in its position.
#[inline]
fn assemble<'t>(
    template: &'t Template,
    terms: &'t Terms,
    triple: [Choice; 3],
    graph: Option<Choice>,
) -> Result<QuadRef<'t>, (Choice, Violation)> {
    let [subject, predicate, object] = triple;
    let resource = |choice, if_literal| {
        as_resource(terms.get(template, choice), if_literal).map_err(|violation| (choice, violation))
    };
    Ok(QuadRef {
        subject: resource(subject, Violation::LiteralSubject)?,
        predicate: match resource(predicate, Violation::Predicate)? {
            NamedOrBlankNodeRef::NamedNode(iri) => iri,
            NamedOrBlankNodeRef::BlankNode(_) => return Err((predicate, Violation::Predicate)),
        },
        object: terms.get(template, object).map_err(|violation| (object, violation))?,
        graph_name: match graph {
            Some(graph) => resource(graph, Violation::LiteralGraph)?.into(),
            None => GraphNameRef::DefaultGraph,
        },
    })
}

/// Takes what an expression in place of a triple gives.
struct TriplesOnly<'s> {
    sink: &'s mut dyn Sink,
    /// The graph of the triples that name no graph themselves.
    graph: GraphNameRef<'s>,
}

impl Sink for TriplesOnly<'_> {
    fn item(&mut self, item: Item) -> Result<()> {
        match item {
            Item::Quad(quad) => self.quad(quad.as_ref().as_ref()),
            other if other.is_empty_string() => Ok(()),
            other => bail!(
                Code::WrongResult,
                "an expression in place of a triple must give triples, not {}",
                other.describe()
            ),
        }
    }

    fn quad(&mut self, quad: QuadRef<'_>) -> Result<()> {
        self.sink.quad(if quad.graph_name.is_default_graph() {
            QuadRef { graph_name: self.graph, ..quad }
        } else {
            quad
        })
    }

    fn encoder(&mut self) -> Result<Option<&mut QuadEncoder>> {
        if self.graph.is_default_graph() { self.sink.encoder() } else { Ok(None) }
    }

    fn encoded(&mut self, quads: &EncodedQuads) -> Result<()> {
        self.sink.encoded(quads)
    }

    fn abilities(&self) -> Abilities {
        let takes_encoded_quads = self.graph.is_default_graph() && self.sink.abilities().takes_encoded_quads;
        Abilities { takes_encoded_quads, takes_markup: false }
    }
}
