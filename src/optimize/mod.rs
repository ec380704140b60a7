//! Rewrites a plan into a faster plan that gives the same result.
//!
//! The two plans may differ only where XQuery leaves the choice to the implementation:
//!
//! - A part whose value is not needed may go unevaluated, with its errors and its traces. That does not hold under
//!   `try`, where an error decides the result.
//! - Of several errors, another may come first.
//! - Fresh blank nodes may get other labels, and `fn:generate-id` other ids.
//!
//! No rewrite guesses at what an expression does. It asks `facts`, and leaves alone what it cannot show to be safe.

mod aggregates;
mod call_graph;
mod climbs;
mod documents;
mod facts;
mod first_match;
mod headers;
mod hoist;
mod joins;
mod moves;
mod parallel;
mod projection;
mod reach;
mod reshape;
mod rows;
pub mod shards;
mod simplify;
mod sites;
mod steps;
mod streaming;
mod types;
mod unique;

pub use self::documents::DocumentPath;
use self::facts::ProgramFacts;
use crate::plan::Program;

/// Each pass is given facts about the program as the pass before it left it.
const PASSES: &[fn(&mut Program, &ProgramFacts)] = &[
    // All later passes go by the kinds of the predicates, and expect `//a` as one step.
    simplify::simplify,
    // These two bring each path to a document and the loop over it together, as `for $x in doc(…)/path`.
    documents::move_to_their_loops,
    reshape::into_loops,
    // The paths that were moved have met the steps that go on from them.
    simplify::simplify,
    headers::read_apart,
    // The members of a group that only go into aggregates are then no longer carried, nor kept from streaming.
    aggregates::fold_in_groups,
    simplify::simplify,
    // It comes before the joins, whose keys and probes only repeat parts of the script.
    projection::project,
    // A loop that is searched on each turn of another gets an index, and is then no longer a candidate for streaming.
    joins::use_indexes,
    streaming::stream,
    rows::stream,
    // The analyses for streams know the steps that this replaces, and not what it makes of them.
    joins::index_idioms,
    // The positions that this adds would keep a path from streaming, and the conditions can go into the memos of steps.
    first_match::stop_at_first_matches,
    steps::remember_neighbours,
    // These two must know which loops stream: a stream runs on threads, and its result is never remembered.
    parallel::allow_threads,
    hoist::remember_invariants,
    // These two leave notes that hold only as long as no expression moves.
    types::drop_needless_checks,
    moves::mark_last_uses,
    // It concerns only mappings, whose templates no other pass changes.
    unique::mark_unique_triples,
];

pub fn optimize(program: &mut Program) {
    for pass in PASSES {
        let facts = ProgramFacts::new(program);
        pass(program, &facts);
    }
}
