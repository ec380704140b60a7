//! Looks up the names of a clause in the catalogue. Only what is found there gets into the SQL.

use std::sync::Arc;

use itertools::{Either, Itertools};

use super::bounds::Bound;
use super::probe::Verdicts;
use super::row::{Binding, Layout};
use crate::error::{At, Code, Result, bail, error};
use crate::model::{Atomic, Sequence, Text};
use crate::plan::sql::{
    Condition, Field, Operand, Operator, Output, Path, Relation, Scalar, Select, Source, SqlPlan, TableExpression,
    TextSource,
};
use crate::sources::Sources;
use crate::sources::database::{Column, Database, Dialect, Table, matching};

/// A clause whose names are all known. It serves every run in which the inputs give the same names.
pub struct Resolved {
    /// Nothing for the default database.
    pub database: Option<Text>,
    pub dialect: Dialect,
    /// The inputs that gave names, and the names they gave.
    names: Vec<(usize, Text)>,
    pub purpose: Purpose,
    /// The query without its conditions, which each run adds with the values of its own inputs.
    pub select: Select,
    /// The inputs that are the parameters of a `sqlQuery`, which is then the only table.
    pub query_inputs: Vec<usize>,
    pub lookups: Vec<Lookup>,
    /// The conjuncts that are no look-ups. The filters that are also `bounds` come first.
    pub filters: Vec<Condition<ResolvedOperand>>,
    /// The filters that are left out of an index, and tested on the rows that a look-up finds.
    pub bounds: Vec<Bound>,
    /// Whether the rows of an index would depend on the inputs.
    pub filters_vary: bool,
    pub layout: Layout,
    pub verdicts: Verdicts,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// A script's clause, for which a query is built, and perhaps an index.
    Clause,
    /// A `sqlQuery` that the clause adds nothing to, and that is therefore sent as written.
    Verbatim,
    /// The query that a mapping built.
    Mapping,
}

/// A conjunct of the form `column = input`, which an index can answer.
pub struct Lookup {
    pub field: Field,
    pub input: usize,
}

pub enum ResolvedOperand {
    Field(Field),
    Constant(Sequence),
    Input(usize),
}

/// A table or a query after `from`.
struct RangeVariable {
    /// The names that a column can be qualified with.
    labels: Vec<Text>,
    table: TableExpression,
    fields: Vec<Field>,
}

impl RangeVariable {
    fn warning_of_denied_columns(&self) -> Option<String> {
        if let TableExpression::Table(table) = &self.table { table.warning_of_denied_columns() } else { None }
    }
}

impl Resolved {
    pub fn new(plan: &SqlPlan, sources: &Sources, inputs: &[Sequence]) -> Result<Self> {
        let mut resolver = Resolver { sources, database: None, inputs, names: Vec::new(), ranges: Vec::new() };
        for source in &plan.from {
            resolver.add_range(source).at(source.span)?;
        }
        let conjuncts = match &plan.condition {
            Some(condition) => condition.try_map(&mut |operand| resolver.operand(operand))?.into_conjuncts(),
            None => Vec::new(),
        };
        let (lookups, mut filters): (Vec<_>, Vec<_>) = conjuncts.into_iter().partition_map(as_lookup);
        let purpose = Purpose::of(plan);
        let (selected, variables) = resolver.selection(plan, purpose)?;

        // Under DISTINCT, a further column for a bound or for the order would change which rows are distinct.
        let is_join = !lookups.is_empty() && !plan.distinct;
        filters.sort_by_key(|filter| Bound::of(filter).is_none());
        let bounds = if is_join { filters.iter().map_while(Bound::of).collect() } else { Vec::new() };
        let query_inputs: Vec<_> = plan.from.iter().flat_map(parameters).copied().collect();
        let filters_vary = !query_inputs.is_empty() || filters[bounds.len()..].iter().any(has_input);

        let Resolver { database, ranges, names, .. } = resolver;
        let select = match plan.mapping_query() {
            Some(select) => select.clone(),
            None => Select {
                distinct: plan.distinct,
                columns: selected.iter().map(Field::to_scalar).collect(),
                order_by: if is_join { row_order(&ranges).unwrap_or_default() } else { Vec::new() },
                from: ranges.into_iter().map(|range| range.table.into()).collect(),
                ..Select::default()
            },
        };
        let columns = selected.into_iter().map(|field| field.column.name).collect();
        let layout = Layout {
            span: plan.span,
            origin: plan.origin.clone(),
            variables,
            columns,
            is_mapped: purpose == Purpose::Mapping,
        };
        let database = database.and_then(|(name, _)| name);
        let dialect = sources.database(database.as_deref())?.dialect();
        let verdicts = Verdicts::default();
        Ok(Self {
            database,
            dialect,
            names,
            purpose,
            select,
            query_inputs,
            lookups,
            filters,
            bounds,
            filters_vary,
            layout,
            verdicts,
        })
    }

    /// Whether these inputs give the same names.
    pub fn holds_for(&self, inputs: &[Sequence]) -> bool {
        self.names.iter().all(|(input, name)| computed_name(inputs, *input).is_ok_and(|now| now == *name))
    }
}

impl Purpose {
    fn of(plan: &SqlPlan) -> Self {
        match plan.from.as_slice() {
            _ if plan.mapping_query().is_some() => Self::Mapping,
            [Source { relation: Relation::Query(..), .. }] if plan.condition.is_none() && !plan.distinct => {
                Self::Verbatim
            }
            _ => Self::Clause,
        }
    }
}

/// An order that makes an index and a point query give their rows alike, if every table has an order of its own.
fn row_order(ranges: &[RangeVariable]) -> Option<Vec<Scalar>> {
    let mut keys = Vec::new();
    for (position, range) in ranges.iter().enumerate() {
        let TableExpression::Table(table) = &range.table else { return None };
        if table.row_order.is_empty() {
            return None;
        }
        keys.extend(table.row_order.iter().map(|column| Scalar::column(position, column)));
    }
    Some(keys)
}

fn parameters(source: &Source) -> &[usize] {
    if let Relation::Query(_, parameters) = &source.relation { parameters } else { &[] }
}

fn as_lookup(condition: Condition<ResolvedOperand>) -> Either<Lookup, Condition<ResolvedOperand>> {
    use ResolvedOperand::{Field, Input};
    match condition {
        Condition::Compare(Field(field), Operator::Equal, Input(input))
        | Condition::Compare(Input(input), Operator::Equal, Field(field)) => Either::Left(Lookup { field, input }),
        other => Either::Right(other),
    }
}

fn has_input(condition: &Condition<ResolvedOperand>) -> bool {
    match condition {
        Condition::Or(parts) | Condition::And(parts) => parts.iter().any(has_input),
        Condition::Not(inner) => has_input(inner),
        Condition::Compare(ResolvedOperand::Input(_), ..)
        | Condition::Compare(.., ResolvedOperand::Input(_))
        | Condition::IsNull(ResolvedOperand::Input(_))
        | Condition::IsTrue(ResolvedOperand::Input(_)) => true,
        Condition::Compare(..) | Condition::IsNull(_) | Condition::IsTrue(_) => false,
    }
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
    sources: &'a Sources,
    /// The database of the tables so far, and the name that it was given by.
    database: Option<(Option<Text>, &'a Database)>,
    inputs: &'a [Sequence],
    names: Vec<(usize, Text)>,
    ranges: Vec<RangeVariable>,
}

impl<'a> Resolver<'a> {
    fn name(&mut self, name: &TextSource) -> Result<Text> {
        match name {
            TextSource::Fixed(name) => Ok(name.clone()),
            TextSource::Input(input) => {
                let name = computed_name(self.inputs, *input)?;
                self.names.push((*input, name.clone()));
                Ok(name)
            }
        }
    }

    fn path(&mut self, path: &Path) -> Result<(Option<Text>, Text)> {
        Ok((path.qualifier.as_ref().map(|name| self.name(name)).transpose()?, self.name(&path.name)?))
    }

    fn use_database(&mut self, name: Option<&str>) -> Result<&'a Database> {
        let database = self.sources.database(name)?;
        let (_, first) = self.database.get_or_insert_with(|| (name.map(Text::from), database));
        if !std::ptr::eq(*first, database) {
            let fault = error!(Code::Catalogue, "the tables of one clause must be in one database");
            return Err(fault.with_help("give each database a `for` of its own, and join them with `where`"));
        }
        Ok(database)
    }

    /// Gives the table, and its name as the script has it.
    fn table(&mut self, database: Option<&str>, path: &Path) -> Result<(Arc<Table>, Text)> {
        let (qualifier, name) = self.path(path)?;
        let databases = &self.sources.databases;
        let table = match (database, qualifier.as_deref(), &path.name) {
            (Some(_), schema, _) => self.use_database(database)?.table(schema, &name)?,
            (None, None, TextSource::Input(_)) => {
                let (database, name) = databases.split_database(&name);
                self.use_database(database)?.table_named(name)?
            }
            (None, qualifier, _) => {
                let (database, schema) = databases.database_and_schema(qualifier);
                self.use_database(database)?.table(schema, &name)?
            }
        };
        Ok((table, name))
    }

    fn add_range(&mut self, source: &Source) -> Result<()> {
        let database = source.database.as_ref().map(|name| self.name(name)).transpose()?;
        let mut labels = Vec::new();
        let (table, columns) = match &source.relation {
            Relation::Table(path) => {
                let (table, name) = self.table(database.as_deref(), path)?;
                labels = vec![name, table.name.name.clone()];
                let columns = table.columns.clone();
                (TableExpression::Table(table), columns)
            }
            Relation::Query(text, parameters) => {
                let database = self.use_database(database.as_deref())?;
                let sql = database.dialect().embeddable(&self.name(text)?, !parameters.is_empty());
                let columns = database.describe(&sql)?;
                (TableExpression::opaque(sql), columns)
            }
            Relation::Select(select) => {
                let database = self.use_database(None)?;
                (TableExpression::Subquery(select.clone()), database.columns_of(&select.print(database.dialect()).sql)?)
            }
        };
        if let Some(alias) = &source.alias {
            labels = vec![alias.clone()];
        }
        let field = |column: Column| Field { table: self.ranges.len(), column };
        let fields = columns.into_iter().map(field).collect();
        self.ranges.push(RangeVariable { labels, table, fields });
        Ok(())
    }

    /// The columns that the query gives, and where each variable finds its value among those columns.
    fn selection(&mut self, plan: &SqlPlan, purpose: Purpose) -> Result<(Vec<Field>, Vec<Binding>)> {
        let has_row = plan.outputs.iter().any(|output| matches!(output, Output::Row));
        let mut selected = Vec::new();
        if purpose != Purpose::Clause || has_row || (plan.star && plan.distinct) {
            let fields = self.ranges.iter().flat_map(|range| &range.fields);
            selected.extend(fields.filter(|field| !field.column.is_invisible).cloned());
            for warning in self.ranges.iter().filter_map(RangeVariable::warning_of_denied_columns) {
                self.sources.run.warnings.add(warning);
            }
        }
        let mut variables = Vec::new();
        for output in &plan.outputs {
            variables.push(match output {
                Output::Row => Binding::row(selected.iter().map(|field| &field.column.name)),
                Output::Column(path) => {
                    let field = self.field(path).at(path.span)?;
                    Binding::Column(selected.iter().position(|other| other.is_same(&field)).unwrap_or_else(|| {
                        selected.push(field);
                        selected.len() - 1
                    }))
                }
            });
        }
        Ok((selected, variables))
    }

    fn operand(&mut self, operand: &Operand) -> Result<ResolvedOperand> {
        Ok(match operand {
            Operand::Column(path) => ResolvedOperand::Field(self.field(path).at(path.span)?),
            Operand::Constant(value) => ResolvedOperand::Constant(Option::<Atomic>::clone(value).into()),
            Operand::Input(input) => ResolvedOperand::Input(*input),
        })
    }

    fn field(&mut self, path: &Path) -> Result<Field> {
        let (qualifier, name) = self.path(path)?;
        let ranges = match &qualifier {
            Some(qualifier) => vec![self.range(qualifier)?],
            None => self.ranges.iter().collect(),
        };
        let fields = ranges.iter().flat_map(|range| range.fields.iter().map(move |field| (*range, field)));
        let label =
            |range: &RangeVariable| range.labels.first().map_or("the query".to_owned(), |label| format!("`{label}`"));
        match matching(&name, fields.clone(), |(_, field)| &field.column.name).as_slice() {
            [(_, field)] => Ok((*field).clone()),
            [] => {
                let tables = ranges.iter().map(|range| label(range)).join(" or ");
                let fault = error!(Code::Catalogue, "there is no column `{name}` in {tables}");
                if ranges.iter().any(|range| range.warning_of_denied_columns().is_some()) {
                    return Err(fault.with_help("the table has columns that the account may not read"));
                }
                Err(fault.suggesting(&name, fields.map(|(_, field)| &field.column.name)))
            }
            several => {
                let choices =
                    several.iter().map(|(range, field)| format!("`{}` in {}", field.column.name, label(range)));
                Err(error!(Code::Catalogue, "the column `{name}` could be {}", choices.format(" or ")))
            }
        }
    }

    fn range(&self, label: &str) -> Result<&RangeVariable> {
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
