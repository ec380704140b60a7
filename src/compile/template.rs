//! Flattens a template into terms and the triples over them.

use oxilangtag::LanguageTag;
use oxiri::Iri;
use oxrdf::{Literal, NamedNode, Term};

use super::Compiler;
use crate::error::{Code, Result, Span, error};
use crate::model::{Text, term, uri, with_stack};
use crate::plan::{Action, Constant, Expr, ExprKind, Language, Namespace, Template, TermId, TermPlan};
use crate::syntax::xquery::ast::{self, Part, Statement, TermKind};

impl Compiler {
    pub(super) fn template(&mut self, statements: &[Statement]) -> Result<Template> {
        let owns_labels = self.frame().labels.is_none();
        self.frame().labels.get_or_insert_default();
        let template =
            Template { labels: Vec::new(), terms: Vec::new(), actions: Vec::new(), statics: self.statics(), key: None };
        let mut flattener = Flattener { compiler: self, template };
        flattener.statements(statements, None)?;
        let mut template = flattener.template;
        if owns_labels {
            template.labels = self.frame().labels.take().into_iter().flatten().map(|(_, slot)| slot).collect();
        }
        Ok(template)
    }
}

struct Flattener<'a> {
    compiler: &'a mut Compiler,
    template: Template,
}

impl Flattener<'_> {
    fn statements(&mut self, statements: &[Statement], graph: Option<TermId>) -> Result<()> {
        for statement in statements {
            match statement {
                Statement::Triples(subject, properties) => {
                    let id = self.term(subject, graph)?;
                    self.describe(id, subject, graph)?;
                    self.properties(id, properties, graph)?;
                }
                Statement::Nested(triples) => {
                    let triples = self.compiler.expression(triples)?;
                    self.template.actions.push(Action::Nested(triples, graph));
                }
                Statement::Graph(name, statements) => {
                    let name = self.term(name, graph)?;
                    with_stack(|| self.statements(statements, Some(name)))?;
                }
            }
        }
        Ok(())
    }

    fn properties(&mut self, subject: TermId, properties: &[ast::Property], outer: Option<TermId>) -> Result<()> {
        for property in properties {
            let predicate = self.term(&property.predicate, outer)?;
            for (written, graph) in &property.objects {
                let graph = graph.as_ref().map(|name| self.term(name, outer)).transpose()?.or(outer);
                let object = self.term(written, graph)?;
                self.template.actions.push(Action::Emit { subject, predicate, object, graph, is_unique: false });
                self.describe(object, written, graph)?;
            }
        }
        Ok(())
    }

    /// The triples within `[ … ]`, which read best after the one that mentions the node.
    fn describe(&mut self, id: TermId, written: &ast::Term, graph: Option<TermId>) -> Result<()> {
        match &written.kind {
            TermKind::Anonymous(properties) => with_stack(|| self.properties(id, properties, graph)),
            _ => Ok(()),
        }
    }

    fn term(&mut self, written: &ast::Term, graph: Option<TermId>) -> Result<TermId> {
        let span = written.span;
        let plan = match &written.kind {
            TermKind::Value(value) => TermPlan::Value(self.compiler.expression(value)?),
            TermKind::Iri(Part::Fixed(iri)) => self.fixed_iri(iri, span),
            TermKind::Iri(Part::Computed(iri)) => TermPlan::Iri(self.compiler.expression(iri)?),
            TermKind::Prefixed { prefix: Part::Fixed(prefix), local } => {
                let namespace = self.namespace(prefix, span)?;
                match local {
                    Part::Fixed(local) => self.fixed_iri(&format!("{namespace}{local}"), span),
                    Part::Computed(local) => {
                        let is_sound = namespace.ends_with(['/', '#'])
                            && !namespace.ends_with("//")
                            && !namespace.ends_with(":/")
                            && Iri::parse(namespace.as_str()).is_ok();
                        let namespace =
                            if is_sound { Namespace::Sound(namespace) } else { Namespace::Fixed(namespace) };
                        TermPlan::Prefixed(namespace, self.compiler.expression(local)?)
                    }
                }
            }
            TermKind::Prefixed { prefix: Part::Computed(prefix), local } => {
                TermPlan::Prefixed(Namespace::Computed(self.compiler.expression(prefix)?), self.part(local, span)?)
            }
            TermKind::String(text) => TermPlan::constant(Literal::new_simple_literal(text.as_str())),
            TermKind::Bare(text, kind) => {
                TermPlan::constant(Literal::new_typed_literal(text.as_str(), term::datatype(*kind)))
            }
            TermKind::Tagged { text, language } => {
                let language = match language {
                    Part::Fixed(tag) if LanguageTag::parse(tag.as_str()).is_ok() => {
                        Language::Fixed(tag.to_ascii_lowercase())
                    }
                    tag => Language::Computed(self.part(tag, span)?),
                };
                TermPlan::Tagged { text: self.part(text, span)?, language }
            }
            TermKind::Typed { text, datatype } => self.typed(text, datatype, span)?,
            TermKind::Labelled(label) => TermPlan::Value(Expr::new(self.label(label), span)),
            TermKind::Keyed(name, key) => TermPlan::Keyed(name.clone(), self.compiler.expression(key)?),
            TermKind::Anonymous(_) => TermPlan::Fresh,
            TermKind::List(members) => return with_stack(|| self.list(members, graph, span)),
        };
        Ok(self.add(plan, span))
    }

    fn add(&mut self, plan: TermPlan, span: Span) -> TermId {
        let id = self.template.terms.len();
        if !matches!(plan, TermPlan::Constant(_)) {
            self.template.actions.push(Action::Evaluate(id));
        }
        self.template.terms.push((plan, span));
        id
    }

    fn part(&mut self, part: &Part, span: Span) -> Result<Expr> {
        match part {
            Part::Fixed(text) => Ok(Expr::constant(text.clone(), span)),
            Part::Computed(value) => self.compiler.expression(value),
        }
    }

    fn namespace(&self, prefix: &str, span: Span) -> Result<Text> {
        match self.template.statics.term_namespace(prefix) {
            Some(namespace) => Ok(namespace.into()),
            None if prefix.is_empty() => {
                let error = error!(Code::XPST0081, "the empty prefix is not declared");
                Err(error.with_help("declare it with `prefix : <…>`").at(span))
            }
            None => self.compiler.namespace_of(prefix, span),
        }
    }

    /// An invalid IRI is left for the run to report, like a computed one.
    fn fixed_iri(&self, written: &str, span: Span) -> TermPlan {
        let resolved = self.template.statics.term_base.as_ref().and_then(|base| uri::resolve(written, base));
        let iri = resolved.unwrap_or_else(|| written.to_owned());
        match Iri::parse(iri.as_str()) {
            Ok(_) => TermPlan::constant(NamedNode::new_unchecked(iri)),
            Err(_) => TermPlan::Value(Expr::constant(Term::from(NamedNode::new_unchecked(iri)), span)),
        }
    }

    fn typed(&mut self, text: &Part, written: &ast::Term, span: Span) -> Result<TermPlan> {
        let datatype = match &written.kind {
            TermKind::Value(value) | TermKind::Iri(Part::Computed(value)) => {
                let plan = TermPlan::Datatype(self.compiler.expression(value)?);
                self.add(plan, written.span)
            }
            TermKind::Iri(_) | TermKind::Prefixed { .. } => self.term(written, None)?,
            _ => return Err(error!(Code::XPST0003, "a datatype is an IRI").at(written.span)),
        };
        Ok(match (text, &self.template.terms[datatype].0) {
            (Part::Fixed(text), TermPlan::Constant(Constant { term: Term::NamedNode(iri), .. }))
                if *iri != oxrdf::vocab::rdf::LANG_STRING =>
            {
                TermPlan::constant(Literal::new_typed_literal(text.as_str(), iri.clone()))
            }
            _ => TermPlan::Typed { text: self.part(text, span)?, datatype },
        })
    }

    fn label(&mut self, label: &Text) -> ExprKind {
        let frame = self.compiler.frame();
        let known = frame.labels.iter().flatten().find(|(known, _)| known == label).map(|&(_, slot)| slot);
        ExprKind::Local(known.unwrap_or_else(|| {
            let slot = frame.new_slot();
            frame.labels.get_or_insert_default().push((label.clone(), slot));
            slot
        }))
    }

    fn list(&mut self, written: &[ast::Term], graph: Option<TermId>, span: Span) -> Result<TermId> {
        let members: Vec<TermId> = written.iter().map(|member| self.term(member, graph)).collect::<Result<_>>()?;
        let head = self.template.terms.len();
        self.template.terms.push((TermPlan::Fresh, span));
        self.template.actions.push(Action::List { head, members: members.clone(), graph });
        members.into_iter().zip(written).try_for_each(|(id, member)| self.describe(id, member, graph))?;
        Ok(head)
    }
}
