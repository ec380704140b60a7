//! From the syntax of an alignment to drafts: names are resolved, and unsafe correspondences are refused.

use std::rc::Rc;

use indexmap::IndexMap;
use itertools::Itertools;
use oxrdf::vocab::rdf;
use oxrdf::{Literal, NamedNode};
use rustc_hash::FxHashMap;

use super::branch::{Branch, Origin};
use super::condition::{Comparison, Condition};
use super::construct;
use super::link::{Draft, check_size};
use super::term::{Skolem, Term, Triple};
use crate::compile::sparql::{Scope, resolve_iri};
use crate::error::{Code, Error, Result, Span, error};
use crate::model::{Text, namespace};
use crate::syntax::alignment::ast::{self, Goal, Statement};

pub const PREDECLARED: [(&str, &str); 4] =
    [("rdf", namespace::RDF), ("rdfs", namespace::RDFS), ("owl", namespace::OWL), ("xsd", namespace::XSD)];

#[derive(Default)]
pub struct Reader {
    pub prefixes: IndexMap<String, String>,
    pub drafts: Vec<Draft>,
    functions: FxHashMap<Text, Rc<Skolem>>,
    /// How many correspondences have been read.
    count: usize,
}

/// The values of the variables of one alternative.
type Bindings<'a> = FxHashMap<&'a str, Term>;

impl Reader {
    pub fn read(&mut self, statements: &[Statement]) -> Result<()> {
        for statement in statements {
            if let Statement::Function(function) = statement {
                self.declare(function)?;
            }
        }
        for statement in statements {
            match statement {
                Statement::Prefix(prefix, iri) => drop(self.prefixes.insert(prefix.to_string(), iri.text.to_string())),
                Statement::Function(_) => {}
                Statement::Correspondence(correspondence) => {
                    self.count += 1;
                    for (index, goals) in correspondence.alternatives.iter().enumerate() {
                        let alternative = (correspondence.alternatives.len() > 1).then_some(index + 1);
                        let origin = Origin { correspondence: self.count, alternative, span: correspondence.head.span };
                        let draft = self.alternative(&correspondence.head, goals, origin)?;
                        self.drafts.push(draft);
                    }
                }
                Statement::Construct(query, span) => {
                    self.count += 1;
                    let origin = Origin { correspondence: self.count, alternative: None, span: *span };
                    self.drafts.extend(construct::drafts(query, &self.prefixes, origin).map_err(|e| e.at(*span))?);
                }
            }
        }
        Ok(())
    }

    fn declare(&mut self, ast::Function { name, parameters, template }: &ast::Function) -> Result<()> {
        if let Some(repeated) = parameters.iter().duplicates_by(|parameter| &parameter.text).next() {
            return Err(invalid(format!("the parameter `{}` is listed twice", repeated.text), repeated.span));
        }
        let mut parts = template.text.split('{');
        let start = parts.next().unwrap_or_default().to_owned();
        let piece = |part: &str| {
            let (written, after) = part.split_once('}').ok_or_else(|| invalid("a `{` is not closed", template.span))?;
            let position = parameters.iter().position(|parameter| parameter.text == written.trim_start_matches('?'));
            let unknown = || invalid(format!("`{written}` is not a parameter of `{}`", name.text), template.span);
            Ok((position.ok_or_else(unknown)?, after.to_owned()))
        };
        let pieces: Vec<_> = parts.map(piece).collect::<Result<_>>()?;
        // Where an escape can stand, so can any encoded argument.
        let example = pieces.iter().fold(start.clone(), |text, (_, after)| text + "%20" + after);
        NamedNode::new(example).map_err(|cause| invalid(format!("this does not make IRIs: {cause}"), template.span))?;
        let function = Skolem { name: name.text.to_string(), arity: parameters.len(), start, pieces };
        match self.functions.insert(name.text.clone(), function.into()) {
            Some(_) => Err(invalid(format!("the function `{}` is declared twice", name.text), name.span)),
            None => Ok(()),
        }
    }

    fn function(&mut self, name: &ast::BareName, arity: usize) -> Result<Rc<Skolem>> {
        let function = self.functions.entry(name.text.clone()).or_insert_with(|| {
            let pieces = (0..arity).map(|index| (index, if index + 1 < arity { ":" } else { "" }.to_owned())).collect();
            Skolem { name: name.text.to_string(), arity, start: format!("urn:skolem:{}:", name.text), pieces }.into()
        });
        if function.arity != arity {
            let plural = if function.arity == 1 { "" } else { "s" };
            return Err(invalid(format!("`{}` takes {} argument{plural}", name.text, function.arity), name.span));
        }
        Ok(Rc::clone(function))
    }

    fn alternative(&mut self, head: &ast::Atom, goals: &[Goal], origin: Origin) -> Result<Draft> {
        let mut body = Branch { origins: vec![origin], ..Branch::default() };
        let (mut bindings, mut atoms, mut comparisons) = (Bindings::default(), Vec::new(), Vec::new());
        for goal in goals {
            match goal {
                Goal::Atom(atom) => atoms.push(atom),
                Goal::Comparison(left, operator, right) => comparisons.push((left, *operator, right)),
            }
        }
        for argument in atoms.iter().flat_map(|atom| &atom.arguments) {
            if let ast::Term::Variable(name) = argument {
                bindings.entry(&name.text).or_insert_with(|| body.fresh());
            }
        }
        // An equation gives its value to a variable that no atom binds.
        while let Some((index, name, value)) = next_assignment(&comparisons, &bindings) {
            comparisons.remove(index);
            let value = self.term(value, &bindings, &mut body)?;
            bindings.insert(name, value);
        }
        body.outputs = self.atom(head, &bindings, &mut body)?.into();
        for (left, operator, right) in comparisons {
            let (left, right) = (self.term(left, &bindings, &mut body)?, self.term(right, &bindings, &mut body)?);
            body.conditions.push(Condition::compare(left, operator, right));
        }
        for atom in &atoms {
            let mut triple = self.atom(atom, &bindings, &mut body)?;
            for call in triple.iter_mut().filter(|term| matches!(term, Term::Skolem(..))) {
                let variable = body.fresh();
                body.conditions.push(Condition::Same(variable.clone(), std::mem::replace(call, variable)));
            }
            body.atoms.push(triple);
        }
        Ok(Draft { body, pattern: None, origin, spans: atoms.iter().map(|atom| atom.span).collect() })
    }

    fn atom(&mut self, atom: &ast::Atom, bindings: &Bindings, body: &mut Branch) -> Result<Triple> {
        let name = Term::constant(self.iri(&atom.name)?);
        let mut term = |argument| self.term(argument, bindings, body);
        match &atom.arguments[..] {
            [member] => Ok([term(member)?, Term::constant(rdf::TYPE), name]),
            [subject, object] => Ok([term(subject)?, name, term(object)?]),
            _ => Err(invalid("a class takes one argument, and a property two", atom.span)),
        }
    }

    fn term(&mut self, term: &ast::Term, bindings: &Bindings, body: &mut Branch) -> Result<Term> {
        match term {
            ast::Term::Variable(name) => bindings.get(name.text.as_str()).cloned().ok_or_else(|| {
                let error = unbound(&name.text, name.span);
                error.with_help("in every alternative, put it in an atom or equate it with a value")
            }),
            ast::Term::Constant(constant) => self.constant(constant).map(Term::constant),
            ast::Term::Call(name, arguments) => {
                let function = self.function(name, arguments.len())?;
                let arguments: Vec<_> = arguments.iter().map(|term| self.term(term, bindings, body)).try_collect()?;
                body.conditions.extend(arguments.iter().cloned().map(Condition::NotBlank));
                check_size(arguments.iter().map(Term::size).sum(), name.span)?;
                Ok(Term::Skolem(function, arguments))
            }
        }
    }

    fn constant(&self, constant: &ast::Constant) -> Result<oxrdf::Term> {
        Ok(match constant {
            ast::Constant::Iri(iri) => self.iri(iri)?.into(),
            ast::Constant::String(text) => Literal::new_simple_literal(text).into(),
            ast::Constant::Typed(text, datatype) => Literal::new_typed_literal(text, self.iri(datatype)?).into(),
            ast::Constant::Tagged(text, tag, span) => Literal::new_language_tagged_literal(text, tag)
                .map_err(|cause| invalid(format!("`{tag}` is not a language tag: {cause}"), *span))?
                .into(),
        })
    }

    fn iri(&self, iri: &ast::Iri) -> Result<NamedNode> {
        NamedNode::new(resolve_iri(iri, self)?).map_err(|cause| invalid(format!("this is no IRI: {cause}"), iri.span))
    }
}

fn next_assignment<'a>(
    comparisons: &[(&'a ast::Term, Comparison, &'a ast::Term)],
    bindings: &Bindings,
) -> Option<(usize, &'a str, &'a ast::Term)> {
    let equations = comparisons.iter().enumerate().filter(|(_, (_, operator, _))| *operator == Comparison::Equal);
    let mut readings = equations.flat_map(|(index, &(left, _, right))| [(index, left, right), (index, right, left)]);
    readings.find_map(|(index, target, value)| match target {
        ast::Term::Variable(name) if !is_bound(target, bindings) && is_bound(value, bindings) => {
            Some((index, name.text.as_str(), value))
        }
        _ => None,
    })
}

fn is_bound(term: &ast::Term, bindings: &Bindings) -> bool {
    match term {
        ast::Term::Variable(name) => bindings.contains_key(name.text.as_str()),
        ast::Term::Constant(_) => true,
        ast::Term::Call(_, arguments) => arguments.iter().all(|argument| is_bound(argument, bindings)),
    }
}

pub fn invalid(message: impl Into<String>, span: Span) -> Error {
    Error::new(Code::Alignment, message).at(span)
}

pub fn unbound(variable: &str, span: Span) -> Error {
    error!(Code::Alignment, "the rule is unsafe: its body does not bind `{variable}`").at(span)
}

impl Scope for Reader {
    fn namespace(&self, prefix: &str) -> Option<&str> {
        let predeclared = || PREDECLARED.iter().find(|(name, _)| *name == prefix).map(|(_, namespace)| *namespace);
        self.prefixes.get(prefix).map(String::as_str).or_else(predeclared)
    }

    fn prefixes(&self) -> Vec<&str> {
        self.prefixes.keys().map(String::as_str).collect()
    }

    fn base(&self) -> Option<&str> {
        None
    }

    fn has_variable(&self, _: &str) -> bool {
        false
    }
}
