//! The folder of samples, as it was when the program was built.

use std::io::Write;

use include_dir::{Dir, DirEntry, File, include_dir};

use crate::error::{Code, Result, error};
use crate::sources::database::Database;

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
    SAMPLES.get_file(path).filter(|_| path.ends_with(".db")).map(File::contents)
}

/// SQLite keeps the file open, so it can be deleted at once.
pub fn open_database(content: &[u8]) -> Result<Database> {
    let file = tempfile::NamedTempFile::new().and_then(|mut file| file.write_all(content).map(|()| file));
    let file = file.map_err(|cause| error!(Code::Database, "cannot copy the sample database: {cause}"))?;
    Database::open(&file.path().to_string_lossy())
}
