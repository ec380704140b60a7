//! Tells each database what a program is known to read, so that all of that is locked when its snapshot is taken.

use crate::model::Text;
use crate::plan::sql::{Relation, Source, TextSource};
use crate::plan::{Clause, ExprKind, Program, Sql};
use crate::sources::database::{Databases, Expected};

pub fn expect_reads(program: &Program, databases: &Databases) {
    if databases.iter().next().is_none() {
        return;
    }
    program.descend(&mut |expression| {
        let ExprKind::Flwor(flwor) = &*expression.kind else { return };
        for clause in &flwor.clauses {
            let Clause::Sql(sql) = clause else { continue };
            for source in &sql.plan.from {
                if expect_source(source, sql, databases).is_none() {
                    databases.iter().for_each(|database| database.expect([Expected::Computed]));
                }
            }
        }
    });
}

/// Gives nothing if a name is computed.
fn expect_source(source: &Source, sql: &Sql, databases: &Databases) -> Option<()> {
    let optional = |name: &Option<TextSource>| name.as_ref().map_or(Some(None), |name| constant(name, sql).map(Some));
    let database = optional(&source.database)?;
    match &source.relation {
        Relation::Table(path) => {
            let qualifier = optional(&path.qualifier)?;
            let (database, schema) = match database.as_deref() {
                Some(database) => (Some(database), qualifier.as_deref()),
                None => databases.database_and_schema(qualifier.as_deref()),
            };
            databases
                .expect(database, Expected::Table { schema: schema.map(Text::from), name: constant(&path.name, sql)? });
        }
        Relation::Query(text, parameters) => {
            let query = Expected::Query { sql: constant(text, sql)?, has_parameters: !parameters.is_empty() };
            databases.expect(database.as_deref(), query);
        }
        Relation::Select(select) => select.reads().into_iter().for_each(|read| databases.expect(None, read)),
    }
    Some(())
}

fn constant(text: &TextSource, sql: &Sql) -> Option<Text> {
    match text {
        TextSource::Fixed(name) => Some(name.clone()),
        TextSource::Input(input) => match &*sql.inputs.get(*input)?.kind {
            ExprKind::Constant(value) => value.as_single()?.to_text().ok(),
            _ => None,
        },
    }
}
