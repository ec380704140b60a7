//! Gets whole answers from endpoints, many of which cut long answers short without a word.
//!
//! A batch is sorted by the numbers of its questions and ends with a solution of our own. If that is missing, the batch
//! is asked again in smaller parts. A single query cannot be split, so a cut in its answer is an error.

use oxrdf::Term;

use super::answer::{Answer, Solution, ask};
use crate::error::{Code, Result, error};
use crate::model::term;
use crate::plan::sparql::printer::BRANCH;
use crate::sources::resolver::{Location, Resolver};

/// The limits that endpoints are set up with are multiples of this.
const ROUND_NUMBER: usize = 500;

/// Marks the error for an answer that is not whole.
pub struct Incomplete;

/// What has been learnt of how much an endpoint gives at once.
#[derive(Default)]
pub struct Capacity {
    /// The length of the last answer that was cut.
    cut_at: Option<usize>,
    /// How many questions are expected to fit into an answer, once one was cut.
    questions: Option<usize>,
}

pub struct Request<'a> {
    pub resolver: &'a Resolver,
    pub endpoint: &'a Location,
    pub query: &'a str,
    pub columns: &'a [&'a str],
}

impl Capacity {
    /// How many of the questions that are left should go into the next request.
    pub fn next_batch(&self, left: usize) -> usize {
        self.questions.map_or(left, |fitting| fitting.min(left))
    }

    pub fn stop_batching(&mut self) {
        *self = Self { cut_at: None, questions: Some(1) };
    }

    /// Gives the solutions for each question, or nothing if the batch has to be smaller.
    pub fn ask_batch(&mut self, request: &Request<'_>, questions: usize) -> Result<Option<Vec<Vec<Solution>>>> {
        let Request { resolver, endpoint, query, columns } = *request;
        let Answer { solutions, interruption, .. } = ask(resolver, endpoint, query, &[columns, &[BRANCH]].concat())?;
        let received = solutions.len();
        let mut answers = vec![Vec::new(); questions + 1];
        let mut last = 0;
        for mut solution in solutions {
            // The end proves nothing if it does not come last.
            let number = solution.pop().flatten().as_ref().and_then(as_number);
            last = number.filter(|number| (last..=questions).contains(number)).ok_or_else(|| {
                error!(Code::Sparql, "{endpoint} did not number and sort the solutions of a batch as it was asked to")
            })?;
            answers[last].push(solution);
        }
        if interruption.is_none() && answers.pop().is_some_and(|end| !end.is_empty()) {
            if self.cut_at.is_some_and(|limit| received * 2 < limit) {
                self.questions = self.questions.map(|fitting| fitting.max(questions * 2));
            }
            return Ok(Some(answers));
        }
        self.cut_at = Some(received);
        let fitting = if interruption.is_some() { questions / 2 } else { last.min(questions - 1) };
        self.questions = Some(fitting.max(1));
        Ok(None)
    }

    /// Gives the solutions of one query. `counting` gives the query for their number, if there is one.
    pub fn ask_alone(
        &mut self,
        request: &Request<'_>,
        counting: impl FnOnce() -> Option<String>,
    ) -> Result<Vec<Solution>> {
        let Request { resolver, endpoint, query, columns } = *request;
        let Answer { solutions, interruption, is_at_row_limit } = ask(resolver, endpoint, query, columns)?;
        let received = solutions.len();
        let is_suspect =
            is_at_row_limit || received > 0 && (received.is_multiple_of(ROUND_NUMBER) || self.cut_at == Some(received));
        let total = || {
            let answer = ask(resolver, endpoint, &counting()?, &["count"])
                .ok()
                .filter(|answer| answer.interruption.is_none())?;
            as_number(answer.solutions.first()?.first()?.as_ref()?)
        };
        let shortfall = match interruption {
            None if is_suspect => match total() {
                Some(total) => (total > received).then(|| format!("it has {received} of {total} solutions")),
                None => is_at_row_limit.then(|| format!("it stops at the limit of {received} solutions")),
            },
            known => known,
        };
        let Some(shortfall) = shortfall else {
            // One question with many solutions says little about the next.
            if self.cut_at.is_some_and(|limit| received * 2 < limit) {
                self.questions = self.questions.map(|fitting| fitting.max(2));
            }
            return Ok(solutions);
        };
        let message = format!("the answer of {endpoint} is incomplete: {shortfall}");
        if resolver.allows_partial_answers {
            resolver.run().warnings.add(message);
            return Ok(solutions);
        }
        let help = "ask for less at a time, with `order by`, `limit` and `offset`; --allow-partial takes what has come";
        Err(error!(Code::Sparql, "{message}").with_help(help).with_payload(Incomplete))
    }
}

fn as_number(value: &Term) -> Option<usize> {
    term::string_value(value).parse().ok()
}
