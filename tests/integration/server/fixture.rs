//! A server on a free port of loopback, and requests to it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, ChildStderr};
use std::time::Duration;

use serde_json::Value;
use ureq::http::{HeaderMap, Request};

use crate::support::{Folder, PREFIXES, project};

/// Only a test that would otherwise hang waits this long.
pub const PATIENCE: Duration = Duration::from_secs(120);

pub const ENDLESS: &str = "declare function local:f($n) { local:f(1 - $n) }; local:f(0)";

pub struct Server {
    process: Child,
    _messages: BufReader<ChildStderr>,
    /// The host and port.
    pub address: String,
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
    pub is_complete: bool,
}

pub fn sample(name: &str) -> String {
    project().join("samples").join(name).display().to_string()
}

pub fn encoded(parameters: &[(&str, &str)]) -> String {
    url::form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish()
}

impl Server {
    pub fn start(arguments: &[&str]) -> Self {
        Self::start_in(&Folder::new(), arguments)
    }

    pub fn start_in(folder: &Folder, arguments: &[&str]) -> Self {
        let mut command = folder.command(&[&["serve", "--listen", "127.0.0.1:0", "--quiet"], arguments].concat());
        let mut process = command.env_remove("XSPARQL_TOKEN").env("SECRET", "4711").spawn().unwrap();
        let (mut messages, mut line) = (BufReader::new(process.stderr.take().unwrap()), String::new());
        messages.read_line(&mut line).unwrap();
        let address = line.strip_prefix("Playground at http://").map(|url| url.trim_end().trim_end_matches('/'));
        let address = address.unwrap_or_else(|| panic!("{line}{}", std::io::read_to_string(&mut messages).unwrap()));
        Self { process, address: address.to_owned(), _messages: messages }
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    pub fn send(&self, method: &str, path: &str, headers: &[(&str, &str)], body: impl AsRef<[u8]>) -> Answer {
        let settings = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
        let agent = settings.timeout_global(Some(PATIENCE)).build().new_agent();
        let request = Request::builder().method(method).uri(self.url(path));
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        let response = match method {
            "GET" | "OPTIONS" => agent.run(request.body(()).unwrap()),
            _ => agent.run(request.body(body.as_ref()).unwrap()),
        };
        let ((head, body), mut bytes) = (response.unwrap().into_parts(), Vec::new());
        let is_complete = body.into_reader().read_to_end(&mut bytes).is_ok();
        let text = String::from_utf8_lossy(&bytes).into_owned();
        Answer { status: head.status.as_u16(), headers: head.headers, text, is_complete }
    }

    pub fn query_as(&self, accept: &str, query: &str) -> Answer {
        let headers = [("content-type", "application/sparql-query"), ("accept", accept)];
        self.send("POST", "/sparql", &headers, format!("{PREFIXES}{query}"))
    }

    /// The rows of a SELECT as CSV, without the header.
    #[track_caller]
    pub fn select(&self, query: &str) -> Vec<String> {
        self.query_as("text/csv", query).output().lines().skip(1).map(str::to_owned).collect()
    }

    pub fn run_as(&self, accept: &str, script: &str) -> Answer {
        let headers = [("content-type", "application/xsparql"), ("accept", accept)];
        self.send("POST", "/run", &headers, format!("{PREFIXES}{script}"))
    }

    pub fn run(&self, script: &str) -> Answer {
        self.run_as("*/*", script)
    }

    /// Each part has its field, its file name and its content.
    pub fn upload(&self, path: &str, parts: &[(&str, &str, &str)]) -> Answer {
        let part = |(field, file, content): &(&str, &str, &str)| {
            format!(
                "--cut\r\nContent-Disposition: form-data; name=\"{field}\"; filename=\"{file}\"\r\n\r\n{content}\r\n"
            )
        };
        let body = parts.iter().map(part).collect::<String>() + "--cut--\r\n";
        self.send("POST", path, &[("content-type", "multipart/form-data; boundary=cut")], body)
    }

    /// Sends a request exactly as written, and leaves the connection open.
    pub fn open(&self, request: &str) -> TcpStream {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        stream
    }

    pub fn exchange(&self, request: &str) -> String {
        std::io::read_to_string(self.open(request)).unwrap()
    }

    /// The processes that run its scripts, which are its grandchildren.
    #[cfg(target_os = "linux")]
    pub fn workers(&self) -> Vec<i32> {
        children(self.nursery())
    }

    /// The process that forks the workers.
    #[cfg(target_os = "linux")]
    pub fn nursery(&self) -> i32 {
        children(self.process.id().cast_signed())[0]
    }

    #[cfg(target_os = "linux")]
    pub fn wait(&mut self) -> Option<i32> {
        self.process.wait().unwrap().code()
    }

    pub fn kill(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[cfg(target_os = "linux")]
fn children(id: i32) -> Vec<i32> {
    let ids = std::fs::read_to_string(format!("/proc/{id}/task/{id}/children")).unwrap();
    ids.split_whitespace().map(|id| id.parse().unwrap()).collect()
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}

impl Answer {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn media_type(&self) -> &str {
        self.header("content-type").split(';').next().unwrap()
    }

    #[track_caller]
    pub fn output(&self) -> &str {
        assert!(self.status == 200 && self.is_complete, "{} {}", self.status, &self.text[..self.text.len().min(2000)]);
        &self.text
    }

    #[track_caller]
    pub fn assert_fails(&self, status: u16, code: &str, saying: &str) -> Value {
        assert_eq!((self.status, self.media_type()), (status, "application/json"), "{}", self.text);
        let problem: Value = serde_json::from_str(&self.text).unwrap();
        assert!(problem["code"] == code && self.text.contains(saying), "no {code} and {saying:?} in {}", self.text);
        problem
    }
}
