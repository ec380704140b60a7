//! The formats that a result can be written in.

use std::path::Path;

use super::solutions::SolutionFormat;
use crate::error::{Code, Error, Result, error};
use crate::model::named::{Named, named};
use crate::serialize::Method;

/// What messages call the kinds of result.
const ITEMS: &str = "XML or other values";
const SOLUTIONS: &str = "SPARQL solutions";

/// A format for a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Triples, grouped and abbreviated
    Turtle,
    /// Turtle with named graphs
    TriG,
    /// A triple on each line
    NTriples,
    /// N-Triples with named graphs
    NQuads,
    /// Triples as XML
    RdfXml,
    /// Triples as JSON
    JsonLd,
    /// Items, SPARQL solutions, or triples as RDF/XML
    Xml,
    /// Items as HTML
    Html,
    /// The string values of items
    Text,
    /// An item, SPARQL solutions, or triples as JSON-LD
    Json,
    /// SPARQL solutions as plain values
    Csv,
    /// CSV that a spreadsheet opens as UTF-8, and in which no cell is a formula
    ExcelCsv,
    /// SPARQL solutions as RDF terms
    Tsv,
    /// SPARQL solutions in aligned columns
    Table,
}

named! {
    Format {
        "turtle" => Turtle, "ttl" => Turtle,
        "trig" => TriG,
        "ntriples" => NTriples, "nt" => NTriples,
        "nquads" => NQuads, "nq" => NQuads,
        "rdfxml" => RdfXml,
        "jsonld" => JsonLd,
        "xml" => Xml,
        "html" => Html,
        "text" => Text,
        "json" => Json,
        "csv" => Csv,
        "excel-csv" => ExcelCsv,
        "tsv" => Tsv,
        "table" => Table,
    }
}

impl Format {
    /// The format that a file's name suggests, whether or not it is compressed.
    pub(crate) fn for_file(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().to_ascii_lowercase();
        Some(match name.trim_end_matches(".gz").trim_end_matches(".zst").rsplit_once('.')?.1 {
            "rdf" | "owl" => Self::RdfXml,
            "n3" => Self::Turtle,
            "htm" => Self::Html,
            "txt" => Self::Text,
            "srx" => Self::Xml,
            "srj" => Self::Json,
            extension => return extension.parse().ok(),
        })
    }

    pub(crate) fn holds_named_graphs(self) -> bool {
        matches!(self, Self::TriG | Self::NQuads | Self::JsonLd)
    }

    pub(super) fn unsuited_to_items(self) -> Error {
        unsuited(self, Self::for_items, ITEMS)
    }

    pub(super) fn unsuited_to_solutions(self) -> Error {
        unsuited(self, Self::for_solutions, SOLUTIONS)
    }

    fn for_triples(self) -> Option<Self> {
        match self {
            Self::Turtle | Self::TriG | Self::NTriples | Self::NQuads | Self::RdfXml | Self::JsonLd => Some(self),
            Self::Xml => Some(Self::RdfXml),
            Self::Json => Some(Self::JsonLd),
            _ => None,
        }
    }

    fn for_items(self) -> Option<Method> {
        match self {
            Self::Xml => Some(Method::Xml),
            Self::Html => Some(Method::Html),
            Self::Text => Some(Method::Text),
            Self::Json => Some(Method::Json),
            _ => None,
        }
    }

    fn for_solutions(self) -> Option<SolutionFormat> {
        match self {
            Self::Csv => Some(SolutionFormat::Csv),
            Self::ExcelCsv => Some(SolutionFormat::ExcelCsv),
            Self::Tsv => Some(SolutionFormat::Tsv),
            Self::Json => Some(SolutionFormat::Json),
            Self::Xml => Some(SolutionFormat::Xml),
            Self::Table | Self::Text => Some(SolutionFormat::Table),
            _ => None,
        }
    }
}

/// What the caller wants the result as, before it is known what kind of result there is.
#[derive(Clone, Copy, Debug, Default)]
pub enum RequestedFormat {
    #[default]
    None,
    /// Taken if it suits the result, as a file's extension is.
    Suggested(Format),
    Demanded(Format),
}

impl RequestedFormat {
    fn choose<T>(self, suiting: fn(Format) -> Option<T>, result: &str) -> Result<Option<T>> {
        match self {
            Self::None => Ok(None),
            Self::Suggested(format) => Ok(suiting(format)),
            Self::Demanded(format) => suiting(format).map(Some).ok_or_else(|| unsuited(format, suiting, result)),
        }
    }

    pub fn for_triples(self) -> Result<Format> {
        Ok(self.choose(Format::for_triples, "triples")?.unwrap_or(Format::TriG))
    }

    /// A method that the script declares gives way only to a demand.
    pub fn for_items(self, declared: Method) -> Result<Method> {
        let chosen = self.choose(Format::for_items, ITEMS)?;
        let overrides = declared == Method::Xml || matches!(self, Self::Demanded(_));
        Ok(if overrides { chosen.unwrap_or(declared) } else { declared })
    }

    pub fn for_solutions(self) -> Result<SolutionFormat> {
        Ok(self.choose(Format::for_solutions, SOLUTIONS)?.unwrap_or(SolutionFormat::Tsv))
    }

    /// A warning, if triples cannot be written as the file's name suggests.
    pub fn unmet_by_triples(self) -> Option<String> {
        let Self::Suggested(format) = self else { return None };
        format
            .for_triples()
            .is_none()
            .then(|| format!("the file's name suggests `{format}`, but the result is triples, written as TriG"))
    }

    /// Whether an empty result is an empty graph, which in some formats is not an empty text.
    pub fn is_only_for_triples(self) -> bool {
        matches!(self, Self::Suggested(format) | Self::Demanded(format) if format.for_triples() == Some(format))
    }
}

fn unsuited<T>(format: Format, suiting: fn(Format) -> Option<T>, result: &str) -> Error {
    let suitable: Vec<&str> = Format::all().filter(|each| suiting(*each).is_some()).map(Format::name).collect();
    error!(Code::WrongResult, "the result is {result}, which the format `{format}` cannot hold")
        .with_help(format!("choose one of {}", suitable.join(", ")))
}
