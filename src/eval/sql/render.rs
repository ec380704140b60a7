//! Writes the SQL for one run of a clause. Values only ever enter it as bound parameters.

use itertools::Itertools;
use smallvec::{SmallVec, smallvec};

use super::coerce::{Coerced, Form, coerce, comparable_instant, natural};
use super::resolve::{Field, Resolved, Term};
use crate::error::{Code, Result, bail};
use crate::model::atomic::{Comparer, Timezone};
use crate::model::{Atomic, Collation, Item, Sequence};
use crate::plan::sql::{Condition, Operator};
use crate::sources::database::{Dialect, Equality, IndexQuery, Key, Kind, Parameter};

pub struct Query {
    pub sql: String,
    pub parameters: Vec<Parameter>,
}

impl Resolved {
    /// `more` are further tests on the [first table](Self::first_table).
    pub fn query(&self, inputs: &[Sequence], more: &[String]) -> Result<Query> {
        let mut writer = Writer::new(self, inputs)?;
        if let Some(text) = &self.verbatim {
            return Ok(Query { sql: with_tests(text.clone(), more), parameters: writer.parameters });
        }
        let mut tests = [writer.conditions(&self.filters)?, more.to_vec()].concat();
        for (field, input) in &self.lookups {
            tests.push(writer.field_with_value(field, Operator::Equal, value_of(inputs, *input), false)?);
        }
        Ok(Query { sql: self.select(self.columns.iter(), &tests), parameters: writer.parameters })
    }

    /// The query for every row that some value of the look-up keys would find, with those keys.
    pub fn index_query(&self, inputs: &[Sequence]) -> Result<Option<IndexQuery>> {
        if self.verbatim.is_some() {
            return Ok(None);
        }
        let mut writer = Writer::new(self, inputs)?;
        let tests = writer.conditions(&self.filters[self.bounds.len()..])?;
        let bounds = self.bounds.iter().map(|bound| &bound.field.sql);
        let fields = || self.lookups.iter().map(|(field, _)| field);
        let keys = || fields().map(|field| &field.sql);
        let may_be_text = |kind| matches!(kind, Kind::Text | Kind::Char(_) | Kind::Other | Kind::Any);
        let texts = fields().filter(|field| may_be_text(field.column.kind));
        let equality = texts.map(|field| field.column.equality).max().unwrap_or(Equality::Exact);
        let rank =
            (equality != Equality::Exact).then(|| format!("DENSE_RANK() OVER (ORDER BY {})", keys().format(", ")));
        Ok(Some(IndexQuery {
            sql: self.select(self.columns.iter().chain(bounds).chain(keys()).chain(&rank), &tests),
            parameters: writer.parameters,
            first_key: self.columns.len() + self.bounds.len(),
            keys: fields().map(|field| field.column.kind).collect(),
            equality,
        }))
    }

    /// What to look up in that query's index. Gives nothing if the database must be asked.
    pub fn keys(&self, inputs: &[Sequence]) -> Result<Option<SmallVec<[Key; 2]>>> {
        const MAX_KEYS: usize = 1 << 20;
        let mut keys: SmallVec<[Key; 2]> = smallvec![Key::default()];
        for (field, input) in &self.lookups {
            let prefixes = std::mem::take(&mut keys);
            for item in value_of(inputs, *input) {
                for Coerced { parameter, form } in coerce(&item, &field.column, Operator::Equal, self.dialect)? {
                    let instant = match (&parameter, field.column.kind) {
                        (Parameter::Text(text), Kind::DateTime) => comparable_instant(text, form, self.dialect),
                        _ => None,
                    };
                    let (parameter, kind) = match (form, instant) {
                        (_, Some(instant)) => (Parameter::Text(instant), Kind::Text),
                        (Form::Native, _) => (parameter, field.column.kind),
                        (Form::Text, _) => (parameter, Kind::Text),
                        (Form::Instant, _) => return Ok(None),
                    };
                    for prefix in &prefixes {
                        match prefix.and_parameter(&parameter, kind) {
                            Some(key) if keys.len() < MAX_KEYS => keys.push(key),
                            _ => return Ok(None),
                        }
                    }
                }
            }
        }
        // Under DISTINCT, rows that differ only in their keys would come once for each.
        Ok((!self.distinct || keys.len() <= 1).then_some(keys))
    }

    fn select<'a>(&self, columns: impl Iterator<Item = &'a String>, tests: &[String]) -> String {
        let distinct = if self.distinct { "DISTINCT " } else { "" };
        let mut sql = with_tests(format!("SELECT {distinct}{} FROM {}", columns.format(", "), self.from), tests);
        if !self.order.is_empty() {
            sql = format!("{sql} ORDER BY {}", self.order.join(", "));
        }
        sql
    }
}

fn with_tests(select: String, tests: &[String]) -> String {
    if tests.is_empty() { select } else { format!("{select} WHERE {}", tests.join(" AND ")) }
}

fn value_of(inputs: &[Sequence], input: usize) -> &Sequence {
    static NULL: Sequence = Sequence::EMPTY;
    inputs.get(input).unwrap_or(&NULL)
}

struct Writer<'a> {
    dialect: Dialect,
    inputs: &'a [Sequence],
    parameters: Vec<Parameter>,
}

enum Side<'a> {
    Field(&'a Field),
    Value(&'a Sequence),
}

impl<'a> Writer<'a> {
    /// The parameters of a `sqlQuery` come first.
    fn new(resolved: &Resolved, inputs: &'a [Sequence]) -> Result<Self> {
        let parameter = |&input: &usize| match value_of(inputs, input) {
            several if several.len() > 1 => {
                bail!(Code::XPTY0004, "a parameter of sqlQuery must be one value or none, not {}", several.describe())
            }
            value => value.get(0).map_or(Ok(Parameter::Null), |item| Ok(natural(&item.typed_value()?))),
        };
        let parameters = resolved.query_inputs.iter().map(parameter).collect::<Result<_>>()?;
        Ok(Self { dialect: resolved.dialect, inputs, parameters })
    }

    fn side(&self, term: &'a Term) -> Side<'a> {
        match term {
            Term::Field(field) => Side::Field(field),
            Term::Constant(value) => Side::Value(value),
            Term::Input(input) => Side::Value(value_of(self.inputs, *input)),
        }
    }

    fn conditions(&mut self, conditions: &'a [Condition<Term>]) -> Result<Vec<String>> {
        conditions.iter().map(|condition| self.condition(condition)).collect()
    }

    fn condition(&mut self, condition: &'a Condition<Term>) -> Result<String> {
        Ok(match condition {
            Condition::Or(parts) => any(&self.conditions(parts)?),
            Condition::And(parts) => format!("({})", self.conditions(parts)?.join(" AND ")),
            Condition::Not(inner) => format!("NOT ({})", self.condition(inner)?),
            Condition::IsNull(term) => match self.side(term) {
                Side::Field(field) => format!("{} IS NULL", field.sql),
                Side::Value(value) => truth(value.is_empty()),
            },
            Condition::Compare(left, operator, right) => match (self.side(left), self.side(right)) {
                (Side::Field(left), Side::Field(right)) => self.dialect.compare(
                    (&left.sql, left.column.kind),
                    operator.symbol(),
                    (&right.sql, right.column.kind),
                ),
                (Side::Field(field), Side::Value(value)) => self.field_with_value(field, *operator, value, false)?,
                (Side::Value(value), Side::Field(field)) => self.field_with_value(field, *operator, value, true)?,
                (Side::Value(left), Side::Value(right)) => self.value_with_value(left, *operator, right)?,
            },
        })
    }

    /// As in XQuery, a comparison with several items holds if it holds for one.
    fn field_with_value(&mut self, field: &Field, operator: Operator, value: &Sequence, flip: bool) -> Result<String> {
        let mut pairs = Vec::new();
        for item in value {
            for coerced in coerce(&item, &field.column, operator, self.dialect)? {
                pairs.push(self.operands(field, coerced));
            }
        }
        if let Ok(column) = pairs.iter().map(|(column, _)| column).all_equal_value()
            && operator == Operator::Equal
            && pairs.len() > 1
        {
            return Ok(format!("{column} IN ({})", pairs.iter().map(|(_, value)| value).format(", ")));
        }
        let test = |(column, value): (String, String)| {
            let (left, right) = if flip { (value, column) } else { (column, value) };
            format!("{left} {} {right}", operator.symbol())
        };
        Ok(any(&pairs.into_iter().map(test).collect_vec()))
    }

    /// The two sides of a comparison: the column and the placeholder.
    fn operands(&mut self, field: &Field, Coerced { parameter, form }: Coerced) -> (String, String) {
        let cast = match (self.dialect, &parameter, form) {
            (Dialect::Postgres, Parameter::Integer(_), _) => Some("bigint".to_owned()),
            (Dialect::Postgres, Parameter::Decimal(_), _) => Some("numeric".to_owned()),
            (Dialect::Postgres, Parameter::Double(_), _) => Some("double precision".to_owned()),
            (Dialect::Postgres, _, Form::Instant) => Some("timestamp".to_owned()),
            (Dialect::MySql, Parameter::Decimal(digits), _) => {
                let scale = digits.split_once('.').map_or(0, |(_, fraction)| fraction.len().min(30));
                Some(format!("DECIMAL(65, {scale})"))
            }
            _ => None,
        };
        let placeholder = self.bind(parameter);
        let value = cast.map_or_else(|| placeholder.clone(), |name| format!("CAST({placeholder} AS {name})"));
        let column = &field.sql;
        match (self.dialect, form, field.column.kind) {
            // SQLite keeps times as text, in any of several spellings, and does not pad what it stores.
            (Dialect::Sqlite, Form::Instant, _) | (Dialect::Sqlite, Form::Native, Kind::Time) => {
                (format!("julianday({column})"), format!("julianday({value})"))
            }
            (Dialect::Sqlite, _, Kind::Char(_)) if field.column.equality == Equality::Exact => {
                (format!("{column} COLLATE RTRIM"), value)
            }
            (Dialect::Postgres | Dialect::MySql, Form::Text, _) => (self.dialect.as_text(column), value),
            _ => (column.clone(), value),
        }
    }

    fn bind(&mut self, parameter: Parameter) -> String {
        self.parameters.push(parameter);
        self.dialect.placeholder(self.parameters.len())
    }

    /// Where no column takes part, XQuery's rules decide, and the database is only told the outcome.
    fn value_with_value(&mut self, left: &Sequence, operator: Operator, right: &Sequence) -> Result<String> {
        let mut outcomes = Vec::new();
        for (left, right) in left.iter().flat_map(|left| right.iter().map(move |right| (left.clone(), right))) {
            let Some(comparison) = operator.comparison() else {
                let text = self.bind(Parameter::Text(left.to_text()?));
                outcomes.push(format!("{text} LIKE {}", self.bind(Parameter::Text(right.to_text()?))));
                continue;
            };
            let comparer = Comparer { collation: &Collation::default(), timezone: Timezone::UTC };
            if comparer.general(comparison, &beside(&left, &right)?, &beside(&right, &left)?)? {
                return Ok(truth(true));
            }
            outcomes = vec![truth(false)];
        }
        Ok(any(&outcomes))
    }
}

/// The value of an item in a comparison: a term beside a string is its string value.
fn beside(item: &Item, other: &Item) -> Result<Atomic> {
    match (item, other) {
        (Item::Term(_), Item::Atomic(Atomic::String(..))) => Ok(Atomic::string(item.to_text()?)),
        _ => item.typed_value(),
    }
}

fn truth(holds: bool) -> String {
    if holds { "1 = 1" } else { "1 = 0" }.to_owned()
}

/// With nothing to compare, the outcome is unknown.
fn any(tests: &[String]) -> String {
    match tests {
        [] => "NULL".to_owned(),
        [test] => test.clone(),
        _ => format!("({})", tests.join(" OR ")),
    }
}
