//! Compiles a SQL-for clause: tells variables from tables and columns, and lists what the clause needs and binds.
//!
//! Names are only looked up in the catalogue when the clause runs.

use crate::error::{Code, Result, Span, error};
use crate::model::Text;
use crate::plan::sql::{Input, Operand, Output, Path, Relation, Source, SqlPlan, TextSource};
use crate::syntax::sql::ast::{self, Part};

pub fn compile_clause(clause: &ast::Clause, has_variable: &dyn Fn(&str) -> bool) -> Result<SqlPlan> {
    let plan = SqlPlan { span: clause.span, distinct: clause.distinct, ..SqlPlan::default() };
    let mut compiler = Compiler { plan, has_variable };
    for source in &clause.from {
        compiler.source(source)?;
    }
    compiler.selection(&clause.selection)?;
    if let Some(condition) = &clause.condition {
        compiler.plan.condition = Some(condition.try_map(&mut |operand| compiler.operand(operand))?);
    }
    Ok(compiler.plan)
}

struct Compiler<'a> {
    plan: SqlPlan,
    has_variable: &'a dyn Fn(&str) -> bool,
}

impl Compiler<'_> {
    fn input(&mut self, input: Input) -> usize {
        self.plan.inputs.push(input);
        self.plan.inputs.len() - 1
    }

    fn name(&mut self, part: &Part, span: Span) -> TextSource {
        match part {
            Part::Name(name) => TextSource::Fixed(name.clone()),
            Part::Variable(name) => TextSource::Input(self.input(Input::Variable(name.clone(), span))),
        }
    }

    /// Takes `$t.c` apart, if no such variable is in scope and `$t` is.
    fn split(&self, path: &ast::Path) -> Option<(Part, Part)> {
        let (None, Part::Variable(variable)) = (&path.qualifier, &path.name) else { return None };
        let (qualifier, name) = variable.rsplit_once('.')?;
        (!(self.has_variable)(variable) && (self.has_variable)(qualifier))
            .then(|| (Part::Variable(qualifier.into()), Part::Name(name.into())))
    }

    fn path(&mut self, path: &ast::Path) -> Path {
        let (qualifier, name) = match self.split(path) {
            Some((qualifier, name)) => (Some(qualifier), name),
            None => (path.qualifier.clone(), path.name.clone()),
        };
        let span = path.span;
        Path { span, qualifier: qualifier.map(|part| self.name(&part, span)), name: self.name(&name, span) }
    }

    fn source(&mut self, source: &ast::Source) -> Result<()> {
        let relation = match &source.relation {
            ast::Relation::Table(path) => Relation::Table(self.path(path)),
            ast::Relation::Query(arguments) => {
                let mut inputs = arguments.iter().map(|&argument| self.input(Input::Expression(argument)));
                let text = inputs
                    .next()
                    .ok_or_else(|| error!(Code::XPST0017, "sqlQuery needs the text of a query").at(source.span))?;
                Relation::Query(TextSource::Input(text), inputs.collect())
            }
        };
        let database = source.database.as_ref().map(|name| self.name(name, source.span));
        self.plan.from.push(Source { span: source.span, database, relation, alias: source.alias.clone() });
        Ok(())
    }

    fn selection(&mut self, selection: &ast::Selection) -> Result<()> {
        match selection {
            ast::Selection::Star => {
                self.plan.star = true;
                if let Some(unnamed) = self.plan.from.iter().find(|source| source.label().is_none()) {
                    let fault =
                        error!(Code::XPST0003, "`for *` names its variables after the table, so this needs an alias");
                    return Err(fault
                        .with_help("write `as t` after it, and `$t.column` for a column")
                        .at(unnamed.span));
                }
            }
            ast::Selection::Row(variable) => {
                self.plan.bind(variable.clone(), Output::Row);
            }
            ast::Selection::Columns(columns) => {
                for ast::Selected { column, variable } in columns {
                    let path = self.path(column);
                    let variable = variable.clone().or_else(|| path.variable()).ok_or_else(|| {
                        error!(Code::XPST0003, "a column whose name is computed needs `as $variable`").at(path.span)
                    })?;
                    if self.plan.bound.contains(&variable) {
                        return Err(error!(Code::XQST0089, "this clause binds ${variable} twice").at(path.span));
                    }
                    self.plan.bind(variable, Output::Column(path));
                }
            }
        }
        Ok(())
    }

    fn operand(&mut self, operand: &ast::Operand) -> Result<Operand> {
        let path = match operand {
            ast::Operand::Constant(value) => return Ok(Operand::Constant(value.clone())),
            ast::Operand::Expression(index) => return Ok(Operand::Input(self.input(Input::Expression(*index)))),
            ast::Operand::Path(path) => path,
        };
        let (None, Part::Variable(variable)) = (&path.qualifier, &path.name) else {
            return Ok(Operand::Column(self.path(path)));
        };
        // A variable from outside comes first, so that `for id from t where id = $id` is a join.
        if !(self.has_variable)(variable) {
            let own = self.plan.bound.iter().zip(&self.plan.outputs).find(|(name, _)| *name == variable);
            match own {
                Some((_, Output::Column(column))) => return Ok(Operand::Column(column.clone())),
                Some(_) => {
                    let fault = error!(Code::XPTY0004, "${variable} is the whole row, which SQL cannot compare");
                    return Err(fault.with_help("name one of its columns").at(path.span));
                }
                None if self.split(path).is_some() => return Ok(Operand::Column(self.path(path))),
                None => {}
            }
            if let Some(column) = self.plan.star_column(variable, path.span) {
                return Ok(Operand::Column(column));
            }
        }
        Ok(Operand::Input(self.input(Input::Variable(variable.clone(), path.span))))
    }
}

impl Source {
    /// The name by which the script's text can refer to the table.
    fn label(&self) -> Option<&Text> {
        match (&self.alias, &self.relation) {
            (Some(label), _) | (None, Relation::Table(Path { name: TextSource::Fixed(label), .. })) => Some(label),
            _ => None,
        }
    }
}

impl Path {
    /// The variable that a selected column binds when it has no `as`.
    fn variable(&self) -> Option<Text> {
        match (&self.qualifier, &self.name) {
            (None, TextSource::Fixed(column)) => Some(column.clone()),
            (Some(TextSource::Fixed(table)), TextSource::Fixed(column)) => Some(ecow::eco_format!("{table}.{column}")),
            _ => None,
        }
    }
}

impl SqlPlan {
    fn bind(&mut self, variable: Text, output: Output) -> usize {
        self.bound.push(variable);
        self.outputs.push(output);
        self.bound.len() - 1
    }

    /// Under `*`, binds the undeclared variable `t.c` if `t` is one of the tables. Gives its place in the row.
    pub fn bind_star_column(&mut self, variable: &str, span: Span) -> Option<usize> {
        let column = self.star_column(variable, span)?;
        let known = self.bound.iter().position(|name| name == variable);
        Some(known.unwrap_or_else(|| self.bind(variable.into(), Output::Column(column))))
    }

    fn star_column(&self, variable: &str, span: Span) -> Option<Path> {
        if !self.star {
            return None;
        }
        let (table, column) = variable.split_once('.')?;
        let folded = table.to_lowercase();
        self.from.iter().filter_map(Source::label).any(|label| label.to_lowercase() == folded).then(|| Path {
            span,
            qualifier: Some(TextSource::Fixed(table.into())),
            name: TextSource::Fixed(column.into()),
        })
    }
}

#[cfg(test)]
pub mod tests;
