//! Looks up the names of a clause in the catalogue. Only what is found there gets into the SQL.

use std::sync::Arc;

use itertools::{Either, Itertools};

use super::bounds::Bound;
use super::row::{Binding, Layout};
use crate::error::{At, Code, Result, bail, error};
use crate::model::{Atomic, Sequence, Text};
use crate::plan::sql::{Condition, Name, Operand, Operator, Output, Path, Relation, Source, SqlPlan};
use crate::sources::database::{Column, Database, Dialect, Table, matching, subquery};

/// A clause whose names are all known.
pub struct Resolved {
    pub dialect: Dialect,
    /// The inputs that gave names, and the names they gave.
    names: Vec<(usize, Text)>,
    pub distinct: bool,
    /// The columns to select, and the tables.
    pub columns: Vec<String>,
    pub from: String,
    /// `t0`, unless that is a query.
    pub first_table: Option<Arc<Table>>,
    /// The text of a `sqlQuery` that nothing is added to, and that is therefore sent as written.
    pub verbatim: Option<String>,
    pub query_inputs: Vec<usize>,
    /// The conditions of the form `column = input`, which an index can answer.
    pub lookups: Vec<(Field, usize)>,
    pub filters: Vec<Condition<Term>>,
    /// What the first filters are, where the rows of an index can be tested for them.
    pub bounds: Vec<Bound>,
    pub filters_vary: bool,
    /// An order that makes an index and a point query agree, where the tables have one.
    pub order: Vec<String>,
    pub layout: Layout,
}

/// A column of one of the clause's tables.
#[derive(Clone)]
pub struct Field {
    pub sql: String,
    pub column: Column,
    position: usize,
}

pub enum Term {
    Field(Field),
    Constant(Sequence),
    Input(usize),
}

/// A table or a query after `from`.
struct Range {
    /// The names that a column can be qualified with.
    labels: Vec<Text>,
    sql: String,
    fields: Vec<Field>,
    row_order: Vec<String>,
    table: Option<Arc<Table>>,
    query: Option<String>,
}

impl Resolved {
    pub fn new(plan: &SqlPlan, database: &Database, inputs: &[Sequence]) -> Result<Self> {
        let mut resolver = Resolver { database, inputs, names: Vec::new(), ranges: Vec::new() };
        for source in &plan.from {
            resolver.add_range(source).at(source.span)?;
        }
        let condition = plan.condition.as_ref().map(|tests| tests.try_map(&mut |operand| resolver.term(operand)));
        let (lookups, mut filters): (Vec<_>, Vec<_>) =
            condition.transpose()?.into_iter().flat_map(Condition::into_conjuncts).partition_map(as_lookup);

        let verbatim = resolver.ranges.first().and_then(|range| range.query.clone());
        let verbatim = verbatim.filter(|_| plan.condition.is_none() && !plan.distinct);
        let (selected, variables) = resolver.selection(plan, verbatim.is_some())?;

        let query_inputs: Vec<_> = plan.from.iter().flat_map(parameters).copied().collect();
        filters.sort_by_key(|filter| Bound::of(filter).is_none());
        let bounds: Vec<_> =
            filters.iter().map_while(Bound::of).take_while(|_| !lookups.is_empty() && !plan.distinct).collect();
        let filters_vary = !query_inputs.is_empty() || filters[bounds.len()..].iter().any(has_input);
        let Resolver { ranges, names, .. } = resolver;
        let is_ordered =
            !lookups.is_empty() && !plan.distinct && ranges.iter().all(|range| !range.row_order.is_empty());
        let columns = selected.iter().map(|field| field.column.name.clone()).collect();
        Ok(Self {
            dialect: database.dialect(),
            names,
            distinct: plan.distinct,
            columns: selected.into_iter().map(|field| field.sql).pad_using(1, |_| "1".to_owned()).collect(),
            from: ranges.iter().map(|range| &range.sql).join(", "),
            first_table: plan.first_table.clone().or_else(|| ranges.first()?.table.clone()),
            verbatim,
            query_inputs,
            lookups,
            filters,
            bounds,
            filters_vary,
            order: ranges.into_iter().filter(|_| is_ordered).flat_map(|range| range.row_order).collect(),
            layout: Layout { span: plan.span, variables, columns },
        })
    }

    /// Whether these inputs give the same names.
    pub fn holds_for(&self, inputs: &[Sequence]) -> bool {
        self.names.iter().all(|(input, name)| computed_name(inputs, *input).is_ok_and(|now| now == *name))
    }
}

fn parameters(source: &Source) -> &[usize] {
    if let Relation::Query(_, parameters) = &source.relation { parameters } else { &[] }
}

fn as_lookup(condition: Condition<Term>) -> Either<(Field, usize), Condition<Term>> {
    match condition {
        Condition::Compare(Term::Field(field), Operator::Equal, Term::Input(input))
        | Condition::Compare(Term::Input(input), Operator::Equal, Term::Field(field)) => Either::Left((field, input)),
        other => Either::Right(other),
    }
}

fn has_input(condition: &Condition<Term>) -> bool {
    condition.try_map(&mut |term| if matches!(term, Term::Input(_)) { Err(()) } else { Ok(()) }).is_err()
}

fn computed_name(inputs: &[Sequence], input: usize) -> Result<Text> {
    match inputs.get(input) {
        Some(value) if value.len() != 1 => {
            bail!(Code::XPTY0004, "a computed name or query must be one string, not {}", value.describe())
        }
        value => value.and_then(|value| value.get(0)).map_or(Ok(Text::new()), |item| item.to_text()),
    }
}

struct Resolver<'a> {
    database: &'a Database,
    inputs: &'a [Sequence],
    names: Vec<(usize, Text)>,
    ranges: Vec<Range>,
}

impl Resolver<'_> {
    fn name(&mut self, name: &Name) -> Result<Text> {
        match name {
            Name::Fixed(name) => Ok(name.clone()),
            Name::Computed(input) => {
                let name = computed_name(self.inputs, *input)?;
                self.names.push((*input, name.clone()));
                Ok(name)
            }
        }
    }

    fn path(&mut self, path: &Path) -> Result<(Option<Text>, Text)> {
        Ok((path.qualifier.as_ref().map(|name| self.name(name)).transpose()?, self.name(&path.name)?))
    }

    fn add_range(&mut self, source: &Source) -> Result<()> {
        let (dialect, alias) = (self.database.dialect(), format!("t{}", self.ranges.len()));
        let qualified = |column: &str| format!("{alias}.{}", dialect.quote(column));
        let (sql, columns, written, table, query) = match &source.relation {
            Relation::Table(path) => {
                let (schema, name) = self.path(path)?;
                let table = match (&schema, &path.name) {
                    (None, Name::Computed(_)) => self.database.table_named(&name)?,
                    _ => self.database.table(schema.as_deref(), &name)?,
                };
                (table.name.sql(dialect), table.columns.clone(), vec![name, table.name.name.clone()], Some(table), None)
            }
            Relation::Query(text, parameters) => {
                let query = dialect.embeddable(&self.name(text)?, !parameters.is_empty());
                (subquery(&query), self.database.describe(&query)?, Vec::new(), None, Some(query))
            }
        };
        let field = |(position, column): (usize, Column)| Field { sql: qualified(&column.name), column, position };
        self.ranges.push(Range {
            labels: source.alias.clone().map_or(written, |alias| vec![alias]),
            sql: format!("{sql} AS {alias}"),
            fields: columns.into_iter().enumerate().map(field).collect(),
            row_order: table.iter().flat_map(|table| &table.row_order).map(|column| qualified(column)).collect(),
            table,
            query,
        });
        Ok(())
    }

    /// The columns that the query gives, and where each variable finds its value among them.
    fn selection(&mut self, plan: &SqlPlan, verbatim: bool) -> Result<(Vec<Field>, Vec<Binding>)> {
        let has_row = plan.outputs.iter().any(|output| matches!(output, Output::Row));
        let takes_all = verbatim || has_row || (plan.star && plan.distinct);
        let all = self.ranges.iter().flat_map(|range| &range.fields);
        let mut selected: Vec<_> = all.filter(|_| takes_all).cloned().collect();
        let mut variables = Vec::new();
        for output in &plan.outputs {
            variables.push(match output {
                Output::Row => Binding::row(&selected.iter().map(|field| field.column.name.clone()).collect_vec()),
                Output::Lexical(column) => Binding::Lexical(*column),
                Output::Column(path) if verbatim => Binding::Column(self.field(path).at(path.span)?.position),
                Output::Column(path) => {
                    selected.push(self.field(path).at(path.span)?);
                    Binding::Column(selected.len() - 1)
                }
            });
        }
        Ok((selected, variables))
    }

    fn term(&mut self, operand: &Operand) -> Result<Term> {
        Ok(match operand {
            Operand::Column(path) => Term::Field(self.field(path).at(path.span)?),
            Operand::Constant(value) => Term::Constant(Option::<Atomic>::clone(value).into()),
            Operand::Input(input) => Term::Input(*input),
        })
    }

    fn field(&mut self, path: &Path) -> Result<Field> {
        let (qualifier, name) = self.path(path)?;
        let ranges = match &qualifier {
            Some(qualifier) => vec![self.range(qualifier)?],
            None => self.ranges.iter().collect(),
        };
        let fields = ranges.iter().flat_map(|range| range.fields.iter().map(move |field| (*range, field)));
        let label = |range: &Range| range.labels.first().map_or("the query".to_owned(), |label| format!("`{label}`"));
        match matching(&name, fields.clone(), |(_, field)| &field.column.name).as_slice() {
            [(_, field)] => Ok((*field).clone()),
            [] => {
                let tables = ranges.iter().map(|range| label(range)).join(" or ");
                let fault = error!(Code::Catalogue, "there is no column `{name}` in {tables}");
                Err(fault.suggesting(&name, fields.map(|(_, field)| &field.column.name)))
            }
            several => {
                let choices =
                    several.iter().map(|(range, field)| format!("`{}` in {}", field.column.name, label(range)));
                Err(error!(Code::Catalogue, "the column `{name}` could be {}", choices.format(" or ")))
            }
        }
    }

    fn range(&self, label: &str) -> Result<&Range> {
        let labels = self.ranges.iter().enumerate().flat_map(|(n, range)| range.labels.iter().map(move |l| (n, l)));
        let found = matching(label, labels.clone(), |(_, label)| label).into_iter().map(|(number, _)| number);
        match found.dedup().collect_vec().as_slice() {
            &[number] => Ok(&self.ranges[number]),
            [] => Err(error!(Code::Catalogue, "no table after `from` is called `{label}`")
                .suggesting(label, labels.map(|(_, label)| label))),
            _ => Err(error!(Code::Catalogue, "several tables after `from` are called `{label}`")
                .with_help("give each an alias")),
        }
    }
}
