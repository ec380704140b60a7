//! Where in the input the value of a rejected triple comes from.

use itertools::Itertools;

use super::{Choice, Terms};
use crate::eval::Evaluator;
use crate::eval::at_hand::Untyped;
use crate::model::item::quoted;
use crate::model::{Item, Sequence};
use crate::plan::{Clause, ExprKind, Sql, StateId, Template};

/// How many columns name a row. Its key is usually among the first columns.
const COLUMNS_SHOWN: usize = 3;

impl Evaluator<'_> {
    /// The first of these places that is known: of the node that the value was made of, of a variable in the
    /// term's expression, of a running loop's variable, of the focus, or of the current SQL row.
    pub(super) fn place_in_input(&self, template: &Template, terms: &Terms, culprit: Choice) -> Option<String> {
        let (mut named, mut at_hand) = (Vec::new(), None);
        if let Some((term, _)) = template.terms.get(culprit.0) {
            term.children(&mut |operand, _| {
                named.extend(operand.free_variables());
                if let Some(Untyped::Node(node)) = self.text_at_hand(operand) {
                    at_hand = at_hand.take().or_else(|| Some(Item::Node(node.to_node())));
                }
            });
        }
        let of_variable = |at: usize| self.stack[at].get(0)?.place().or_else(|| self.sql_row(Some(at)));
        let named = named.into_iter().rev().map(|slot| self.base + slot);
        (terms.input(template, culprit).or(at_hand).and_then(|item| item.place()))
            .or_else(|| named.chain(self.loop_variables.iter().rev().copied()).find_map(of_variable))
            .or_else(|| self.focus.as_ref()?.item.place())
            .or_else(|| self.sql_row(None))
    }

    /// Names the row of the SQL clause that binds the variable at this index of the stack, or without a variable
    /// the row of the innermost SQL clause.
    fn sql_row(&self, variable: Option<usize>) -> Option<String> {
        let mut running =
            self.sql_loops.iter().rev().filter_map(|&(state, base)| Some((self.sql_clause(state)?, base)));
        let (clause, base) = running
            .find(|(clause, base)| variable.is_none_or(|at| clause.bound.iter().any(|slot| base + slot == at)))?;
        let variables = clause.plan.bound.iter().zip(&clause.bound);
        let columns = variables.flat_map(|(name, slot)| columns(name, &self.stack[base + slot]));
        Some(format!("the row with {}", columns.take(COLUMNS_SHOWN).join(", ")))
    }

    fn sql_clause(&self, state: StateId) -> Option<&Sql> {
        let mut found = None;
        self.run.program.descend(&mut |expression| {
            let ExprKind::Flwor(flwor) = &*expression.kind else { return };
            found = found.or(flwor.clauses.iter().find_map(|clause| match clause {
                Clause::Sql(sql) if sql.state.0 == state.0 => Some(sql),
                _ => None,
            }));
        });
        found
    }
}

/// Shows the column that a variable holds, or all columns of a `row` variable.
fn columns(variable: &str, value: &Sequence) -> Vec<String> {
    let show = |name: &str, text: &str| match text.parse::<i64>() {
        Ok(_) => format!("{name} = {text}"),
        Err(_) => format!("{name} = {}", quoted(text)),
    };
    match value.as_single() {
        Some(Item::Node(row)) => {
            row.children().filter_map(|column| Some(show(column.name()?.local(), column.string_value()))).collect()
        }
        Some(item) => vec![show(variable, item.as_str().unwrap_or_default())],
        None => vec![format!("{variable} NULL")],
    }
}
