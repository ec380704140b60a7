//! Runs the binary as a user would, in a folder of its own.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use oxrdf::Dataset;
use oxrdf::dataset::CanonicalizationAlgorithm;
use oxrdfio::{RdfFormat, RdfParser};
use tempfile::TempDir;

/// Declared on the first line of scripts and Turtle files.
pub const PREFIXES: &str = "prefix ex: <http://example.org/> prefix foaf: <http://xmlns.com/foaf/0.1/> ";

pub fn project() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

pub struct Folder(TempDir);

#[derive(Debug)]
pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Self { status: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }
}

impl Outcome {
    /// The output of a run that must have gone well and said nothing else.
    #[track_caller]
    pub fn output(self) -> String {
        assert_eq!((self.status, self.stderr.as_str()), (Some(0), ""));
        self.stdout
    }

    #[track_caller]
    pub fn assert_fails(&self, status: i32, saying: &[&str]) {
        assert_eq!(self.status, Some(status), "{self:?}");
        assert!(saying.iter().all(|words| self.stderr.contains(words)), "{saying:?} not in {}", self.stderr);
    }
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    pub fn command<S: AsRef<str>>(&self, arguments: &[S]) -> Command {
        let mut command = self.command_for(env!("CARGO_BIN_EXE_xsparql"));
        command.args(arguments.iter().map(AsRef::as_ref));
        command
    }

    pub fn command_for(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.0.path()).env_remove("DATABASE_URL");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run<S: AsRef<str>>(&self, arguments: &[S]) -> Outcome {
        self.run_with_input(arguments, "")
    }

    pub fn run_with_input<S: AsRef<str>>(&self, arguments: &[S], input: &str) -> Outcome {
        let mut child = self.command(arguments).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let output = std::thread::scope(|threads| {
            threads.spawn(move || stdin.write_all(input.as_bytes()));
            child.wait_with_output().unwrap()
        });
        output.into()
    }

    /// Runs a script that has the usual prefixes.
    pub fn evaluate(&self, script: &str, arguments: &[&str]) -> Outcome {
        self.run(&[&["-e", &format!("{PREFIXES}{script}")], arguments].concat())
    }
}

/// By Python's names, of which `utf-8-sig`, `utf-16` and `utf-32` write a byte-order mark.
pub fn encoded(text: &str, encoding: &str) -> Vec<u8> {
    let marked = format!("\u{FEFF}{text}");
    match encoding {
        "utf-8" => text.into(),
        "utf-8-sig" => marked.into(),
        "utf-16" => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        "utf-16-be" => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        "utf-32" => marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
        label => encoding_rs::Encoding::for_label(label.as_bytes()).unwrap().encode(text).0.into_owned(),
    }
}

pub fn gzip(content: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}

/// The quads of a text, with blank node labels that depend on nothing but the graph, and how many were written.
#[track_caller]
pub fn dataset(text: &str, format: RdfFormat) -> (Dataset, usize) {
    let quads: Vec<_> = RdfParser::from_format(format)
        .for_slice(text)
        .map(|quad| quad.unwrap_or_else(|error| panic!("{error} in {text}")))
        .collect();
    let mut dataset = Dataset::from_iter(&quads);
    dataset.canonicalize(CanonicalizationAlgorithm::Unstable);
    (dataset, quads.len())
}

/// A program to which the permissions of files apply, even if the tests run as root.
#[cfg(unix)]
pub fn without_privileges(program: &str) -> Command {
    if !is_root() {
        return Command::new(program);
    }
    let mut command = Command::new("setpriv");
    command.args(["--bounding-set=-dac_override,-chown,-fowner", program]);
    command
}

#[cfg(unix)]
pub fn is_root() -> bool {
    std::os::unix::fs::MetadataExt::uid(&tempfile::tempfile().unwrap().metadata().unwrap()) == 0
}
