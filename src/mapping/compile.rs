//! Turns each triples map into FLWORs of one SQL clause and one template.
//!
//! A join to a parent's primary key adds at most one row, so it becomes an outer join in the map's own query.
//! Any other join gets a query of its own.

use std::sync::Arc;

use ecow::eco_format;
use itertools::Itertools;
use oxrdf::vocab::{rdf, xsd};
use oxrdf::{NamedNode, Term};

use super::distinct::distinct_side;
use super::graph::abbreviated;
use super::keys;
use super::model::{
    Identifier, JoinCondition, Mapping, ObjectMap, PredicateObjectMap, TemplatePart, TermMap, TermType, TriplesMap,
    template_text,
};
use super::table::CheckedTable;
use crate::error::{Code, Error, Result, Span, bail};
use crate::model::{AtomicType, Text, term};
use crate::plan::sql::{Field, FromItem, Join, JoinKind, Operator, Predicate, Scalar, Select, SqlPlan};
use crate::plan::{
    Action, Clause, DEFAULT_GRAPH, Expr, ExprKind, Flwor, OnInvalid, Program, RowColumn, RowPiece, RowTerm, Shape, Sql,
    Template, TermId, TermPlan,
};
use crate::sources::database::{Column, Database};

/// SQLite and MySQL join about sixty tables at most, and plan worse well before that.
const MAX_OUTER_JOINS: usize = 16;

pub fn compile(mapping: &Mapping, database: &Database) -> Result<Program> {
    let in_map = |map: &TriplesMap| {
        let context = format!("triples map {}", map.name);
        move |fault: Error| fault.within(context)
    };
    // Connect now, so that a failure to connect is not put down to the first map.
    database.table_names()?;
    let tables = mapping.maps.iter().map(|map| CheckedTable::new(&map.table, database).map_err(in_map(map)));
    let compiler = Compiler { mapping, database, tables: tables.collect::<Result<_>>()? };
    // Subjects come first, so that a parent's mistake is not put down to a map that refers to it.
    let mut map_loops = Vec::new();
    for (index, map) in mapping.maps.iter().enumerate() {
        map_loops.push(MapLoop::new(&compiler, index, &compiler.tables[index].primary_key).map_err(in_map(map))?);
    }
    let mut program =
        Program { prefixes: mapping.prefixes.clone(), on_invalid: OnInvalid::Error, ..Program::default() };
    let mut loops = Vec::new();
    for (map_loop, map) in map_loops.into_iter().zip(&mapping.maps) {
        for map_loop in map_loop.with_statements().map_err(in_map(map))? {
            loops.extend(map_loop.into_loop(&mut program));
        }
    }
    program.main.expression = Expr::new(ExprKind::Sequence(loops), Span::default());
    Ok(program)
}

struct Compiler<'a> {
    mapping: &'a Mapping,
    database: &'a Database,
    /// The logical table of each triples map.
    tables: Vec<CheckedTable>,
}

/// A logical table as a query reads it.
#[derive(Clone, Copy)]
struct JoinedTable<'a> {
    table: &'a CheckedTable,
    /// The table's position after FROM.
    position: usize,
}

/// One query, and the triples made of each of its rows.
struct MapLoop<'a> {
    compiler: &'a Compiler<'a>,
    /// The index of `map` in the mapping.
    index: usize,
    map: &'a TriplesMap,
    child: JoinedTable<'a>,
    query: Select,
    /// The index of each parent map joined so far, with its conditions. Their tables follow the child's after FROM.
    parents: Vec<(usize, &'a [JoinCondition])>,
    /// The columns by which messages name a row.
    key: Vec<RowColumn>,
    /// The columns that the query selects or joins on, each with the position of its table.
    needed: Vec<(usize, Column)>,
    terms: Vec<(TermPlan, Span)>,
    actions: Vec<Action>,
    subject: TermId,
    /// `None` is the default graph.
    subject_graphs: Vec<Option<TermId>>,
}

impl<'a> MapLoop<'a> {
    /// Without a `key`, a row is known by the columns that name its subject.
    fn new(compiler: &'a Compiler<'a>, index: usize, key: &[Text]) -> Result<Self> {
        let (map, table) = (&compiler.mapping.maps[index], &compiler.tables[index]);
        let mut map_loop = Self {
            compiler,
            index,
            map,
            child: JoinedTable { table, position: 0 },
            query: Select::from_table(table.expression.clone()),
            parents: Vec::new(),
            key: Vec::new(),
            needed: Vec::new(),
            terms: Vec::new(),
            actions: Vec::new(),
            subject: 0,
            subject_graphs: Vec::new(),
        };
        let key = match key {
            [] => map.subject.columns().into_iter().cloned().collect_vec(),
            _ => key.iter().map(|name| Identifier::exact(name)).collect(),
        };
        let key = key.iter().filter_map(|name| table.column(name).ok());
        map_loop.key = key.map(|column| map_loop.select(map_loop.child, column)).collect();
        let in_subject_map = |fault: Error| fault.within("rr:subjectMap");
        map_loop.subject = map_loop.term(&map.subject, map_loop.child).map_err(in_subject_map)?;
        map_loop.subject_graphs = map_loop.graphs(&map.graphs).map_err(in_subject_map)?;
        Ok(map_loop)
    }

    /// Adds the map's triples. Gives this loop, and the further loops that its joins need.
    fn with_statements(mut self) -> Result<Vec<Self>> {
        let map = self.map;
        let rdf_type = self.add(TermPlan::constant(rdf::TYPE));
        for class in &map.classes {
            let class = self.add(TermPlan::constant(class.clone()));
            self.emit(&[rdf_type], &[class], &[]);
        }
        let mut joins = Vec::new();
        for statement in &map.statements {
            self.statement(statement, &mut joins).map_err(|fault| match statement.predicates.first() {
                Some(TermMap::Constant(predicate)) => fault.within(format_args!(
                    "rr:predicateObjectMap for {}",
                    abbreviated(predicate, &self.compiler.mapping.prefixes)
                )),
                _ => fault.within("rr:predicateObjectMap"),
            })?;
        }
        joins.insert(0, self);
        Ok(joins)
    }

    fn statement(&mut self, statement: &'a PredicateObjectMap, others: &mut Vec<Self>) -> Result<()> {
        let mut objects = Vec::new();
        for object in &statement.objects {
            match object {
                ObjectMap::Term(map) => objects.push(self.term(map, self.child)?),
                ObjectMap::Reference { parent, joins } if joins.is_empty() => objects.push(self.same_row(*parent)?),
                ObjectMap::Reference { parent, joins } if self.adds_no_rows(*parent, joins) => {
                    objects.push(self.joined(*parent, joins, JoinKind::LeftOuter)?);
                }
                ObjectMap::Reference { parent, joins } => {
                    let mut own = Self::new(self.compiler, self.index, &[])?;
                    let object = own.joined(*parent, joins, JoinKind::Inner)?;
                    own.state(statement, &[object])?;
                    own.read_distinct_sides(*parent);
                    others.push(own);
                }
            }
        }
        self.state(statement, &objects)
    }

    fn read_distinct_sides(&mut self, parent: usize) {
        let Compiler { database, tables, .. } = self.compiler;
        for (position, table) in [self.child.table, &tables[parent]].into_iter().enumerate() {
            let needed = self.needed.iter().filter(|(side, _)| *side == position).map(|(_, column)| column.clone());
            self.query.from[position].table = distinct_side(table, &needed.collect_vec(), database);
        }
    }

    fn state(&mut self, statement: &PredicateObjectMap, objects: &[TermId]) -> Result<()> {
        let predicates: Vec<_> = statement.predicates.iter().map(|map| self.term(map, self.child)).try_collect()?;
        let graphs = self.graphs(&statement.graphs)?;
        self.emit(&predicates, objects, &graphs);
        Ok(())
    }

    fn emit(&mut self, predicates: &[TermId], objects: &[TermId], graphs: &[Option<TermId>]) {
        let graphs = self.subject_graphs.iter().chain(graphs).copied().pad_using(1, |_| None).unique().collect_vec();
        for (&predicate, &object, &graph) in itertools::iproduct!(predicates, objects, &graphs) {
            self.actions.push(Action::Emit { subject: self.subject, predicate, object, graph, is_unique: false });
        }
    }

    fn graphs(&mut self, maps: &[TermMap]) -> Result<Vec<Option<TermId>>> {
        let graph = |map: &TermMap| match map {
            TermMap::Constant(Term::NamedNode(iri)) if iri.as_str() == DEFAULT_GRAPH => Ok(None),
            _ => self.term(map, self.child).map(Some).map_err(|fault| fault.within("rr:graphMap")),
        };
        maps.iter().map(graph).collect()
    }

    /// Without a join condition, the parent's subject is made of the child's own row.
    fn same_row(&mut self, parent: usize) -> Result<TermId> {
        let map = &self.compiler.mapping.maps[parent];
        let table = &self.compiler.tables[parent];
        if !table.is_same(self.child.table) {
            bail!(
                Code::Mapping,
                "rr:parentTriplesMap {} has another logical table, so an rr:joinCondition is needed",
                map.name
            );
        }
        self.term(&map.subject, JoinedTable { table, position: 0 })
    }

    /// Whether an outer join finds at most one parent, and gives no subject when it finds none.
    fn adds_no_rows(&self, parent: usize, joins: &[JoinCondition]) -> bool {
        let table = &self.compiler.tables[parent];
        let is_joined = |key: &Text| joins.iter().any(|join| table.column(&join.parent).is_ok_and(|c| c.name == *key));
        !table.primary_key.is_empty()
            && table.primary_key.iter().all(is_joined)
            && !self.compiler.mapping.maps[parent].subject.columns().is_empty()
            && self.parents.len() < MAX_OUTER_JOINS
    }

    /// The subject of a parent, which is added to the query unless it is there already.
    fn joined(&mut self, parent: usize, joins: &'a [JoinCondition], kind: JoinKind) -> Result<TermId> {
        let Compiler { mapping, tables, .. } = self.compiler;
        let known = self.parents.iter().position(|joined| *joined == (parent, joins));
        let source = JoinedTable { table: &tables[parent], position: known.unwrap_or(self.parents.len()) + 1 };
        if known.is_none() {
            let mut tests = Vec::new();
            for JoinCondition { child, parent } in joins {
                let left = self.child.table.column(child).map_err(|fault| fault.within("rr:child"))?;
                let right = source.table.column(parent).map_err(|fault| fault.within("rr:parent"))?;
                self.needed.extend([(self.child.position, left.clone()), (source.position, right.clone())]);
                let left = Field { table: self.child.position, column: left.clone() };
                let right = Field { table: source.position, column: right.clone() };
                tests.push(Predicate::CompareFields(left, Operator::Equal, right));
            }
            self.query.from.push(FromItem { table: source.table.expression.clone(), join: Join::On(kind, tests) });
            self.parents.push((parent, joins));
        }
        self.term(&mapping.maps[parent].subject, source)
    }

    /// Adds a column to the select list, unless it is there already.
    fn select(&mut self, source: JoinedTable<'_>, column: &Column) -> RowColumn {
        self.needed.push((source.position, column.clone()));
        let column = &column.name;
        let columns = &mut self.query.columns;
        let is_wanted = |selected: &Scalar| match selected {
            Scalar::Column { table, name } => *table == source.position && name == column,
            _ => false,
        };
        let position = columns.iter().position(is_wanted).unwrap_or_else(|| {
            columns.push(Scalar::column(source.position, column));
            columns.len() - 1
        });
        RowColumn { name: column.clone(), position }
    }

    fn term(&mut self, map: &TermMap, source: JoinedTable<'_>) -> Result<TermId> {
        let (property, term_type) = match map {
            TermMap::Constant(term) => return Ok(self.add(TermPlan::constant(term.clone()))),
            TermMap::Column(column, term_type) => (format!("rr:column `{column}`"), term_type),
            TermMap::Template(pieces, term_type) => (format!("rr:template `{}`", template_text(pieces)), term_type),
        };
        let mut column = |name: &Identifier| -> Result<_> {
            let found = source.table.column(name).map_err(|fault| fault.within(&property))?;
            Ok(RowPiece::Column(self.select(source, found)))
        };
        let pieces = match map {
            TermMap::Template(pieces, _) => pieces
                .iter()
                .map(|piece| match piece {
                    TemplatePart::Text(text) => Ok(RowPiece::Text(text.clone())),
                    TemplatePart::Column(name) => column(name),
                })
                .collect::<Result<Vec<_>>>()?,
            _ => map.columns().into_iter().map(column).collect::<Result<_>>()?,
        };
        let is_template = matches!(map, TermMap::Template(..));
        let shape = match term_type {
            TermType::Iri if is_template && always_makes_iri(&pieces) => Shape::SafeIri,
            TermType::Iri => Shape::Iri { escapes: is_template, base: self.compiler.mapping.base.clone() },
            TermType::BlankNode => Shape::BlankNode,
            TermType::Literal if !is_template => Shape::Natural,
            TermType::Literal => Shape::Typed(xsd::STRING.into(), Some(AtomicType::String)),
            TermType::Tagged(tag) => Shape::Tagged(tag.clone()),
            TermType::Typed(datatype) => Shape::Typed(datatype.clone(), term::atomic_type(datatype.as_str())),
        };
        let origin = format!("{property} in triples map {}", self.map.name);
        let (table, key) = (self.child.table.label.clone(), self.key.clone());
        Ok(self.add(TermPlan::Row(Arc::new(RowTerm { pieces, shape, origin, table, key }))))
    }

    fn add(&mut self, term: TermPlan) -> TermId {
        if !matches!(term, TermPlan::Constant(_)) {
            self.actions.push(Action::Evaluate(self.terms.len()));
        }
        self.terms.push((term, Span::default()));
        self.terms.len() - 1
    }

    /// Whether no two rows of the query have the same subject.
    fn has_a_subject_for_each_row(&self) -> bool {
        let Compiler { tables, database, .. } = self.compiler;
        let finds_one_parent = |(&(parent, joins), item): (&(usize, &[JoinCondition]), &FromItem)| {
            matches!(item.join, Join::On(JoinKind::LeftOuter, _))
                && keys::joins_on_key(self.child.table, joins, &tables[parent], database)
        };
        matches!(&self.terms[self.subject].0, TermPlan::Row(subject) if keys::spells_key(subject, self.child.table))
            && self.parents.iter().zip(&self.query.from[1..]).all(finds_one_parent)
            && self.child.table.has_exact_key(database)
    }

    /// Gives nothing if the rows would make no triples.
    fn into_loop(self, program: &mut Program) -> Option<Expr> {
        if !self.actions.iter().any(|action| matches!(action, Action::Emit { .. })) {
            return None;
        }
        let key = self.has_a_subject_for_each_row().then_some(self.subject);
        let origin = eco_format!("triples map {}, reading {}", self.map.name, self.child.table.label);
        let clause = Clause::Sql(Sql {
            plan: Arc::new(SqlPlan::of_mapping(self.query, origin)),
            inputs: Vec::new(),
            is_scan: false,
            may_use_index: false,
            bound: Vec::new(),
            state: program.new_state(),
        });
        let statics = Arc::clone(&program.statics);
        let template = Template { labels: Vec::new(), terms: self.terms, actions: self.actions, statics, key };
        let body = Expr::new(ExprKind::Construct(template), Span::default());
        Some(Expr::new(ExprKind::Flwor(Flwor::new(vec![clause], body)), Span::default()))
    }
}

/// Whether the template is a valid, absolute IRI whatever IRI-safe values go into it, and so needs no checking.
fn always_makes_iri(pieces: &[RowPiece]) -> bool {
    let Some(RowPiece::Text(start)) = pieces.first() else { return false };
    let is_past_authority = match start.split_once(':') {
        Some((_, rest)) => {
            rest.strip_prefix("//").map_or(!matches!(rest, "" | "/"), |rest| rest.contains(['/', '?', '#']))
        }
        None => false,
    };
    // The sample value is no hexadecimal digit, so that a `%` which relies on a column to complete it is found out.
    let sample: String = pieces.iter().map(|piece| if let RowPiece::Text(text) = piece { text } else { "z" }).collect();
    is_past_authority && NamedNode::new(sample).is_ok()
}
