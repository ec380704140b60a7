//! Plan to plan, one file per rewrite. None changes a result, though one may spare an error that the plain
//! plan would raise in a part whose value is not needed.

mod documents;
mod facts;
mod hoist;
mod joins;
mod loops;
mod parallel;
mod projection;
mod reach;
mod reshape;
mod rows;
pub mod shards;
mod simplify;
mod streaming;

use std::sync::Arc;

use self::facts::Functions;
pub use self::rows::reads_rows;
pub use self::streaming::Refusal;
use crate::plan::Program;

/// Optimises a program, and tells why any loop over a document does not stream.
pub fn optimize(program: &mut Program) -> Vec<Refusal> {
    let functions = Functions::of(program);
    program.bodies_mut().for_each(|body| simplify::simplify(&mut body.expression, &functions));
    documents::move_to_their_loops(program);
    reshape::into_loops(program, &functions);
    // Paths that were moved have met the steps that go on from them.
    program.bodies_mut().for_each(|body| simplify::simplify(&mut body.expression, &functions));
    program.projection = projection::of(program).map(Arc::new);
    joins::use_indexes(program, &functions);
    let refusals = streaming::stream(program, &functions);
    rows::stream(program, &functions);
    let functions = Functions::of(program);
    parallel::allow_threads(program, &functions);
    hoist::remember_invariants(program, &functions);
    refusals
}
