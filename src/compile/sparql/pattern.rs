//! Graph patterns to algebra: SPARQL 1.1, section 18.2.2.

use indexmap::IndexSet;
use itertools::Itertools;
use oxrdf::vocab::rdf;
use oxrdf::{NamedNode, Variable};
use spargebra::algebra::{Expression, Function, GraphPattern, PropertyPathExpression};
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern, TriplePattern};

use super::translator::Translator;
use crate::error::{Code, Result, Span, error};
use crate::plan::sparql::shape::SelectParts;
use crate::syntax::sparql::ast::{self, Element, Path};

/// A basic graph pattern in the making, or a template.
struct Block {
    number: usize,
    triples: Vec<TriplePattern>,
    paths: Vec<GraphPattern>,
}

impl Block {
    fn add(&mut self, subject: TermPattern, predicate: impl Into<NamedNodePattern>, object: TermPattern) {
        self.triples.push(TriplePattern { subject, predicate: predicate.into(), object });
    }

    fn into_pattern(self) -> GraphPattern {
        let paths = self.paths.into_iter().tree_reduce(join).unwrap_or_default();
        join(GraphPattern::Bgp { patterns: self.triples }, paths)
    }
}

impl Translator<'_> {
    pub fn group(&mut self, group: &ast::Group) -> Result<GraphPattern> {
        let (pattern, condition) = self.group_and_condition(group)?;
        Ok(filter(pattern, condition))
    }

    /// The filters come apart, since those of an OPTIONAL also see what stands before it.
    fn group_and_condition(&mut self, group: &ast::Group) -> Result<(GraphPattern, Option<Expression>)> {
        let aggregation = self.aggregation.take();
        let levels = group.elements.iter().filter(|element| !matches!(element, Element::Filter(_))).count();
        let result = self.nested(levels, group.span, |this| {
            let mut pattern = GraphPattern::default();
            let mut block = this.block();
            let mut filters = Vec::new();
            for element in &group.elements {
                if !matches!(element, Element::Triples(_) | Element::Filter(_)) {
                    pattern = join(pattern, std::mem::replace(&mut block, this.block()).into_pattern());
                }
                pattern = this.element(element, pattern, &mut block, &mut filters)?;
            }
            Ok((join(pattern, block.into_pattern()), conjunction(filters)))
        });
        self.aggregation = aggregation;
        result
    }

    fn element(
        &mut self,
        element: &Element,
        before: GraphPattern,
        block: &mut Block,
        filters: &mut Vec<Expression>,
    ) -> Result<GraphPattern> {
        Ok(match element {
            Element::Triples(triples) => {
                triples.iter().try_for_each(|triples| self.triples(triples, block))?;
                before
            }
            Element::Filter(condition) => {
                filters.push(self.expression(condition)?);
                before
            }
            Element::Optional(group) => {
                let (right, expression) = self.group_and_condition(group)?;
                GraphPattern::LeftJoin { left: before.into(), right: right.into(), expression }
            }
            Element::Minus(group) => GraphPattern::Minus { left: before.into(), right: self.group(group)?.into() },
            Element::Bind(expression, variable) => GraphPattern::Extend {
                variable: self.assigned_variable(variable, &in_scope(&before))?,
                expression: self.expression(expression)?,
                inner: before.into(),
            },
            Element::Union(groups) => {
                let branches: Vec<_> = groups.iter().map(|group| self.group(group)).try_collect()?;
                let union = |left, right| GraphPattern::Union { left: Box::new(left), right: Box::new(right) };
                join(before, branches.into_iter().tree_reduce(union).unwrap_or_default())
            }
            Element::Graph(name, group) => {
                join(before, GraphPattern::Graph { name: self.name(name)?, inner: self.group(group)?.into() })
            }
            Element::Service { name, silent, pattern } => {
                let name = self.name(name)?;
                let was_in_service = std::mem::replace(&mut self.in_service, true);
                let inner = self.group(pattern)?.into();
                self.in_service = was_in_service;
                join(before, GraphPattern::Service { name, inner, silent: *silent })
            }
            Element::Values(values) => join(before, self.values(values)?),
            Element::Select(select) => join(before, self.select(select)?),
        })
    }

    pub fn values(&mut self, values: &ast::Values) -> Result<GraphPattern> {
        if let Some(repeated) = values.variables.iter().duplicates_by(|variable| &variable.name).next() {
            return Err(error!(Code::XPST0003, "`?{}` is listed twice", repeated.name).at(repeated.span));
        }
        let variables = values.variables.iter().map(|variable| self.variable(variable)).collect();
        let cell = |cell: &Option<ast::Constant>| cell.as_ref().map(|constant| self.constant(constant)).transpose();
        let bindings = values.rows.iter().map(|row| row.iter().map(cell).collect()).collect::<Result<_>>()?;
        Ok(GraphPattern::Values { variables, bindings })
    }

    pub fn template(&mut self, template: &[ast::Triples]) -> Result<Vec<TriplePattern>> {
        self.labels.clear();
        self.computed_terms = Some(Vec::new());
        let mut block = self.block();
        for triples in template {
            refuse_paths(std::slice::from_ref(&triples.subject), &triples.properties)?;
            self.triples(triples, &mut block)?;
        }
        Ok(block.triples)
    }

    /// Adds a column to a SELECT for each call in the template that was just translated. Gives
    /// [`QueryPlan::computed_iris`](super::QueryPlan::computed_iris) too.
    pub fn with_computed_terms(&mut self, select: GraphPattern) -> (GraphPattern, Vec<(usize, usize)>) {
        let terms = self.computed_terms.take().unwrap_or_default();
        if terms.is_empty() {
            return (select, Vec::new());
        }
        let mut pattern = match select {
            GraphPattern::Project { inner, .. } if SelectParts::of(&select).is_plain() => *inner,
            _ => select,
        };
        let mut iris = Vec::new();
        for (variable, mut expression) in terms {
            if let Expression::FunctionCall(Function::Iri, arguments) = &mut expression
                && let [argument] = &mut arguments[..]
            {
                let text = self.fresh_variable();
                iris.push((self.projected.len(), self.projected.len() + 1));
                self.projected.push(text.as_str().into());
                let expression = std::mem::replace(argument, text.clone().into());
                pattern = GraphPattern::Extend { inner: pattern.into(), variable: text, expression };
            }
            self.projected.push(variable.as_str().into());
            pattern = GraphPattern::Extend { inner: pattern.into(), variable, expression };
        }
        let variables = self.projected.iter().map(Variable::new_unchecked).collect();
        (GraphPattern::Project { inner: pattern.into(), variables }, iris)
    }

    fn block(&mut self) -> Block {
        Block { number: self.next_number(), triples: Vec::new(), paths: Vec::new() }
    }

    fn triples(&mut self, triples: &ast::Triples, block: &mut Block) -> Result<()> {
        let subject = self.node(&triples.subject, block)?;
        self.properties(&subject, &triples.properties, block)
    }

    fn properties(&mut self, subject: &TermPattern, properties: &[ast::Property], block: &mut Block) -> Result<()> {
        for property in properties {
            for object in &property.objects {
                let object = self.node(object, block)?;
                match &property.verb {
                    ast::Verb::Variable(variable) => block.add(subject.clone(), self.variable(variable), object),
                    ast::Verb::Path(path) => self.connect(subject.clone(), (path, property.span), object, block)?,
                }
            }
        }
        Ok(())
    }

    fn node(&mut self, node: &ast::Node, block: &mut Block) -> Result<TermPattern> {
        Ok(match node {
            ast::Node::Variable(variable) => self.variable(variable).into(),
            ast::Node::Constant(constant) => match self.constant(constant)? {
                GroundTerm::NamedNode(iri) => iri.into(),
                GroundTerm::Literal(literal) => literal.into(),
            },
            ast::Node::Blank(label, span) => {
                let fresh = self.fresh_blank_node();
                let (node, owner) = self.labels.entry(label.clone()).or_insert((fresh, block.number));
                if *owner != block.number {
                    let error = error!(Code::XPST0003, "`_:{label}` is used in two basic graph patterns");
                    return Err(error.with_help("use a variable").at(*span));
                }
                node.clone().into()
            }
            ast::Node::Computed(call) => {
                let Some(mut terms) = self.computed_terms.take() else {
                    return Err(error!(Code::XPST0003, "only a template can hold a call").at(call.span));
                };
                let variable = self.fresh_variable();
                terms.push((variable.clone(), self.nested(terms.len(), call.span, |this| this.expression(call))?));
                self.computed_terms = Some(terms);
                variable.into()
            }
            ast::Node::Anonymous(properties) => {
                let node = self.fresh_blank_node().into();
                self.properties(&node, properties, block)?;
                node
            }
            ast::Node::Collection(members) => {
                let mut cells: Vec<TermPattern> = members.iter().map(|_| self.fresh_blank_node().into()).collect();
                cells.push(rdf::NIL.into_owned().into());
                for (member, (cell, rest)) in members.iter().zip(cells.iter().tuple_windows()) {
                    let member = self.node(member, block)?;
                    block.add(cell.clone(), rdf::FIRST.into_owned(), member);
                    block.add(cell.clone(), rdf::REST.into_owned(), rest.clone());
                }
                cells.swap_remove(0)
            }
        })
    }

    /// Adds a path between two terms, as plain triples as far as they can say it.
    fn connect(
        &mut self,
        subject: TermPattern,
        (path, span): (&Path, Span),
        object: TermPattern,
        block: &mut Block,
    ) -> Result<()> {
        match path {
            Path::Link(iri) => block.add(subject, self.iri(iri)?, object),
            Path::Inverse(path) => self.connect(object, (path, span), subject, block)?,
            Path::Sequence(steps) => {
                let mut from = subject;
                for (index, step) in steps.iter().enumerate() {
                    let to = if index + 1 == steps.len() { object.clone() } else { self.fresh_blank_node().into() };
                    self.connect(std::mem::replace(&mut from, to.clone()), (step, span), to, block)?;
                }
            }
            _ => {
                let path = self.path(path)?;
                self.paths.push((path.clone(), span));
                block.paths.push(GraphPattern::Path { subject, path, object });
            }
        }
        Ok(())
    }

    fn path(&self, path: &Path) -> Result<PropertyPathExpression> {
        use PropertyPathExpression as Algebra;
        let combine = |paths: &[Path], pair: fn(Box<Algebra>, Box<Algebra>) -> Algebra| -> Result<Algebra> {
            let paths: Vec<_> = paths.iter().map(|path| self.path(path)).try_collect()?;
            let combined = paths.into_iter().tree_reduce(|left, right| pair(left.into(), right.into()));
            combined.ok_or_else(|| error!(Code::XPST0003, "a path is empty"))
        };
        Ok(match path {
            Path::Link(iri) => Algebra::NamedNode(self.iri(iri)?),
            Path::Inverse(path) => Algebra::Reverse(self.path(path)?.into()),
            Path::Sequence(paths) => combine(paths, Algebra::Sequence)?,
            Path::Alternative(paths) => combine(paths, Algebra::Alternative)?,
            Path::ZeroOrOne(path) => Algebra::ZeroOrOne(self.path(path)?.into()),
            Path::ZeroOrMore(path) => Algebra::ZeroOrMore(self.path(path)?.into()),
            Path::OneOrMore(path) => Algebra::OneOrMore(self.path(path)?.into()),
            Path::Negated(members) => {
                let side = |inverse: bool| -> Result<Vec<NamedNode>> {
                    members.iter().filter(|member| member.0 == inverse).map(|(_, iri)| self.iri(iri)).collect()
                };
                let backwards = |iris| Algebra::Reverse(Algebra::NegatedPropertySet(iris).into());
                match (side(false)?, side(true)?) {
                    (direct, inverse) if inverse.is_empty() => Algebra::NegatedPropertySet(direct),
                    (direct, inverse) if direct.is_empty() => backwards(inverse),
                    (direct, inverse) => {
                        Algebra::Alternative(Algebra::NegatedPropertySet(direct).into(), backwards(inverse).into())
                    }
                }
            }
        })
    }
}

fn refuse_paths(nodes: &[ast::Node], properties: &[ast::Property]) -> Result<()> {
    for property in properties {
        if !matches!(property.verb, ast::Verb::Variable(_) | ast::Verb::Path(Path::Link(_))) {
            return Err(error!(Code::XPST0003, "a template cannot hold a property path").at(property.span));
        }
        refuse_paths(&property.objects, &[])?;
    }
    nodes.iter().try_for_each(|node| match node {
        ast::Node::Anonymous(properties) => refuse_paths(&[], properties),
        ast::Node::Collection(members) => refuse_paths(members, &[]),
        _ => Ok(()),
    })
}

pub fn join(left: GraphPattern, right: GraphPattern) -> GraphPattern {
    match (left, right) {
        (GraphPattern::Bgp { patterns }, other) | (other, GraphPattern::Bgp { patterns }) if patterns.is_empty() => {
            other
        }
        (left, right) => GraphPattern::Join { left: left.into(), right: right.into() },
    }
}

pub fn filter(pattern: GraphPattern, condition: Option<Expression>) -> GraphPattern {
    match condition {
        Some(expr) => GraphPattern::Filter { expr, inner: pattern.into() },
        None => pattern,
    }
}

pub fn conjunction(conditions: Vec<Expression>) -> Option<Expression> {
    conditions.into_iter().tree_reduce(|left, right| Expression::And(left.into(), right.into()))
}

/// The variables that a pattern may bind, in the order in which they first appear.
pub fn in_scope(pattern: &GraphPattern) -> IndexSet<Variable> {
    let mut variables = IndexSet::new();
    pattern.on_in_scope_variable(|variable| {
        variables.insert(variable.clone());
    });
    variables
}
