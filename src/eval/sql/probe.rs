//! Asks a server whether values have a form in a column's type or character set, so that none can fail a query.

use std::cell::RefCell;

use rustc_hash::FxHashMap;

use super::coerce::Candidate;
use crate::error::Result;
use crate::model::Text;
use crate::plan::sql::{Coerced, Field, Operator, Predicate, Select, Side, Slice};
use crate::sources::database::{Database, Dialect, Failure, Kind, Parameter};

const MOST_REMEMBERED: usize = 4096;

/// What the server has said of each value, by the table, the column and the operator that it was tried with.
#[derive(Default)]
pub struct Verdicts(RefCell<FxHashMap<(usize, Text, Operator, Text), bool>>);

pub struct Probe<'a> {
    pub database: &'a Database,
    /// The clause's query without its conditions.
    pub select: &'a Select,
    pub verdicts: &'a Verdicts,
    pub field: &'a Field,
    pub operator: Operator,
}

impl Probe<'_> {
    /// The values, each in a form that the server takes.
    pub fn settle(&self, mut candidates: Vec<Candidate>) -> Result<Vec<Coerced>> {
        let mut doubtful: Vec<_> = candidates.iter_mut().filter(|candidate| candidate.if_refused.is_some()).collect();
        self.replace_refused(&mut doubtful)?;
        Ok(candidates.into_iter().map(|candidate| candidate.value).collect())
    }

    /// Most lists have no bad value, so all are tried at once, and then each half.
    fn replace_refused(&self, candidates: &mut [&mut Candidate]) -> Result<()> {
        match candidates {
            [] => {}
            [Candidate { value, if_refused }] => {
                if !self.accepts_one(value)? {
                    value.compared_as = if_refused.unwrap_or(value.compared_as);
                }
            }
            _ => {
                let values = candidates.iter().map(|candidate| candidate.value.clone());
                if self.type_to_cast_to().is_some() || !self.can_compare(values.collect())? {
                    let (first, second) = candidates.split_at_mut(candidates.len() / 2);
                    self.replace_refused(first)?;
                    self.replace_refused(second)?;
                }
            }
        }
        Ok(())
    }

    fn accepts_one(&self, value: &Coerced) -> Result<bool> {
        let Parameter::Text(text) = &value.parameter else { return Ok(true) };
        let key = (self.field.table, self.field.column.name.clone(), self.operator, text.clone());
        let mut verdicts = self.verdicts.0.borrow_mut();
        if let Some(known) = verdicts.get(&key) {
            return Ok(*known);
        }
        let is_accepted = match self.type_to_cast_to() {
            Some(type_name) => self.can_cast(&value.parameter, type_name)?,
            None => self.can_compare(vec![value.clone()])?,
        };
        if verdicts.len() >= MOST_REMEMBERED {
            verdicts.clear();
        }
        verdicts.insert(key, is_accepted);
        Ok(is_accepted)
    }

    /// MariaDB refuses no text beside a date or a time, but takes a bad one for zero.
    fn type_to_cast_to(&self) -> Option<&'static str> {
        match (self.database.dialect(), self.field.column.kind) {
            (Dialect::MySql, Kind::Date | Kind::DateTime | Kind::Instant) => Some("DATETIME"),
            (Dialect::MySql, Kind::Time) => Some("TIME"),
            _ => None,
        }
    }

    fn can_cast(&self, parameter: &Parameter, type_name: &str) -> Result<bool> {
        let sql = format!("SELECT 1 FROM DUAL WHERE CAST(CONCAT(?) AS {type_name}) IS NOT NULL");
        Ok(self.database.fetch(&sql, std::slice::from_ref(parameter))?.next().is_some())
    }

    fn can_compare(&self, values: Vec<Coerced>) -> Result<bool> {
        let (field, operator) = (self.field.clone(), self.operator);
        let select = Select {
            from: self.select.from.clone(),
            conditions: vec![Predicate::CompareWithValues { field, field_side: Side::Left, operator, values }],
            slice: Some(Slice { offset: 0, limit: 0 }),
            ..Select::default()
        };
        let statement = select.print(self.database.dialect());
        match self.database.fetch(&statement.sql, &statement.parameters) {
            Ok(_) => Ok(true),
            Err(error) if Failure::of(&error) == Some(Failure::Mismatch) => Ok(false),
            Err(error) => Err(error),
        }
    }
}
