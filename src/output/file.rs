//! Standard output, or a file that gets its name only when it is complete.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use flate2::write::GzEncoder;

use super::unfinished::Unfinished;
use crate::error::{Code, Error, Result, error};

/// A write of at least this size goes to the file without being copied first.
const BUFFER: usize = 64 * 1024;

pub struct Destination {
    writer: BufWriter<Encoder>,
    name: String,
}

enum Encoder {
    Plain(Target),
    Gzip(GzEncoder<Target>),
    Zstd(zstd::Encoder<'static, Target>),
}

enum Target {
    Stdout(io::Stdout),
    /// A device or a pipe, which cannot be replaced.
    InPlace(File),
    Replacement(Unfinished),
}

impl Destination {
    pub fn stdout() -> Self {
        Self::new(Encoder::Plain(Target::Stdout(io::stdout())), "the result".into())
    }

    /// The extensions `.gz` and `.zst` ask for compression.
    pub fn file(path: &Path) -> Result<Self> {
        let open = || {
            Ok(
                match path.extension().and_then(|extension| extension.to_str()).map(str::to_ascii_lowercase).as_deref()
                {
                    Some("gz") => Encoder::Gzip(GzEncoder::new(Target::open(path)?, flate2::Compression::default())),
                    Some("zst") => {
                        let mut encoder = zstd::Encoder::new(Target::open(path)?, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                        encoder.include_checksum(true)?;
                        Encoder::Zstd(encoder)
                    }
                    Some("bz2" | "xz" | "zip" | "lz4" | "7z" | "br") => {
                        return Err(io::Error::other("only .gz and .zst can be written"));
                    }
                    _ => Encoder::Plain(Target::open(path)?),
                },
            )
        };
        let name = path.display().to_string();
        Ok(Self::new(open().map_err(|cause| unwritable(&name, cause))?, name))
    }

    fn new(encoder: Encoder, name: String) -> Self {
        Self { writer: BufWriter::with_capacity(BUFFER, encoder), name }
    }

    pub fn commit(self) -> Result<()> {
        Self::commit_all([self])
    }

    /// No file gets its name until all are complete.
    pub fn commit_all(destinations: impl IntoIterator<Item = Self>) -> Result<()> {
        let mut complete = Vec::new();
        for Self { writer, name } in destinations {
            complete.extend(finish(writer).map_err(|cause| unwritable(&name, cause))?.map(|file| (file, name)));
        }
        complete.into_iter().try_for_each(|(file, name)| file.put_in_place().map_err(|cause| unwritable(&name, cause)))
    }
}

/// Gives the file, if it is one that still needs its name.
fn finish(writer: BufWriter<Encoder>) -> io::Result<Option<Unfinished>> {
    let target = match writer.into_inner()? {
        Encoder::Plain(target) => target,
        Encoder::Gzip(encoder) => encoder.finish()?,
        Encoder::Zstd(encoder) => encoder.finish()?,
    };
    match target {
        Target::Replacement(mut file) => file.sync().map(|()| Some(file)),
        mut other => other.flush().map(|()| None),
    }
}

impl Target {
    fn open(path: &Path) -> io::Result<Self> {
        if path == Path::new("-") || path == Path::new("/dev/stdout") {
            return Ok(Self::Stdout(io::stdout()));
        }
        if fs::metadata(path).is_ok_and(|existing| !existing.is_file() || links_from(path).any(is_descriptor)) {
            return File::options().append(true).open(path).map(Self::InPlace);
        }
        Unfinished::create(end_of_links(path)?).map(Self::Replacement)
    }
}

/// Through a symbolic link, it is the file that is replaced, or made if it is not there yet.
fn end_of_links(path: &Path) -> io::Result<PathBuf> {
    let end = links_from(path).find(|path| !path.is_symlink());
    end.ok_or_else(|| io::Error::other("its symbolic links go round in a circle"))
}

/// The path, and each that it leads to as a symbolic link.
fn links_from(path: &Path) -> impl Iterator<Item = PathBuf> {
    const MOST_LINKS: usize = 40;
    let follow = |link: &PathBuf| Some(link.parent()?.join(link.read_link().ok()?));
    std::iter::successors(Some(path.to_owned()), follow).take(MOST_LINKS)
}

/// Whether the path stands for an open file, as `/dev/fd/3` does. Others under `/dev`, such as in `/dev/shm`, do not.
fn is_descriptor(path: PathBuf) -> bool {
    let folder = path.parent().and_then(|folder| folder.canonicalize().ok());
    folder.is_some_and(|folder| folder == Path::new("/dev/fd") || folder.starts_with("/proc") && folder.ends_with("fd"))
}

fn unwritable(name: &str, cause: io::Error) -> Error {
    error!(Code::Output, "cannot write {name}: {cause}").with_payload(cause)
}

impl Write for Destination {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.writer.write_all(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

/// Passes writes on to whichever variant it is.
macro_rules! write_through {
    ($name:ident: $($variant:ident),+) => {
        impl Write for $name {
            fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
                match self {
                    $(Self::$variant(writer) => writer.write(bytes),)+
                }
            }

            fn flush(&mut self) -> io::Result<()> {
                match self {
                    $(Self::$variant(writer) => writer.flush(),)+
                }
            }
        }
    };
}

write_through!(Encoder: Plain, Gzip, Zstd);
write_through!(Target: Stdout, InPlace, Replacement);
