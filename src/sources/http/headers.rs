//! The headers of a request: the user's own, and the credentials in its URL.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use percent_encoding::percent_decode_str;
use ureq::http::{HeaderMap, HeaderName, HeaderValue, header};
use url::{Position, Url};

/// A shorter word is no secret, and hiding it would garble a message.
const SHORTEST_SECRET: usize = 4;

/// A header for the URLs that start with a prefix. It has no `Debug`, since its value may be a secret.
#[derive(Clone)]
pub struct Header {
    pub prefix: String,
    pub name: String,
    pub value: String,
}

impl Header {
    /// The scheme, host and port must be the same, so `https://example.org` does not cover `https://example.org.net`.
    fn applies_to(&self, url: &Url) -> Result<bool, String> {
        let prefix = Url::parse(&self.prefix);
        let prefix =
            prefix.map_err(|cause| format!("the prefix `{}` of a header is not a URL: {cause}", self.prefix))?;
        Ok(prefix.origin() == url.origin() && url[Position::BeforePath..].starts_with(&prefix[Position::BeforePath..]))
    }
}

/// Of several headers with one name, that with the longest prefix is sent.
pub fn for_request(url: &Url, accept: &str, headers: &[Header]) -> Result<HeaderMap, String> {
    let mut map = HeaderMap::new();
    let mut insert = |name: &str, value: &str| {
        let invalid = || format!("the header `{name}` has a character that HTTP does not allow");
        let value = HeaderValue::from_str(value).map_err(|_| invalid())?;
        map.insert(HeaderName::try_from(name).map_err(|_| invalid())?, value);
        Ok::<_, String>(())
    };
    insert(header::ACCEPT.as_str(), accept)?;
    if let Some(credentials) = encoded_credentials(url) {
        insert(header::AUTHORIZATION.as_str(), &format!("Basic {credentials}"))?;
    }
    let mut headers: Vec<_> = headers.iter().collect();
    headers.sort_by_key(|header| header.prefix.len());
    for header in headers {
        if header.applies_to(url)? {
            insert(&header.name, &header.value)?;
        }
    }
    Ok(map)
}

fn encoded_credentials(url: &Url) -> Option<String> {
    let pair = format!("{}:{}", url.username(), url.password().unwrap_or_default());
    (pair != ":").then(|| BASE64_STANDARD.encode(Vec::from_iter(percent_decode_str(&pair))))
}

pub fn without_credentials(url: &Url) -> Url {
    let mut url = url.clone();
    let _ = (url.set_username(""), url.set_password(None));
    url
}

/// A server may repeat a token that it refuses, with or without the `Bearer` before it.
pub fn without_secrets(url: &Url, headers: &[Header], message: String) -> String {
    let message = encoded_credentials(url).iter().fold(message, |message, secret| message.replace(secret, "***"));
    let secrets =
        headers.iter().flat_map(|header| [header.value.as_str()].into_iter().chain(header.value.rsplit(' ').next()));
    secrets
        .filter(|secret| secret.len() >= SHORTEST_SECRET)
        .fold(message, |message, secret| message.replace(secret, "***"))
}
