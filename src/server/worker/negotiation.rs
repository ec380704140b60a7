//! Which format a result is written in, and what its media type is.

use crate::api::facade::{RequestedFormat, ResultKind, Serialization};
use crate::api::{Format, Script};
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

pub fn negotiate(script: &Script, accept: &str) -> Outcome<Choice> {
    let accept = Accept::new(accept);
    let (media_type, format) = match script.result_kind() {
        ResultKind::Sequence(serialization) => return for_sequence(&serialization, &accept),
        ResultKind::Solutions | ResultKind::Boolean => accept.best(SOLUTIONS)?,
        ResultKind::Graph => accept.best(&media::triples())?,
    };
    let media_type = media::with_charset(media_type, "utf-8");
    Ok(Choice {
        requested_format: RequestedFormat::Demanded(format),
        of_triples: media_type.clone(),
        of_others: media_type,
        expects_triples: false,
    })
}

/// If a template names a graph, and the client accepts a format that can hold one, only such formats are offered.
fn quad_offers(serialization: &Serialization<'_>, accept: &Accept) -> Vec<Offer<'static>> {
    let with_graphs: Vec<_> = QUADS.iter().copied().filter(|(_, format)| format.holds_named_graphs()).collect();
    if serialization.names_a_graph() && accept.best(&with_graphs).is_ok() { with_graphs } else { QUADS.to_vec() }
}

fn for_sequence(serialization: &Serialization<'_>, accept: &Accept) -> Outcome<Choice> {
    let declared: Offer = serialization.method();
    let own_type = serialization.media_type();
    let items = [&[(own_type, declared.1), declared], ITEMS].concat();
    let seems_graph = serialization.seems_to_give_triples();
    let quads = &quad_offers(serialization, accept)[..];
    let offers = if seems_graph { [quads, &items] } else { [&items, quads] }.concat();
    let chosen = accept.best(&offers)?;

    let is_default = chosen == QUADS[0] || items[..2].contains(&chosen);
    let requested_format = match (accept.best(quads).ok(), accept.best(&items).ok()) {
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
        of_others: media::with_charset(of_others, &serialization.encoding().to_ascii_lowercase()),
        expects_triples: requested_format.is_only_for_triples()
            || (seems_graph && requested_format.for_triples().is_ok()),
    })
}
