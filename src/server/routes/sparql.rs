//! The query operation of the SPARQL 1.1 Protocol.

use axum::body::Bytes;
use axum::response::Response;
use itertools::Itertools;
use oxrdf::NamedNodeRef;

use super::{Call, description, script};
use crate::api::facade::hosting::ProtocolGraph;
use crate::server::job::Task;
use crate::server::problem::{Outcome, Problem};

const DIRECT: &str = "application/sparql-query";
const FORM: &str = "application/x-www-form-urlencoded";

pub async fn get(call: Call) -> Outcome<Response> {
    if call.parameters.is_empty() {
        return description::describe(&call.server.dataset, &call.headers);
    }
    query(call, None).await
}

pub async fn post(mut call: Call) -> Outcome<Response> {
    if call.content_type(&[DIRECT, FORM])?.essence_str() == DIRECT {
        let text = call.take_script();
        return query(call, Some(text)).await;
    }
    call.take_form()?;
    query(call, None).await
}

/// Parameters that the protocol does not name are ignored, since clients add their own.
async fn query(mut call: Call, body: Option<Bytes>) -> Outcome<Response> {
    let (mut queries, mut graphs) = (Vec::from_iter(body), Vec::new());
    for (name, value) in std::mem::take(&mut call.parameters) {
        match name.as_str() {
            "query" => queries.push(value.into()),
            "update" => return Err(Problem::bad_request("this endpoint takes queries, and no updates")),
            // A form sends its empty fields too.
            "default-graph-uri" | "named-graph-uri" if !value.is_empty() => {
                if let Err(cause) = NamedNodeRef::new(&value) {
                    return Err(Problem::bad_request(format!("the {name} `{value}` is not an IRI: {cause}")));
                }
                let is_named = name == "named-graph-uri";
                graphs.push(if is_named { ProtocolGraph::Named(value) } else { ProtocolGraph::Default(value) });
            }
            _ => {}
        }
    }
    let text = queries.into_iter().exactly_one().map_err(|queries| {
        Problem::bad_request(format!("a request needs one `query`, and this one has {}", queries.len()))
    })?;
    call.answer(Task::Query(graphs), vec![script(text)]).await
}
