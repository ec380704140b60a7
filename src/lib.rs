//! An interpreter for XSPARQL: XQuery with SPARQL and SQL clauses, which reads XML, RDF and relational data and
//! writes validated RDF or XML.
//!
//! Compile a [`Script`] once, and run it with [`Options`] as often as needed:
//!
//! ```
//! use xsparql::{Format, Options, Script};
//!
//! let script = Script::compile(
//!     "prefix ex: <http://example.org/>
//!      declare variable $name external;
//!      construct { ex:{$name} ex:length {string-length($name)} }",
//! )?;
//! let mut output = Vec::new();
//! let summary = script.run(&Options::new().variable("name", "Ann").format(Format::Turtle), &mut output)?;
//! assert_eq!(summary.triples(), 1);
//! assert!(output.ends_with(b"ex:Ann ex:length 3 .\n"));
//! # Ok::<(), xsparql::Error>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | give values, documents and RDF from memory | [`Options::bind`], [`Options::source`], [`Options::context`], [`Dataset`] |
//! | take a text, a file, quads or values | [`Script::run`], [`Script::run_to_file`], [`Script::for_each_quad`], [`Script::for_each_value`] |
//! | pass XML trees in and out | [`Node`] |
//! | let scripts call your own functions | [`Compiler::function`] |
//! | publish a database | [`Compiler::r2rml`], [`Compiler::direct`] |
//! | confine a run, or stop it | [`Options::sandbox`], [`Cancellation`] |
//!
//! A run blocks its thread, and drives database connections itself. In async code, give it a blocking thread.
//!
//! RDF terms are those of [`oxrdf`], which Oxigraph uses too.
//!
//! # Features
//!
//! All features are on by default. With `default-features = false`, the crate still reads XML, RDF, JSON and CSV from
//! files and URLs, and queries SPARQL endpoints.
//!
//! | Feature | Adds |
//! |---|---|
//! | `sqlite` | the SQLite driver, with SQLite itself compiled in |
//! | `postgres` | the PostgreSQL driver |
//! | `mysql` | the driver for MySQL and MariaDB |
//! | `archives` | tar archives, bzip2, xz, and Deflate64 in zip archives |
//! | `html` | `xsparql:html-doc` |
//! | `parquet` | `xsparql:parquet-doc` |
//! | `sheets` | `xsparql:sheet-doc` |
//! | `xot` | `Node::from_xot`, `Node::to_xot` and the re-export of the `xot` crate |
//! | `cli` | the `xsparql` command |
//! | `server` | `xsparql serve`, on Unix; it turns on `cli` |
//!
//! A run that reads a database or a format that is left out fails with a message that names the feature.
#![deny(missing_docs)]
// Parts of the engine serve only a feature. The build with all features is the one that finds what nothing uses.
#![cfg_attr(
    not(all(
        feature = "server",
        feature = "sqlite",
        feature = "postgres",
        feature = "mysql",
        feature = "archives",
        feature = "html",
        feature = "parquet",
        feature = "sheets"
    )),
    allow(dead_code, unused_imports)
)]

#[cfg(all(test, unix))]
mod agreement;
mod api;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod compile;
#[cfg(test)]
mod conformance;
mod error;
mod eval;
mod functions;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
mod host;
mod mapping;
mod model;
mod optimize;
mod output;
mod plan;
mod rewrite;
mod rules;
mod run;
mod serialize;
#[cfg(all(unix, feature = "server"))]
mod server;
mod sources;
mod syntax;
mod threads;

pub use api::{
    Cancellation, Compiler, Dataset, Format, Node, OnBadInput, OnInvalid, Options, Script, Semantics, Summary, Value,
};
pub use error::{Error, Result};
pub use oxrdf;
#[cfg(feature = "xot")]
pub use xot;
