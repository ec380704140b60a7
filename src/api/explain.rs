//! A plan in words: what streams, which joins were chosen, and the SQL that is sent.

use std::fmt::Write;

use itertools::Itertools;

use crate::api::Script;
use crate::api::script::Plan;
use crate::error::Span;
use crate::functions::Effects;
use crate::model::with_stack;
use crate::optimize::DocumentPath;
use crate::plan::{
    Body, Callee, Clause, Dataset, Expr, ExprId, ExprKind, Flwor, For, Obstacle, Program, Slot, Sparql, Stream,
};
use crate::sources::xml::Records;

const LONGEST_QUOTE: usize = 70;

pub fn explain(script: &Script) -> String {
    let program = match &script.plan {
        Plan::Program(program) => program,
        Plan::Query(query, _) => {
            return format!("SPARQL query, by index probes over the loaded graphs\n  {}\n", query.clause.algebra);
        }
    };
    let mut outline = Outline { program, body: &program.main, explained_reader: None, text: String::new(), depth: 0 };
    for global in &program.globals {
        if let Some(value) = &global.value {
            outline.body(&format!("variable ${}", global.name), value);
        }
    }
    let mut called = Vec::new();
    program.descend(&mut |expression| match *expression.kind {
        ExprKind::Call(Callee::User(index), _)
        | ExprKind::FunctionReference(Callee::User(index))
        | ExprKind::Closure(index, _) => called.push(index),
        _ => {}
    });
    for function in called.into_iter().sorted().dedup().map(|index| &program.functions[index]) {
        let name = function.name.as_ref().map_or("(inline)".to_owned(), ToString::to_string);
        outline.body(&format!("function {name}#{}", function.signature.parameters.len()), &function.body);
    }
    outline.body("main", &program.main);
    if let Some(projection) = program.projection.as_ref().filter(|projection| !projection.elements.is_empty()) {
        let elements = projection.elements.iter().sorted();
        let mut names =
            elements.map(|(name, is_whole)| format!("{} <{name}>", if *is_whole { "all of" } else { "the tags of" }));
        outline.line(&format!("keeps of its documents only {}", names.join(", ")));
    }
    outline.text
}

struct Outline<'o> {
    program: &'o Program,
    body: &'o Body,
    /// The expression that reads the document of the loop being shown, if that loop says why it cannot stream.
    explained_reader: Option<ExprId>,
    text: String,
    depth: usize,
}

impl<'o> Outline<'o> {
    fn body(&mut self, title: &str, body: &'o Body) {
        self.body = body;
        self.under(title, |outline| outline.result(&body.expression));
    }

    fn line(&mut self, text: &str) {
        let _ = writeln!(self.text, "{}{text}", "  ".repeat(self.depth));
    }

    fn under(&mut self, title: &str, details: impl FnOnce(&mut Self)) {
        self.line(title);
        self.depth += 1;
        with_stack(|| details(self));
        self.depth -= 1;
    }

    /// The script's own words, on one line.
    fn quote(&self, span: Span) -> String {
        let Some(excerpt) = self.program.texts.excerpt(span) else { return "…".to_owned() };
        let mut words = excerpt.text[excerpt.range].split_whitespace().take(LONGEST_QUOTE).join(" ");
        if let Some((cut, _)) = words.char_indices().nth(LONGEST_QUOTE) {
            words.replace_range(cut.., "…");
        }
        words
    }

    fn variables(&self, slots: impl IntoIterator<Item = Slot>) -> String {
        let name = |slot| self.body.names.iter().find(|(named, _)| *named == slot).map(|(_, name)| format!("${name}"));
        slots.into_iter().filter_map(name).join(" ")
    }

    fn result(&mut self, expression: &Expr) {
        match &*expression.kind {
            ExprKind::Flwor(_) | ExprKind::Let(..) => self.details(expression),
            ExprKind::Sequence(items) => items.iter().for_each(|item| with_stack(|| self.result(item))),
            _ => self.under(&self.quote(expression.span), |outline| outline.details(expression)),
        }
    }

    /// Shows what is noteworthy in an expression.
    fn details(&mut self, expression: &Expr) {
        match &*expression.kind {
            ExprKind::Flwor(flwor) => return self.flwor(flwor),
            ExprKind::Let(slot, value, body) if !self.variables([*slot]).is_empty() => {
                self.binding("let", *slot, ":=", value, &[]);
                return with_stack(|| self.result(body));
            }
            ExprKind::Candidates(join) => {
                let probes = join.probes.iter().map(|probe| format!("`{}`", self.quote(probe.span))).join(" and ");
                self.line(&format!("- join: an index on `{}`, probed with {probes}", self.quote(join.key.span)));
                return self.details(&join.source);
            }
            ExprKind::Memo { depends_on, .. } => {
                let how_often = match self.variables(depends_on.iter().copied()) {
                    _ if depends_on.is_empty() => "once".to_owned(),
                    names if names.is_empty() => "once for each node that it starts from".to_owned(),
                    names => format!("again only when {names} changes"),
                };
                self.line(&format!("- hoisted: `{}` is evaluated {how_often}", self.quote(expression.span)));
            }
            ExprKind::InitialItem => {
                self.line(&format!("- loads the input document whole{}", self.why_whole(expression)))
            }
            _ if expression.own_effects().contains(Effects::READS_ROWS) => {
                self.line(&format!(
                    "- loads `{}` whole: what streams is a `for`, run once",
                    self.quote(expression.span)
                ));
            }
            _ if matches!(expression.as_standard_call(), Some(("doc" | "collection", _))) => {
                self.line(&format!("- loads `{}` whole{}", self.quote(expression.span), self.why_whole(expression)));
            }
            _ => {}
        }
        with_stack(|| expression.children(&mut |child, _| self.details(child)));
    }

    /// The reason, unless it is given with a loop that tried to stream.
    fn why_whole(&self, reader: &Expr) -> &'static str {
        if self.explained_reader == Some(reader.id()) {
            ""
        } else {
            ": what streams is a `for`, run once, over a downward path from it"
        }
    }

    fn binding(&mut self, keyword: &str, slot: Slot, connective: &str, value: &Expr, obstacles: &[Obstacle]) {
        // A loop that the optimiser has made of a path has no variable.
        let name = Some(self.variables([slot])).filter(|name| !name.is_empty()).unwrap_or_else(|| "each".to_owned());
        let title = format!("{keyword} {name} {connective} {}", self.quote(value.span));
        self.explained_reader = obstacles.first().and(DocumentPath::of(value)).map(|path| path.reader().id());
        self.under(&title, |outline| {
            outline.details(value);
            for &Obstacle { culprit, reason } in obstacles {
                let (words, place) = (outline.quote(culprit), outline.program.texts.place(culprit).unwrap_or_default());
                outline.line(&format!("- cannot stream because of `{words}` at {place}: {reason}"));
            }
        });
    }

    fn flwor(&mut self, flwor: &Flwor) {
        for (index, clause) in flwor.clauses.iter().enumerate() {
            let is_parallel = flwor.is_parallel && !flwor.clauses[index..].iter().any(Clause::is_blocking);
            let threads = if is_parallel { "on all threads" } else { "on one thread" };
            let bound = self.variables(clause.bound());
            let (title, note) = match clause {
                Clause::For(binding, source) => {
                    self.binding("for", binding.slot, "in", source, &binding.obstacles);
                    continue;
                }
                Clause::Let(_, value) if bound.is_empty() => {
                    self.details(value);
                    continue;
                }
                Clause::Let(slot, value) => {
                    self.binding("let", *slot, ":=", value, &[]);
                    continue;
                }
                Clause::Stream(For { header: Some(_), .. }, stream) => {
                    (self.quote(stream.span), "read beside the stream, in a pass of its own".to_owned())
                }
                Clause::Stream(_, stream) => (
                    format!("for {bound} in {}", self.quote(stream.span)),
                    format!("streams {}, {threads}", records(stream)),
                ),
                Clause::Window(window) => {
                    (format!("window {bound} in {}", self.quote(window.source.span)), String::new())
                }
                Clause::Where(condition) => (format!("where {}", self.quote(condition.span)), String::new()),
                Clause::Count(_) => (format!("count {bound}"), String::new()),
                Clause::OrderBy { keys, .. } => (
                    format!("order by {}", keys.iter().map(|key| self.quote(key.key.span)).join(", ")),
                    "sorts all tuples, on disk if they do not fit in memory".to_owned(),
                ),
                Clause::GroupBy { keys, carried, folds } => (
                    format!("group by {}", self.variables(keys.iter().map(|(slot, _)| *slot))),
                    match carried.iter().all(|slot| folds.iter().any(|(folded, _)| folded == slot)) {
                        true => "keeps only the keys and the aggregates of the groups".to_owned(),
                        false => "gathers all groups, on disk if they do not fit in memory".to_owned(),
                    },
                ),
                Clause::Sparql(sparql) => {
                    (format!("SPARQL for {}", self.quote(sparql.span)), sparql_method(sparql, threads))
                }
                Clause::Sql(sql) => (
                    format!("SQL {}", sql.plan.describe()),
                    match sql.is_scan {
                        true => format!("streams its rows, {threads}"),
                        false if sql.inputs.is_empty() => "runs on each turn, since nothing joins it".to_owned(),
                        false if !sql.may_use_index => "join: a query on each turn".to_owned(),
                        false => "join: point queries at first, then one fetch into a hash index".to_owned(),
                    },
                ),
            };
            self.under(&title, |outline| {
                if !note.is_empty() {
                    outline.line(&format!("- {note}"));
                }
                clause.children(&mut |child, _| outline.details(child));
            });
        }
        self.under("return", |outline| outline.result(&flwor.body));
    }
}

fn records(stream: &Stream) -> String {
    match &stream.records {
        Records::None => "its rows".to_owned(),
        Records::Matching { local_names, .. } if !local_names.is_empty() => {
            format!("<{}> records", local_names.iter().join("> and <"))
        }
        Records::Matching { depth: Some(depth @ 2..), .. } => format!("the elements at depth {depth}"),
        _ => "a file at a time".to_owned(),
    }
}

fn sparql_method(clause: &Sparql, threads: &str) -> String {
    let outer = clause.plan.outer.iter().map(|name| format!("${name}")).join(" ");
    let dataset =
        if matches!(clause.dataset, Dataset::Inherited(_)) { "the enclosing clause's dataset" } else { "its dataset" };
    match &clause.plan.endpoint {
        Some(endpoint) if outer.is_empty() => format!("sent to {endpoint}"),
        Some(endpoint) => format!("join: sent to {endpoint} in batches of values of {outer}"),
        None if clause.is_scan => format!("streams the solutions from {dataset}, {threads}"),
        None if outer.is_empty() => format!("index probes in {dataset}"),
        None => format!("join: index probes in {dataset}, with {outer}"),
    }
}
