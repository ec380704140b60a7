//! The playground's files, which come from `playground/` and are kept in the binary.

use std::sync::Arc;

use axum::extract::State;
use axum::http::header;
use axum::routing::get;
use axum::{Json, Router};
use serde_json::{Map, Value, json};

use crate::server::{Server, samples};

/// The editor and the graph library write style elements of their own.
const POLICY: &str = "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline'; \
                      img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

const FILES: [(&str, &str, &str); 5] = [
    ("/", "text/html", include_str!("../../../playground/src/index.html")),
    ("/playground/main.js", "text/javascript", include_str!("../../../playground/dist/main.js")),
    ("/playground/style.css", "text/css", include_str!("../../../playground/dist/style.css")),
    ("/playground/icon.svg", "image/svg+xml", include_str!("../../../playground/src/icon.svg")),
    ("/playground/licences.txt", "text/plain", include_str!("../../../playground/dist/licences.txt")),
];

pub fn files() -> Router<Arc<Server>> {
    FILES.into_iter().fold(Router::new(), |router, (path, media_type, text)| {
        let headers = [
            (header::CONTENT_TYPE, format!("{media_type}; charset=utf-8")),
            (header::CONTENT_SECURITY_POLICY, POLICY.to_owned()),
            (header::CACHE_CONTROL, "no-cache".to_owned()),
        ];
        router.route(path, get((headers, text)))
    })
}

/// The samples' files, with `null` for those that are not text, and what this server offers.
pub async fn setup(State(server): State<Arc<Server>>) -> Json<Value> {
    let files: Map<_, _> = samples::files()
        .into_iter()
        .map(|file| {
            let path = file.path().to_string_lossy().into_owned();
            let text = if samples::database(&path).is_some() { None } else { file.contents_utf8() };
            (path, text.into())
        })
        .collect();
    Json(json!({
        "files": files,
        "triples": server.dataset.quad_count(),
        "hasDatabase": server.allows_sql,
    }))
}
