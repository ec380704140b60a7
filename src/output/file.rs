//! Standard output, or a file that gets its name only when it is complete.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use flate2::write::GzEncoder;
use tempfile::TempPath;

use crate::error::{Error, Result, code, error};

const BUFFER: usize = 256 * 1024;

pub struct Destination {
    writer: BufWriter<Encoder>,
    name: String,
    /// The file being written, which is deleted if this is dropped, and the name that it is to get.
    pending: Option<(TempPath, PathBuf)>,
}

enum Encoder {
    Stdout(io::Stdout),
    Plain(File),
    Gzip(GzEncoder<File>),
    Zstd(zstd::Encoder<'static, File>),
}

impl Destination {
    pub fn stdout() -> Self {
        Self {
            writer: BufWriter::with_capacity(BUFFER, Encoder::Stdout(io::stdout())),
            name: "the result".into(),
            pending: None,
        }
    }

    /// The extensions `.gz` and `.zst` ask for compression.
    pub fn file(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let open = || {
            let (file, pending) = open(path)?;
            let encoder = match path.extension().and_then(|extension| extension.to_str()) {
                Some("gz") => Encoder::Gzip(GzEncoder::new(file, flate2::Compression::default())),
                Some("zst") => Encoder::Zstd(zstd::Encoder::new(file, zstd::DEFAULT_COMPRESSION_LEVEL)?),
                Some("bz2" | "xz" | "zip" | "lz4" | "7z" | "br") => {
                    return Err(io::Error::other("only .gz and .zst can be written"));
                }
                _ => Encoder::Plain(file),
            };
            Ok((BufWriter::with_capacity(BUFFER, encoder), pending))
        };
        let (writer, pending) = open().map_err(|cause| unwritable(&name, cause))?;
        Ok(Self { writer, name, pending })
    }

    /// The file to delete if the process has to end without dropping this.
    pub fn temporary_path(&self) -> Option<PathBuf> {
        self.pending.as_ref().map(|(path, _)| path.to_path_buf())
    }

    pub fn commit(self) -> Result<()> {
        let commit = || {
            let file = match self.writer.into_inner()? {
                Encoder::Stdout(mut stdout) => return stdout.flush(),
                Encoder::Plain(file) => file,
                Encoder::Gzip(encoder) => encoder.finish()?,
                Encoder::Zstd(encoder) => encoder.finish()?,
            };
            let Some((temporary, target)) = self.pending else { return Ok(()) };
            drop(file);
            Ok(temporary.persist(target)?)
        };
        commit().map_err(|cause| unwritable(&self.name, cause))
    }
}

fn open(path: &Path) -> io::Result<(File, Option<(TempPath, PathBuf)>)> {
    let existing = fs::metadata(path).ok();
    // A device or a pipe cannot be replaced, nor a file that is known only as an open descriptor.
    if existing.as_ref().is_some_and(|existing| !existing.is_file() || path.starts_with("/dev") && path.is_symlink()) {
        return Ok((File::options().append(true).open(path)?, None));
    }
    // Through a symbolic link, it is the file that is replaced.
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut builder = tempfile::Builder::new();
    let (file, temporary) =
        builder.prefix(".xsparql-").suffix(".part").make_in(folder, |path| File::create_new(path))?.into_parts();
    if let Some(existing) = existing {
        file.set_permissions(existing.permissions())?;
    }
    Ok((file, Some((temporary, target))))
}

fn unwritable(name: &str, cause: io::Error) -> Error {
    error!(code::OUTPUT, "cannot write {name}: {cause}").with_payload(cause)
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

impl Encoder {
    fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::Stdout(writer) => writer,
            Self::Plain(writer) => writer,
            Self::Gzip(writer) => writer,
            Self::Zstd(writer) => writer,
        }
    }
}

impl Write for Encoder {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer().flush()
    }
}
