//! Builds the query for one run of a clause, from the resolved clause and the values of its inputs.

use super::coerce::{Coercion, natural};
use super::keys::kind_of_keys;
use super::probe::{Probe, Verdicts};
use super::resolve::{Lookup, Purpose, Resolved, ResolvedOperand};
use crate::error::{Code, Result, bail};
use crate::model::atomic::{Comparer, Timezone};
use crate::model::{Atomic, Collation, Item, Sequence};
use crate::plan::sql::{
    Condition, Field, FromItem, Operator, Predicate, Scalar, Select, Side, Statement, TableExpression, opaque,
};
use crate::sources::database::{Database, Dialect, Equality, IndexQuery, Kind, Parameter};

impl Resolved {
    /// The statement for these inputs. `key_range` confines the first table to the rows of a shard.
    pub fn query(&self, database: &Database, inputs: &[Sequence], key_range: Vec<Predicate>) -> Result<Statement> {
        let mut select = self.with_parameters(inputs)?;
        if self.purpose == Purpose::Verbatim
            && let [only] = select.from.as_mut_slice()
            && let TableExpression::Opaque(statement) = &mut only.table
        {
            return Ok(std::mem::take(statement));
        }
        let binder = Binder { database, select: &select, verdicts: &self.verdicts, inputs };
        let mut conditions = binder.predicates(&self.filters)?;
        conditions.extend(key_range);
        for Lookup { field, input } in &self.lookups {
            conditions.push(binder.field_with_value(field, Side::Left, Operator::Equal, value_of(inputs, *input))?);
        }
        select.conditions.extend(conditions);
        Ok(select.print(self.dialect))
    }

    /// The query for every row that some value of the look-up keys would find.
    ///
    /// After the clause's own columns, each row has the columns of the bounds, then the keys, and then a rank if the
    /// database may hold different texts to be equal keys.
    pub fn index_query(&self, database: &Database, inputs: &[Sequence]) -> Result<Option<IndexQuery>> {
        let fields = || self.lookups.iter().map(|lookup| &lookup.field);
        let equality = fields().map(|field| field.column.equality).max().unwrap_or(Equality::Exact);
        let draws_values =
            |item: &FromItem| matches!(&item.table, TableExpression::Opaque(query) if opaque::draws_values(&query.sql));
        if self.purpose != Purpose::Clause
            || equality == Equality::Unindexable
            || self.select.from.iter().any(draws_values)
        {
            return Ok(None);
        }
        let mut select = self.with_parameters(inputs)?;
        let binder = Binder { database, select: &select, verdicts: &self.verdicts, inputs };
        select.conditions = binder.predicates(&self.filters[self.bounds.len()..])?;

        // A row of the index must have a column of its own, even if the clause reads none.
        if select.columns.is_empty() {
            select.columns.push(Scalar::One);
        }
        select.columns.extend(self.bounds.iter().map(|bound| bound.field.to_scalar()));
        let first_key = select.columns.len();
        select.columns.extend(fields().map(|field| match self.dialect {
            Dialect::Sqlite => Scalar::Stored(field.clone()),
            Dialect::Postgres | Dialect::MySql => field.to_scalar(),
        }));
        if equality != Equality::Exact {
            select.columns.push(Scalar::DenseRank(fields().map(Field::to_scalar).collect()));
        }
        let Statement { sql, parameters } = select.print(self.dialect);
        let keys = fields().map(|field| kind_of_keys(&field.column, self.dialect)).collect();
        Ok(Some(IndexQuery { sql, parameters, first_key, keys, equality }))
    }

    /// Where the columns of the bounds start in the rows of [`index_query`](Self::index_query).
    pub fn first_bound_column(&self) -> usize {
        self.select.columns.len().max(1)
    }

    /// The query without conditions, with the values of the parameters of its `sqlQuery`.
    fn with_parameters(&self, inputs: &[Sequence]) -> Result<Select> {
        let mut select = self.select.clone();
        if let [only] = select.from.as_mut_slice()
            && let TableExpression::Opaque(statement) = &mut only.table
        {
            for input in &self.query_inputs {
                statement.parameters.push(query_parameter(value_of(inputs, *input))?);
            }
        }
        Ok(select)
    }
}

fn query_parameter(value: &Sequence) -> Result<Parameter> {
    if value.len() > 1 {
        bail!(Code::XPTY0004, "a parameter of sqlQuery must be one value or none, not {}", value.describe());
    }
    let Some(item) = value.get(0) else { return Ok(Parameter::Null) };
    Ok(natural(&item.typed_value()?))
}

pub fn value_of(inputs: &[Sequence], input: usize) -> &Sequence {
    static NULL: Sequence = Sequence::EMPTY;
    inputs.get(input).unwrap_or(&NULL)
}

/// Puts the values of the inputs into the conditions of a clause.
struct Binder<'a> {
    database: &'a Database,
    select: &'a Select,
    verdicts: &'a Verdicts,
    inputs: &'a [Sequence],
}

enum BoundOperand<'a> {
    Field(&'a Field),
    Value(&'a Sequence),
}

impl<'a> Binder<'a> {
    fn operand(&self, operand: &'a ResolvedOperand) -> BoundOperand<'a> {
        match operand {
            ResolvedOperand::Field(field) => BoundOperand::Field(field),
            ResolvedOperand::Constant(value) => BoundOperand::Value(value),
            ResolvedOperand::Input(input) => BoundOperand::Value(value_of(self.inputs, *input)),
        }
    }

    fn predicates(&self, conditions: &'a [Condition<ResolvedOperand>]) -> Result<Vec<Predicate>> {
        conditions.iter().map(|condition| self.predicate(condition)).collect()
    }

    fn predicate(&self, condition: &'a Condition<ResolvedOperand>) -> Result<Predicate> {
        use BoundOperand::{Field, Value};
        Ok(match condition {
            Condition::Or(parts) => Predicate::Or(self.predicates(parts)?),
            Condition::And(parts) => Predicate::And(self.predicates(parts)?),
            Condition::Not(inner) => Predicate::Not(Box::new(self.predicate(inner)?)),
            Condition::IsNull(operand) => match self.operand(operand) {
                Field(field) => Predicate::IsNull(field.to_scalar()),
                Value(value) if value.is_empty() => Predicate::True,
                Value(_) => Predicate::False,
            },
            Condition::IsTrue(operand) => match (self.operand(operand), &Sequence::from(true)) {
                (Field(field), _) if has_truth_values(field.column.kind) => Predicate::IsTrue(field.clone()),
                (Field(field), truth) => self.field_with_value(field, Side::Left, Operator::Equal, truth)?,
                (Value(value), truth) => value_with_value(value, Operator::Equal, truth)?,
            },
            Condition::Compare(left, operator, right) => match (self.operand(left), self.operand(right)) {
                (Field(left), Field(right)) => Predicate::CompareFields(left.clone(), *operator, right.clone()),
                (Field(field), Value(value)) => self.field_with_value(field, Side::Left, *operator, value)?,
                (Value(value), Field(field)) => self.field_with_value(field, Side::Right, *operator, value)?,
                (Value(left), Value(right)) => value_with_value(left, *operator, right)?,
            },
        })
    }

    fn field_with_value(&self, field: &Field, side: Side, operator: Operator, value: &Sequence) -> Result<Predicate> {
        let Self { database, select, verdicts, .. } = *self;
        let coercion =
            Coercion { column: &field.column, operator: operator.as_seen_from(side), dialect: database.dialect() };
        let mut candidates = Vec::new();
        for item in value {
            candidates.extend(coercion.of(&item)?);
        }
        let values = Probe { database, select, verdicts, field, operator }.settle(candidates)?;
        Ok(Predicate::CompareWithValues { field: field.clone(), field_side: side, operator, values })
    }
}

fn has_truth_values(kind: Kind) -> bool {
    matches!(kind, Kind::Boolean | Kind::Integer | Kind::Decimal | Kind::Float | Kind::Double | Kind::Any)
}

/// Where no column takes part, XQuery decides, and the database is only told the outcome. XQuery has no `LIKE`, so
/// that operator is left to the database.
fn value_with_value(left: &Sequence, operator: Operator, right: &Sequence) -> Result<Predicate> {
    let pairs = left.iter().flat_map(|left| right.iter().map(move |right| (left.clone(), right)));
    let Some(comparison) = operator.comparison() else {
        let text = |item: Item| item.to_text().map(|text| Scalar::Parameter(Parameter::Text(text)));
        let tests = pairs.map(|(left, right)| Ok(Predicate::Compare(text(left)?, operator, text(right)?)));
        return tests.collect::<Result<_>>().map(Predicate::Or);
    };
    if left.is_empty() || right.is_empty() {
        return Ok(Predicate::Or(Vec::new()));
    }
    let comparer = Comparer { collation: &Collation::default(), timezone: Timezone::UTC };
    for (left, right) in pairs {
        if comparer.general(comparison, &beside(&left, &right)?, &beside(&right, &left)?)? {
            return Ok(Predicate::True);
        }
    }
    Ok(Predicate::False)
}

/// The value of an item in a comparison: a term beside a string is its string value.
fn beside(item: &Item, other: &Item) -> Result<Atomic> {
    match (item, other) {
        (Item::Term(_), Item::Atomic(Atomic::String(..))) => Ok(Atomic::string(item.to_text()?)),
        _ => item.typed_value(),
    }
}
