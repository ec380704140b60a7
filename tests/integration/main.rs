//! Tests that run the program as a user would.

mod any_text;
mod archives;
mod cases;
mod certificates;
mod clingo;
mod command_line;
mod databases;
mod endpoints;
#[cfg(unix)]
mod faults;
mod formats;
mod html;
mod http;
mod layout;
mod library;
mod limits;
mod manual;
mod parquet;
mod rewriting;
mod rules;
mod sandbox;
#[cfg(unix)]
mod server;
mod shards;
mod sheets;
mod sources;
mod support;
mod tables;
mod virtuoso;
