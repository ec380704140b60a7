//! The folder of samples, as it was when the program was built.

use std::io::Write;

use include_dir::{Dir, DirEntry, File, include_dir};
use tempfile::NamedTempFile;

use crate::error::{Code, Result, error};

static SAMPLES: Dir<'static> = include_dir!("$CARGO_MANIFEST_DIR/samples");

pub fn files() -> Vec<&'static File<'static>> {
    fn within(folder: &'static Dir<'static>) -> Vec<&'static File<'static>> {
        let files = folder.entries().iter().flat_map(|entry| match entry {
            DirEntry::Dir(folder) => within(folder),
            DirEntry::File(file) => vec![file],
        });
        files.collect()
    }
    within(&SAMPLES)
}

pub fn database(path: &str) -> Option<&'static [u8]> {
    if path.ends_with(".db") { SAMPLES.get_file(path).map(File::contents) } else { None }
}

/// The samples that a script names and that the playground cannot send along, because they are no text.
pub fn binary_files_in(script: &[u8]) -> impl Iterator<Item = (&'static str, &'static [u8])> {
    let binary = files().into_iter().filter(|file| file.contents_utf8().is_none());
    let named = binary.filter_map(|file| Some((file.path().to_str()?, file.contents())));
    named.filter(move |(path, _)| memchr::memmem::find(script, path.as_bytes()).is_some())
}

/// SQLite reads only files. It keeps a file open, so the copy can be deleted as soon as it has been opened.
pub fn copy_database(content: &[u8]) -> Result<NamedTempFile> {
    let file = NamedTempFile::new().and_then(|mut file| file.write_all(content).map(|()| file));
    file.map_err(|cause| error!(Code::Database, "cannot copy the sample database: {cause}"))
}
