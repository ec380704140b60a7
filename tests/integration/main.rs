//! Tests that run the program as a user would.

mod cases;
mod command_line;
mod databases;
mod endpoints;
mod formats;
mod library;
mod manual;
mod rewriting;
mod rules;
mod sandbox;
mod support;
