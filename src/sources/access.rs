//! What a run may read.

use std::fmt;
use std::path::{Path, PathBuf};

use crate::error::{Code, Error, Result, error};

#[derive(Clone, Debug, Default)]
pub enum Access {
    #[default]
    Everything,
    /// No network, no environment variables, and no file outside this folder.
    Folder(PathBuf),
    /// Only the sources in memory, and the database that the run was given.
    Nothing,
}

impl Access {
    pub fn is_unlimited(&self) -> bool {
        matches!(self, Self::Everything)
    }

    /// The path to open for `path`. Within a folder, that is the one with its links followed, as it was checked.
    ///
    /// The refusal does not tell whether a file exists.
    pub fn file(&self, path: &Path, name: impl fmt::Display) -> Result<PathBuf> {
        let folder = match self {
            Self::Everything => return Ok(path.to_owned()),
            Self::Folder(folder) => folder,
            Self::Nothing => return Err(refusal(name, "this run may read only the inputs that it was given")),
        };
        let root = folder.canonicalize().map_err(|cause| {
            refusal(&name, format_args!("the sandbox {} cannot be opened: {cause}", folder.display()))
        })?;
        let inside = || {
            let path = std::path::absolute(path).ok()?;
            let existing = path.ancestors().find(|ancestor| ancestor.symlink_metadata().is_ok())?;
            let real = existing.canonicalize().ok().filter(|real| real.starts_with(&root))?;
            Some(if existing == path { real } else { path })
        };
        inside().ok_or_else(|| refusal(name, format_args!("it is outside the sandbox {}", folder.display())))
    }

    pub fn network(&self, name: impl fmt::Display) -> Result<()> {
        if self.is_unlimited() { Ok(()) } else { Err(refusal(name, "a run in a sandbox has no network")) }
    }

    pub fn standard_input(&self) -> Result<()> {
        if matches!(self, Self::Nothing) { self.file(Path::new("-"), "standard input").map(drop) } else { Ok(()) }
    }
}

fn refusal(name: impl fmt::Display, cause: impl fmt::Display) -> Error {
    error!(Code::FODC0002, "cannot read {name}: {cause}")
}
