//! Expected and actual results in one form, and their comparison up to the labels of blank nodes.

use itertools::Itertools;
use oxrdf::{BlankNode, Literal, Term, Triple};
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};

use super::manifest::{Document, path_of, text_of};
use crate::model::Text;
use crate::model::term::typed_value;

const RESULT_SET: &str = "http://www.w3.org/2001/sw/DataAccess/tests/result-set#";

/// The bound variables of a solution, sorted by name.
type Row = Vec<(String, Term)>;

/// A graph is rows of three columns, and a boolean is one row of one.
#[derive(Clone, Debug, Default)]
pub struct Results {
    pub variables: Vec<String>,
    pub rows: Vec<Row>,
}

impl Results {
    pub fn with_variables(variables: &[Text]) -> Self {
        Self { variables: variables.iter().map_into().collect(), rows: Vec::new() }
    }

    pub fn push(&mut self, solution: &[Option<Term>]) {
        self.rows.push(row(self
            .variables
            .iter()
            .zip(solution)
            .filter_map(|(name, term)| Some((name.clone(), term.clone()?)))));
    }

    pub fn of_boolean(answer: bool) -> Self {
        Self { variables: Vec::new(), rows: vec![vec![(String::new(), Literal::from(answer).into())]] }
    }

    pub fn of_triples(triples: impl IntoIterator<Item = Triple>) -> Self {
        let mut results = Self::with_variables(&["s".into(), "p".into(), "o".into()]);
        for Triple { subject, predicate, object } in triples.into_iter().unique() {
            results.push(&[Some(subject.into()), Some(predicate.into()), Some(object)]);
        }
        results
    }

    pub fn read(uri: &str, is_graph: bool) -> Self {
        match QueryResultsFormat::from_extension(uri.rsplit('.').next().unwrap()) {
            Some(format) => Self::parse(format, &std::fs::read(path_of(uri)).unwrap()),
            None if is_graph => Self::of_triples(Document::read(uri).0.iter().map(Triple::from)),
            None => Self::of_result_set(&Document::read(uri)),
        }
    }

    pub fn parse(format: QueryResultsFormat, content: &[u8]) -> Self {
        if format == QueryResultsFormat::Csv {
            return Self::parse_csv(content);
        }
        match QueryResultsParser::from_format(format).for_slice(content).unwrap() {
            SliceQueryResultsParserOutput::Boolean(answer) => Self::of_boolean(answer),
            SliceQueryResultsParserOutput::Solutions(solutions) => {
                let variables = solutions.variables().iter().map(|variable| variable.as_str().into()).collect_vec();
                let mut results = Self::with_variables(&variables);
                solutions.for_each(|solution| results.push(solution.unwrap().values()));
                results
            }
        }
    }

    /// CSV keeps only text, and blank nodes.
    fn parse_csv(content: &[u8]) -> Self {
        let mut reader = csv::Reader::from_reader(content);
        let mut results = Self::with_variables(&reader.headers().unwrap().iter().map_into().collect_vec());
        let term = |cell: &str| match cell.strip_prefix("_:") {
            Some(label) => Some(BlankNode::new_unchecked(label).into()),
            None => Some(Literal::from(cell).into()),
        };
        reader.records().for_each(|record| results.push(&record.unwrap().iter().map(term).collect_vec()));
        results
    }

    fn of_result_set(document: &Document) -> Self {
        let set = document.instance(RESULT_SET, "ResultSet").unwrap();
        let one = |subject: &Term, name| document.one(subject, RESULT_SET, name);
        if let Some(answer) = one(&set, "boolean") {
            return Self::of_boolean(text_of(&answer) == "true");
        }
        let solutions = document.all(&set, RESULT_SET, "solution").into_iter();
        let rows = solutions
            .sorted_by_key(|solution| one(solution, "index").map(|index| text_of(&index).parse::<u32>().unwrap()))
            .map(|solution| {
                let bindings = document.all(&solution, RESULT_SET, "binding");
                row(bindings
                    .iter()
                    .map(|binding| (text_of(&one(binding, "variable").unwrap()), one(binding, "value").unwrap())))
            });
        Self {
            variables: document.all(&set, RESULT_SET, "resultVariable").iter().map(text_of).collect(),
            rows: rows.collect(),
        }
    }

    pub fn without_repeats(mut self) -> Self {
        self.rows = self.rows.into_iter().unique().collect();
        self
    }

    /// SPARQL does not say how a computed number is spelt. Its datatype still counts.
    pub fn with_canonical_numbers(mut self) -> Self {
        for (_, term) in self.rows.iter_mut().flatten() {
            if let (value, Term::Literal(literal)) = (typed_value(term), &*term)
                && value.is_numeric()
            {
                *term = Literal::new_typed_literal(value.to_string(), literal.datatype()).into();
            }
        }
        self
    }

    pub fn matches(&self, other: &Self, in_order: bool) -> bool {
        self.variables.iter().sorted().eq(other.variables.iter().sorted())
            && self.rows.len() == other.rows.len()
            && pair_off(&self.rows, &mut other.rows.iter().collect(), &mut Vec::new(), in_order)
    }

    pub fn describe(&self) -> String {
        let rows = self.rows.iter().map(|row| row.iter().map(|(name, term)| format!("?{name}={term}")).join(" "));
        format!("{:?}\n    {}", self.variables, rows.format("\n    "))
    }
}

fn row(bindings: impl Iterator<Item = (String, Term)>) -> Row {
    bindings.sorted_by(|a, b| a.0.cmp(&b.0)).collect()
}

/// Finds each row a partner, under one renaming of blank nodes.
fn pair_off<'a>(
    rows: &'a [Row],
    partners: &mut Vec<&'a Row>,
    renaming: &mut Vec<(&'a Term, &'a Term)>,
    in_order: bool,
) -> bool {
    let Some((first, rest)) = rows.split_first() else { return true };
    let known = renaming.len();
    for index in 0..if in_order { 1 } else { partners.len() } {
        let partner = partners.remove(index);
        if agree(first, partner, renaming) {
            // If nothing was renamed, another partner would do no better.
            let had_choice = renaming.len() > known;
            if pair_off(rest, partners, renaming, in_order) {
                return true;
            } else if !had_choice {
                partners.insert(index, partner);
                return false;
            }
        }
        renaming.truncate(known);
        partners.insert(index, partner);
    }
    false
}

fn agree<'a>(row: &'a Row, partner: &'a Row, renaming: &mut Vec<(&'a Term, &'a Term)>) -> bool {
    let mut same = |a: &'a Term, b: &'a Term| match renaming.iter().find(|pair| pair.0 == a || pair.1 == b) {
        _ if !a.is_blank_node() || !b.is_blank_node() => a == b,
        Some(pair) => *pair == (a, b),
        None => {
            renaming.push((a, b));
            true
        }
    };
    row.len() == partner.len() && row.iter().zip(partner).all(|(a, b)| a.0 == b.0 && same(&a.1, &b.1))
}
