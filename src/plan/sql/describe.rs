//! The query of a clause for `explain`, which has no database to look names up in.

use itertools::Itertools;

use super::select::Unresolved;
use super::{
    Condition, Input, Operand, Operator, Output, Path, Predicate, Relation, Scalar, Select, Source, SqlPlan,
    TableExpression, TextSource,
};
use crate::model::Atomic;
use crate::sources::database::Dialect;

/// The dialect that quotes names as the standard does.
const STANDARD: Dialect = Dialect::Postgres;

impl SqlPlan {
    /// The SQL, with names and values as the script has them.
    pub fn describe(&self) -> String {
        if let Some(select) = self.mapping_query() {
            return select.print(STANDARD).sql;
        }
        let columns = self.outputs.iter().map(|output| match output {
            Output::Column(path) => self.written_path(path),
            Output::Row => "*".to_owned(),
        });
        let select = Select {
            distinct: self.distinct,
            columns: columns.map(|column| Scalar::Unresolved(Unresolved(column))).collect(),
            from: self.from.iter().map(|source| self.written_source(source).into()).collect(),
            conditions: self.condition.iter().map(|condition| self.written_condition(condition)).collect(),
            ..Select::default()
        };
        select.print(STANDARD).sql
    }

    fn written_source(&self, source: &Source) -> TableExpression {
        let relation = match &source.relation {
            Relation::Table(path) => self.written_path(path),
            Relation::Query(text, _) => format!("({})", self.written_text(text)),
            Relation::Select(select) => return TableExpression::Subquery(select.clone()),
        };
        let relation = source.database.iter().map(|name| self.written_text(name)).chain([relation]).join(".");
        TableExpression::Unresolved(Unresolved(match &source.alias {
            Some(alias) => format!("{relation} AS {alias}"),
            None => relation,
        }))
    }

    fn written_condition(&self, condition: &Condition<Operand>) -> Predicate {
        let each = |parts: &[Condition<Operand>]| parts.iter().map(|part| self.written_condition(part)).collect();
        match condition {
            Condition::Or(parts) => Predicate::Or(each(parts)),
            Condition::And(parts) => Predicate::And(each(parts)),
            Condition::Not(inner) => Predicate::Not(Box::new(self.written_condition(inner))),
            Condition::Compare(left, operator, right) => {
                Predicate::Compare(self.written_operand(left), *operator, self.written_operand(right))
            }
            Condition::IsNull(tested) => Predicate::IsNull(self.written_operand(tested)),
            Condition::IsTrue(tested) => {
                let truth = self.written_operand(&Operand::Constant(Some(true.into())));
                Predicate::Compare(self.written_operand(tested), Operator::Equal, truth)
            }
        }
    }

    fn written_operand(&self, operand: &Operand) -> Scalar {
        Scalar::Unresolved(Unresolved(match operand {
            Operand::Column(path) => self.written_path(path),
            Operand::Constant(None) => "NULL".to_owned(),
            Operand::Constant(Some(Atomic::String(text, _))) => format!("'{}'", text.replace("'", "''")),
            Operand::Constant(Some(value)) => value.to_string(),
            Operand::Input(input) => self.written_input(*input),
        }))
    }

    fn written_path(&self, path: &Path) -> String {
        path.qualifier.iter().chain([&path.name]).map(|name| self.written_text(name)).join(".")
    }

    fn written_text(&self, text: &TextSource) -> String {
        match text {
            TextSource::Fixed(name) => name.to_string(),
            TextSource::Input(input) => self.written_input(*input),
        }
    }

    fn written_input(&self, input: usize) -> String {
        match self.inputs.get(input) {
            Some(Input::Variable(variable, _)) => format!("${variable}"),
            _ => "{…}".to_owned(),
        }
    }
}
