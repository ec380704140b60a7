//! A server on loopback, for tests.

use std::io::Cursor;
use std::sync::Arc;

use tiny_http::{Header, Request, Response, Server};

pub type Reply = Response<Cursor<Vec<u8>>>;

/// Stops when dropped.
pub struct TestServer {
    server: Arc<Server>,
    /// Ends in a slash.
    pub url: String,
}

impl TestServer {
    /// `answer` also gets the server's own URL. Each request has a thread, so it may call the server in turn.
    pub fn start(answer: impl Fn(&mut Request, &str) -> Reply + Send + Sync + 'static) -> Self {
        let server = Arc::new(Server::http("127.0.0.1:0").unwrap());
        let url = format!("http://{}/", server.server_addr());
        let (listener, own_url) = (Arc::clone(&server), url.clone());
        std::thread::spawn(move || {
            std::thread::scope(|scope| {
                for mut request in listener.incoming_requests() {
                    let (answer, own_url) = (&answer, &own_url);
                    scope.spawn(move || {
                        let reply = answer(&mut request, own_url);
                        // A client that timed out has gone.
                        request.respond(reply).ok();
                    });
                }
            });
        });
        Self { server, url }
    }
}

impl Drop for TestServer {
    fn drop(&mut self) {
        self.server.unblock();
    }
}

pub fn reply(status: u16, header: (&str, &str), body: impl Into<Vec<u8>>) -> Reply {
    Response::from_data(body).with_status_code(status).with_header(Header::from_bytes(header.0, header.1).unwrap())
}

/// The `query` parameter, from the URL or from a posted form.
pub fn sparql_query(request: &mut Request) -> String {
    let mut form = request.url().split_once('?').map_or("", |(_, form)| form).to_owned() + "&";
    request.as_reader().read_to_string(&mut form).unwrap();
    url::form_urlencoded::parse(form.as_bytes()).find(|(name, _)| name == "query").unwrap().1.into_owned()
}
