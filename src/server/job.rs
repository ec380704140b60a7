//! What passes between the server and a worker.

use axum::body::Bytes;
use serde::{Deserialize, Serialize};

use super::problem::Problem;
use crate::api::facade::hosting::ProtocolGraph;

/// The name of the script among a job's uploads, and in the places of its errors.
pub const SCRIPT: &str = "script";

/// A published script reads the body under the name that standard input has on the command line.
pub const BODY: &str = "-";

#[derive(Serialize, Deserialize)]
pub struct Job {
    pub task: Task,
    pub uploads: Vec<Upload>,
    /// The parameters in the request's URL.
    pub parameters: Vec<(String, String)>,
    pub accept: String,
    /// HTTP/1.0 cannot tell a stream that broke off from one that ended.
    pub may_stream: bool,
}

#[derive(Serialize, Deserialize)]
pub enum Task {
    /// A SPARQL query, whose own dataset gives way to these graphs.
    Query(Vec<ProtocolGraph>),
    Script,
    /// The published script of this name.
    Transform(String),
    /// A script, with all that the playground shows of it.
    Report,
    /// The same, without running it.
    Check,
}

#[derive(Serialize, Deserialize)]
pub struct Upload {
    pub role: Role,
    pub name: String,
    pub charset: Option<String>,
    #[serde(skip)]
    pub content: Bytes,
}

/// What an upload is for, besides being read by its name. Most stand for the option of the same name.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    Script,
    File,
    Input,
    Data,
    Rules,
    /// A part called `mappings`.
    Alignment,
}

/// A worker answers with `Whole` or `Failed`, or else with `Start`, any number of `More`, and `End` or `Failed`.
/// Those that carry a part of the result are followed by its bytes.
#[derive(Serialize, Deserialize)]
pub enum Reply {
    Whole { media_type: String, remarks: Remarks },
    Start { media_type: String },
    More,
    End(Remarks),
    Failed(Box<Problem>),
}

/// What there is to say of a run that went well.
#[derive(Default, Serialize, Deserialize)]
pub struct Remarks {
    pub skipped: u64,
    pub warnings: Vec<String>,
}
