//! Builds the query for one run of a clause, from the resolved clause and the values of its inputs.

use smallvec::{SmallVec, smallvec};

use super::coerce::{coerce, comparable_instant, natural};
use super::resolve::{Lookup, Purpose, Resolved, ResolvedOperand};
use crate::error::{Code, Result, bail};
use crate::model::atomic::{Comparer, Timezone};
use crate::model::{Atomic, Collation, Item, Sequence};
use crate::plan::sql::{
    Coerced, ComparedAs, Condition, Field, Operator, Predicate, Scalar, Select, Side, Statement, TableExpression,
};
use crate::sources::database::{Dialect, Equality, IndexQuery, Key, Kind, Parameter};

/// With more combinations of key values than this, the database is asked instead of the index.
const MOST_KEYS: usize = 1 << 20;

impl Resolved {
    /// The statement for these inputs. `key_range` confines the first table to the rows of a shard.
    pub fn query(&self, inputs: &[Sequence], key_range: Vec<Predicate>) -> Result<Statement> {
        let mut select = self.with_parameters(inputs)?;
        if self.purpose == Purpose::Verbatim
            && let [only] = select.from.as_mut_slice()
            && let TableExpression::Opaque(statement) = &mut only.table
        {
            return Ok(std::mem::take(statement));
        }
        let binder = Binder { dialect: self.dialect, inputs };
        select.conditions.extend(binder.predicates(&self.filters)?);
        select.conditions.extend(key_range);
        for Lookup { field, input } in &self.lookups {
            let value = value_of(inputs, *input);
            select.conditions.push(binder.field_with_value(field, Side::Left, Operator::Equal, value)?);
        }
        Ok(select.print(self.dialect))
    }

    /// The query for every row that some value of the look-up keys would find.
    ///
    /// After the clause's own columns, each row has the columns of the bounds, then the keys, and then a rank if the
    /// database may hold different texts to be equal keys.
    pub fn index_query(&self, inputs: &[Sequence]) -> Result<Option<IndexQuery>> {
        if self.purpose != Purpose::Clause {
            return Ok(None);
        }
        let mut select = self.with_parameters(inputs)?;
        select.conditions = Binder { dialect: self.dialect, inputs }.predicates(&self.filters[self.bounds.len()..])?;

        let fields = || self.lookups.iter().map(|lookup| &lookup.field);
        let may_be_text = |kind| matches!(kind, Kind::Text | Kind::Char(_) | Kind::Other | Kind::Any);
        let texts = fields().filter(|field| may_be_text(field.column.kind));
        let equality = texts.map(|field| field.column.equality).max().unwrap_or(Equality::Exact);

        // A row of the index must have a column of its own, even if the clause reads none.
        if select.columns.is_empty() {
            select.columns.push(Scalar::One);
        }
        select.columns.extend(self.bounds.iter().map(|bound| bound.field.to_scalar()));
        let first_key = select.columns.len();
        select.columns.extend(fields().map(Field::to_scalar));
        if equality != Equality::Exact {
            select.columns.push(Scalar::DenseRank(fields().map(Field::to_scalar).collect()));
        }
        let Statement { sql, parameters } = select.print(self.dialect);
        let keys = fields().map(|field| field.column.kind).collect();
        Ok(Some(IndexQuery { sql, parameters, first_key, keys, equality }))
    }

    /// Where the columns of the bounds start in the rows of [`index_query`](Self::index_query).
    pub fn first_bound_column(&self) -> usize {
        self.select.columns.len().max(1)
    }

    /// What to look up in the index over [`index_query`](Self::index_query). Gives nothing if the database must be
    /// asked.
    pub fn keys(&self, inputs: &[Sequence]) -> Result<Option<SmallVec<[Key; 2]>>> {
        let mut keys: SmallVec<[Key; 2]> = smallvec![Key::default()];
        for Lookup { field: Field { column, .. }, input } in &self.lookups {
            let prefixes = std::mem::take(&mut keys);
            for item in value_of(inputs, *input) {
                for Coerced { parameter, compared_as } in coerce(&item, column, Operator::Equal, self.dialect)? {
                    let instant = match (&parameter, column.kind) {
                        (Parameter::Text(text), Kind::DateTime) => comparable_instant(text, compared_as, self.dialect),
                        _ => None,
                    };
                    let (parameter, kind) = match (compared_as, instant) {
                        (_, Some(instant)) => (Parameter::Text(instant), Kind::Text),
                        (ComparedAs::Native, _) => (parameter, column.kind),
                        (ComparedAs::Text, _) => (parameter, Kind::Text),
                        (ComparedAs::Instant, _) => return Ok(None),
                    };
                    for prefix in &prefixes {
                        match prefix.and_parameter(&parameter, kind) {
                            Some(key) if keys.len() < MOST_KEYS => keys.push(key),
                            _ => return Ok(None),
                        }
                    }
                }
            }
        }
        // Under DISTINCT, rows that differ only in their keys would come once for each key.
        Ok((!self.select.distinct || keys.len() <= 1).then_some(keys))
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

fn value_of(inputs: &[Sequence], input: usize) -> &Sequence {
    static NULL: Sequence = Sequence::EMPTY;
    inputs.get(input).unwrap_or(&NULL)
}

/// Puts the values of the inputs into the conditions of a clause.
struct Binder<'a> {
    dialect: Dialect,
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
            Condition::Compare(left, operator, right) => match (self.operand(left), self.operand(right)) {
                (Field(left), Field(right)) => Predicate::CompareFields(left.clone(), *operator, right.clone()),
                (Field(field), Value(value)) => self.field_with_value(field, Side::Left, *operator, value)?,
                (Value(value), Field(field)) => self.field_with_value(field, Side::Right, *operator, value)?,
                (Value(left), Value(right)) => value_with_value(left, *operator, right)?,
            },
        })
    }

    fn field_with_value(&self, field: &Field, side: Side, operator: Operator, value: &Sequence) -> Result<Predicate> {
        let mut values = Vec::new();
        for item in value {
            values.extend(coerce(&item, &field.column, operator, self.dialect)?);
        }
        Ok(Predicate::CompareWithValues { field: field.clone(), field_side: side, operator, values })
    }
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
