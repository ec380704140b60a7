//! What keeps a stranger's SQL to reading tables. The read-only transaction already keeps it from writing.

use super::pool::Pace;
use super::{Batch, Database, Dialect};
use crate::error::{Code, Result, bail, error};

/// The roles and functions through which the account could reach files, programs or other servers.
const POSTGRES_POWERS: &str = "SELECT 'the role ' || rolname, rolname = session_user FROM pg_roles \
        WHERE pg_has_role(session_user, oid, 'MEMBER') AND (rolsuper \
            OR rolname IN ('pg_read_server_files', 'pg_write_server_files', 'pg_execute_server_program')) \
    UNION SELECT 'the function ' || proname, false FROM pg_proc p, pg_roles r \
        WHERE pg_has_role(session_user, r.oid, 'MEMBER') AND has_function_privilege(r.oid, p.oid, 'EXECUTE') \
            AND proname ~ '^(pg_read_(binary_)?file|pg_stat_file|pg_ls_dir|pg_file_(write|unlink)|lo_(im|ex)port|dblink)$' \
            AND p.prolang <> (SELECT oid FROM pg_language WHERE lanname = 'sql') \
    ORDER BY 2 DESC, 1 DESC";

impl Database {
    /// Fails if a query could get at files, which on a server is a matter of the account's rights.
    pub fn check_reaches_no_files(&self) -> Result<()> {
        let first_column = |sql| -> Result<Vec<String>> {
            let batches: Vec<Batch> = self.fetch(sql, &[])?.collect::<Result<_>>()?;
            Ok(batches.iter().flat_map(Batch::rows).map(|row| row.text(0).to_owned()).collect())
        };
        let power = match self.dialect() {
            Dialect::Sqlite => None,
            Dialect::Postgres => first_column(POSTGRES_POWERS)?.into_iter().next(),
            Dialect::MySql => self
                .pool
                .with(Pace::Database, |connection| connection.grants())?
                .iter()
                .any(|grant| grants_files(grant))
                .then(|| "the FILE privilege".into()),
        };
        let Some(power) = power else { return Ok(()) };
        let error = error!(Code::Database, "the account for {} reaches files through {power}", self.pool.address);
        Err(error.with_help("--allow-sql needs an account that may only SELECT"))
    }
}

fn grants_files(grant: &str) -> bool {
    let privileges = grant.strip_prefix("GRANT ").and_then(|rest| rest.split_once(" ON *.* "));
    privileges.is_some_and(|(names, _)| names.split(',').any(|name| matches!(name.trim(), "FILE" | "ALL PRIVILEGES")))
}

/// Other statements that give rows, such as PRAGMA, CALL and ANALYZE, have effects even in a read-only transaction.
pub fn check_query(sql: &str) -> Result<()> {
    let sql = sql.to_ascii_lowercase();
    // A comment cannot be skipped safely, since the dialects differ on where one ends.
    let start = sql.trim_start_matches(|c: char| c.is_ascii_whitespace() || c == '(');
    if !["select", "with", "values"].iter().any(|keyword| start.starts_with(keyword)) {
        bail!(Code::Database, "on this server, a query must start with SELECT, WITH or VALUES");
    }
    // SQLite lets it take a pointer to code from a bound parameter.
    if sql.contains("fts3_tokenizer") {
        bail!(Code::Database, "on this server, a query cannot use fts3_tokenizer");
    }
    Ok(())
}
