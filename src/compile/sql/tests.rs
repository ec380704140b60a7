use super::compile_clause;
use crate::error::{Code, Result, error};
use crate::plan::sql::SqlPlan;
use crate::syntax::sql::{Host, parse_for_clause};

/// Stands in for the XQuery parser: an expression is its text, up to the next delimiter.
pub struct Texts<'a> {
    script: &'a str,
    pub expressions: Vec<&'a str>,
}

impl<'a> Texts<'a> {
    fn until(&self, open: usize, close: char) -> Result<(&'a str, usize)> {
        let (inside, _) =
            self.script[open + 1..].rsplit_once(close).ok_or_else(|| error!(Code::XPST0003, "not closed"))?;
        Ok((inside, open + inside.len() + 2))
    }
}

impl Host for Texts<'_> {
    fn enclosed(&mut self, open_brace: usize) -> Result<(usize, usize)> {
        let (inside, end) = self.until(open_brace, '}')?;
        self.expressions.push(inside);
        Ok((self.expressions.len() - 1, end))
    }

    fn arguments(&mut self, open_parenthesis: usize) -> Result<(Vec<usize>, usize)> {
        let ((inside, end), first) = (self.until(open_parenthesis, ')')?, self.expressions.len());
        self.expressions.extend(inside.split('|').map(str::trim));
        Ok(((first..self.expressions.len()).collect(), end))
    }
}

/// Compiles a clause among these variables. Gives its plan, its expressions and the text after it.
pub fn compile<'a>(script: &'a str, variables: &[&str]) -> Result<(SqlPlan, Vec<&'a str>, &'a str)> {
    let mut host = Texts { script, expressions: Vec::new() };
    let (clause, end) = parse_for_clause(script, "for".len(), &mut host)?;
    let plan = compile_clause(&clause, &|name| variables.contains(&name))?;
    Ok((plan, host.expressions, script[end..].trim_start()))
}

#[track_caller]
fn check(script: &str, sql: &str, rest: &str) {
    let (plan, _, after) = compile(script, &["t", "x", "id", "a.b"]).unwrap();
    assert_eq!((plan.describe().as_str(), after), (sql, rest));
}

#[track_caller]
fn refused(script: &str, part: &str) {
    let fault = compile(script, &["t"]).err().unwrap();
    assert!(fault.message().contains(part), "{fault}");
}

#[test]
fn the_clause_ends_where_xquery_goes_on() {
    for rest in ["return 1", "order by $a", "group by $a", "count $n", "let $b := 1", "construct {}", "for b from u"] {
        check(&format!("for a from t {rest}"), "SELECT a FROM t", rest);
        check(&format!("for a from t u where a = 1 {rest}"), "SELECT a FROM t AS u WHERE a = 1", rest);
    }
    check("for a from t where { a = 1 } where $a > 0", "SELECT a FROM t WHERE a = 1", "where $a > 0");
    check("for a (: x (: y :) :), # z\n b FROM t", "SELECT a, b FROM t", "");
}

#[test]
fn no_word_is_reserved() {
    check("for from, order, row from where where in = 1", "SELECT from, order, row FROM where WHERE in = 1", "");
    check("for distinct distinct from t as order", "SELECT DISTINCT distinct FROM t AS order", "");
    check("for \"a b\" as $c from `é ``t` where `a b` = \"x\"", "SELECT a b FROM é `t WHERE a b = 'x'", "");
}

#[test]
fn conditions_have_sql_precedence() {
    check(
        "for a from t where not a = -1.5 or b is not null and (c like 'x''&amp;&' or d in (1, $x)) and e",
        "SELECT a FROM t WHERE (NOT (a = -1.5) OR NOT (b IS NULL) \
         AND (c LIKE 'x''&&' OR (d = 1 OR d = $x)) AND e = true)",
        "",
    );
    check("for a from t where {$x + 1} < a", "SELECT a FROM t WHERE {…} < a", "");
}

#[test]
fn an_xquery_condition_is_left_alone() {
    for rest in [
        "where $a mod 2 eq 0",
        "where contains($a, 'x')",
        "where $a = (1, 2)",
        "where $a",
        "where $a = 1 + 1",
        "where $a = $x/b",
        "where not($a = $x)",
        "where $a > 1 or $a = 'b'",
        "where some $b in $x satisfies $b",
        "where $a > 1 and fn:true()",
    ] {
        check(&format!("for a from t {rest}"), "SELECT a FROM t", rest);
    }
}

#[test]
fn variables_are_told_from_columns() {
    check("for b as $n from t where $n = $x", "SELECT b FROM t WHERE b = $x", "");
    check("for b as $n from t where $n <> 1", "SELECT b FROM t WHERE b <> 1", "");
    check("for id from t where id = $id", "SELECT id FROM t WHERE id = $id", "");
    check("for * from u where $u.c = $a.b", "SELECT 1 FROM u WHERE u.c = $a.b", "");
    check("for $t.$x as $v from s.$t where $t.c = 1", "SELECT $t.$x FROM s.$t WHERE $t.c = 1", "");
}

#[test]
fn mistakes_are_named() {
    refused("for a, 1 from t", "found `1`");
    refused("for a from t where a * 2 = 1", "found `*`");
    refused("for a from t where a = 1 and contains($a, 'x')", "found `contains`");
    refused("for a from t where { a = }", "found `}`");
    refused("for $t.c from $t", "needs `as $variable`");
    refused("for * from $t", "needs an alias");
    refused("for a, b as $a from t", "binds $a twice");
    refused(&format!("for a from t where {}", "(".repeat(500)), "may nest");
}
