//! All access to files, URLs and databases.

pub mod http;
pub mod resolver;
