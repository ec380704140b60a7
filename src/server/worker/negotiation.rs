//! Which format a result is written in, and what its media type is.

use crate::api::script::Plan;
use crate::output::{Format, RequestedFormat};
use crate::plan::Program;
use crate::plan::sparql::QueryForm;
use crate::serialize::Method;
use crate::server::media::{self, Accept, ITEMS, Offer, QUADS, SOLUTIONS};
use crate::server::problem::Outcome;

/// Only its first item tells whether a script gives triples, so there is a type for either case.
pub struct Choice {
    pub requested_format: RequestedFormat,
    pub of_triples: String,
    pub of_others: String,
    /// Whether an empty result is an empty graph.
    pub expects_triples: bool,
}

pub fn negotiate(plan: &Plan, accept: &str) -> Outcome<Choice> {
    let accept = Accept::new(accept);
    let (media_type, format) = match plan {
        Plan::Program(program) => return for_program(program, &accept),
        Plan::Query(query, _) => match query.form {
            QueryForm::Select | QueryForm::Ask => accept.best(SOLUTIONS)?,
            QueryForm::Construct(_) | QueryForm::Describe(_) => accept.best(&media::triples())?,
        },
    };
    let media_type = media::with_charset(media_type, "utf-8");
    let (of_triples, of_others) = (media_type.clone(), media_type);
    Ok(Choice { requested_format: RequestedFormat::Demanded(format), of_triples, of_others, expects_triples: false })
}

/// If a template names a graph, and the client accepts a format that can hold one, only such formats are offered.
fn quad_offers(program: &Program, accept: &Accept) -> Vec<Offer<'static>> {
    let with_graphs: Vec<_> = QUADS.iter().copied().filter(|(_, format)| format.holds_named_graphs()).collect();
    if program.names_a_graph() && accept.best(&with_graphs).is_ok() { with_graphs } else { QUADS.to_vec() }
}

fn for_program(program: &Program, accept: &Accept) -> Outcome<Choice> {
    let parameters = &program.serialization;
    let declared: Offer = match parameters.method {
        Method::Xml => ITEMS[0],
        Method::Xhtml => ("application/xhtml+xml", Format::Xml),
        Method::Html => ("text/html", Format::Html),
        Method::Json => ("application/json", Format::Json),
        Method::Text | Method::Adaptive => ("text/plain", Format::Text),
    };
    let own_type = parameters.media_type.as_deref().unwrap_or(declared.0);
    let items = [&[(own_type, declared.1), declared], ITEMS].concat();
    let seems_graph = program.seems_to_give_triples();
    let quads = &quad_offers(program, accept)[..];
    let offers = if seems_graph { [quads, &items] } else { [&items, quads] }.concat();
    let chosen = accept.best(&offers)?;

    let (as_triples, as_items) = (accept.best(quads).ok(), accept.best(&items).ok());
    let is_default = chosen == QUADS[0] || items[..2].contains(&chosen);
    let requested_format = match (as_triples, as_items) {
        (Some(_), Some(_)) if is_default => RequestedFormat::None,
        (Some(_), Some(_)) if QUADS.contains(&chosen) => RequestedFormat::Suggested(chosen.1),
        (None, _) if is_default && !seems_graph => RequestedFormat::None,
        _ => RequestedFormat::Demanded(chosen.1),
    };
    let of_triples = media::name_of(requested_format.for_triples().unwrap_or(Format::TriG), QUADS);
    let of_others = if QUADS.contains(&chosen) { own_type } else { chosen.0 };
    Ok(Choice {
        requested_format,
        of_triples: media::with_charset(of_triples, "utf-8"),
        of_others: media::with_charset(of_others, &parameters.encoding.to_ascii_lowercase()),
        expects_triples: requested_format.is_only_for_triples()
            || (seems_graph && requested_format.for_triples().is_ok()),
    })
}
