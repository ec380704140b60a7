//! Reads `timestamp` columns in UTC while the session stays in the server's own zone.
//!
//! The server sends local times, of which some are ambiguous when the clocks go back. So a query is wrapped in another
//! that adds, after its columns, the microseconds since 1970 of each `timestamp`. Queries that the engine builds
//! convert the columns of a table themselves, because MySQL, unlike MariaDB, goes by local time through any subquery.

use itertools::Itertools;

use crate::sources::database::{Dialect, subquery};

/// The forms that the wrapping may take. The first that the server accepts is to be used.
///
/// With `marks_doubt`, a last column is not NULL in a row whose local time also stands for another instant.
pub fn wrappings(sql: &str, names: &[&str], instants: &[usize], marks_doubt: bool) -> Vec<String> {
    let added = |name: &dyn Fn(usize) -> String| {
        let microseconds = |&column: &usize| format!("CAST(UNIX_TIMESTAMP(q.{}) * 1000000 AS SIGNED)", name(column));
        let repeats = |&column: &usize| {
            let shifted = |sign| format!("FROM_UNIXTIME(UNIX_TIMESTAMP(q.{}) {sign} 3600)", name(column));
            format!("q.{} IN ({}, {})", name(column), shifted('-'), shifted('+'))
        };
        let doubt = marks_doubt.then(|| format!("IF({}, 1, NULL)", instants.iter().map(repeats).format(" OR ")));
        instants.iter().map(microseconds).chain(doubt).join(", ")
    };
    let own_name = |column: usize| {
        let mut quoted = String::new();
        Dialect::MySql.push_quoted(&mut quoted, names[column]);
        quoted
    };
    let new_name = |column: usize| format!("c{column}");

    // The order of a subquery is ignored unless it has a limit, which the query may have already.
    let mut queries = vec![subquery(sql)];
    if sql.to_ascii_lowercase().contains("order") {
        queries.insert(0, format!("({sql}\nLIMIT {})", u64::MAX));
    }
    let forms = |query: &String| {
        // Only a common table expression, which MySQL 5.7 lacks, can rename two columns that have one name.
        let renamed = (0..names.len()).map(new_name).join(", ");
        [
            format!("SELECT q.*, {} FROM {query} AS q", added(&own_name)),
            format!("WITH q({renamed}) AS {query} SELECT q.*, {} FROM q", added(&new_name)),
        ]
    };
    queries.iter().flat_map(forms).collect()
}
