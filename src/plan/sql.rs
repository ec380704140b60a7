//! Compiled SQL clauses. Their names are only looked up in the catalogue when they run.

use std::sync::Arc;

use itertools::Itertools;

use crate::error::Span;
use crate::model::{Atomic, Text};
use crate::sources::database::Table;
pub use crate::syntax::sql::ast::{Condition, Operator};

#[derive(Clone, Debug, Default)]
pub struct SqlPlan {
    pub span: Span,
    /// What to evaluate for each outer row.
    pub inputs: Vec<Input>,
    /// The variables that each row binds.
    pub bound: Vec<Text>,
    /// What each of those variables holds.
    pub outputs: Vec<Output>,
    pub distinct: bool,
    pub star: bool,
    pub from: Vec<Source>,
    pub condition: Option<Condition<Operand>>,
    /// The table that a mapping's query reads first, as `t0`. That query has no `WHERE`.
    pub first_table: Option<Arc<Table>>,
}

#[derive(Clone, Debug)]
pub enum Input {
    Variable(Text, Span),
    Expression(usize),
}

#[derive(Clone, Debug)]
pub enum Output {
    Column(Path),
    /// The `result` element.
    Row,
    /// For a mapping: the text of the query's column at this place, with its type, and no term made of them yet.
    Lexical(usize),
}

#[derive(Clone, Debug)]
pub struct Source {
    pub span: Span,
    pub relation: Relation,
    pub alias: Option<Text>,
}

#[derive(Clone, Debug)]
pub enum Relation {
    Table(Path),
    /// SQL text, and the inputs that are its parameters.
    Query(Name, Vec<usize>),
}

#[derive(Clone, Debug)]
pub struct Path {
    pub span: Span,
    pub qualifier: Option<Name>,
    pub name: Name,
}

#[derive(Clone, Debug)]
pub enum Name {
    Fixed(Text),
    /// The string value of this input.
    Computed(usize),
}

#[derive(Clone, Debug)]
pub enum Operand {
    Column(Path),
    Constant(Option<Atomic>),
    Input(usize),
}

impl SqlPlan {
    /// The clause that runs a mapping's query and binds its columns.
    pub fn of_lexical_forms(query: &str, columns: usize, first_table: Option<Arc<Table>>) -> Self {
        let relation = Relation::Query(Name::Fixed(query.into()), Vec::new());
        let from = vec![Source { span: Span::default(), relation, alias: None }];
        Self { outputs: (0..columns).map(Output::Lexical).collect(), from, first_table, ..Self::default() }
    }

    /// The SQL, as far as it is known without a database.
    pub fn describe(&self) -> String {
        let columns = self.outputs.iter().map(|output| match output {
            Output::Column(path) => self.describe_path(path),
            Output::Row | Output::Lexical(_) => "*".to_owned(),
        });
        let columns = if self.outputs.is_empty() { "1".to_owned() } else { columns.format(", ").to_string() };
        let tables = self.from.iter().map(|source| {
            let relation = match &source.relation {
                Relation::Table(path) => self.describe_path(path),
                Relation::Query(text, _) => format!("({})", self.describe_name(text)),
            };
            source.alias.iter().fold(relation, |relation, alias| format!("{relation} AS {alias}"))
        });
        let distinct = if self.distinct { "DISTINCT " } else { "" };
        let select = format!("SELECT {distinct}{columns} FROM {}", tables.format(", "));
        match &self.condition {
            Some(condition) => format!("{select} WHERE {}", self.describe_condition(condition)),
            None => select,
        }
    }

    fn describe_condition(&self, condition: &Condition<Operand>) -> String {
        let operand = |operand: &Operand| match operand {
            Operand::Column(path) => self.describe_path(path),
            Operand::Constant(None) => "NULL".to_owned(),
            Operand::Constant(Some(Atomic::String(text, _))) => format!("'{}'", text.replace("'", "''")),
            Operand::Constant(Some(value)) => value.to_string(),
            Operand::Input(input) => self.describe_name(&Name::Computed(*input)),
        };
        let each = |parts: &[Condition<Operand>], joiner| parts.iter().map(|p| self.describe_condition(p)).join(joiner);
        match condition {
            Condition::Or(parts) => format!("({})", each(parts, " OR ")),
            Condition::And(parts) => each(parts, " AND "),
            Condition::Not(inner) => format!("NOT ({})", self.describe_condition(inner)),
            Condition::Compare(left, operator, right) => {
                format!("{} {} {}", operand(left), operator.symbol(), operand(right))
            }
            Condition::IsNull(tested) => format!("{} IS NULL", operand(tested)),
        }
    }

    fn describe_path(&self, path: &Path) -> String {
        path.qualifier.iter().chain([&path.name]).map(|name| self.describe_name(name)).join(".")
    }

    fn describe_name(&self, name: &Name) -> String {
        match name {
            Name::Fixed(name) => name.to_string(),
            Name::Computed(input) => match self.inputs.get(*input) {
                Some(Input::Variable(variable, _)) => format!("${variable}"),
                _ => "{…}".to_owned(),
            },
        }
    }
}
