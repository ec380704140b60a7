//! The index of a tar archive. The format has none, so every header is visited.

use std::io::{self, Read};

use tar::EntryType;

use super::{Entries, Entry, Kind, is_tar};
use crate::error::Error;
use crate::run::RunState;
use crate::sources::stored::Stored;

const BLOCK: u64 = 512;

/// Indexes an archive that is not compressed, without reading the content of its members.
pub fn entries_in_place(stored: &Stored, name: &str, run: &RunState) -> io::Result<Entries> {
    check_start(&stored.read_at(0, BLOCK)?)?;
    let mut archive = archive(stored.open_at(0)?);
    let entries = entries(archive.entries_with_seek()?, run)?;
    check_end(&entries, stored.size()?, name, run).map(|()| entries)
}

/// Archives that were joined end to end have blocks of zeros between them, and are read to the last.
pub fn archive<R: Read>(reader: R) -> tar::Archive<R> {
    let mut archive = tar::Archive::new(reader);
    archive.set_ignore_zeros(true);
    archive
}

/// The oldest kind of header has no mark, and is known by its checksum. An empty archive is all zeros.
pub fn check_start(head: &[u8]) -> io::Result<()> {
    let is_header = || {
        let mut header = tar::Header::from_byte_slice(head).clone();
        let stated = header.cksum().ok();
        header.set_cksum();
        stated == header.cksum().ok() || head.iter().all(|&byte| byte == 0)
    };
    if is_tar(head) || (head.len() as u64 == BLOCK && is_header()) {
        Ok(())
    } else {
        Err(io::Error::other("it is not a folder, nor a zip or tar archive"))
    }
}

pub fn entries<R: Read>(headers: tar::Entries<'_, R>, run: &RunState) -> io::Result<Entries> {
    let mut entries = Vec::new();
    for header in headers {
        run.cancellation.check().map_err(io::Error::other)?;
        let mut header = header.map_err(damaged)?;
        if let Some(kind) = kind_of(&mut header).map_err(damaged)? {
            let is_file = kind == Kind::File;
            let (position, size) = (header.raw_file_position(), if is_file { header.size() } else { 0 });
            let name = String::from_utf8_lossy(&header.path_bytes()).into_owned();
            entries.push((name, Entry { kind, position, size, ..Entry::default() }));
        }
    }
    Ok(entries)
}

/// Nothing for a header that describes the archive itself.
fn kind_of<R: Read>(header: &mut tar::Entry<'_, R>) -> io::Result<Option<Kind>> {
    const SPARSE: Kind = Kind::Other("a sparse file, which is not supported");
    Ok(Some(match header.header().entry_type() {
        EntryType::Regular | EntryType::Continuous if header.path_bytes().ends_with(b"/") => Kind::Folder,
        EntryType::Regular | EntryType::Continuous => {
            let mut extensions = header.pax_extensions()?.into_iter().flatten().flatten();
            if extensions.any(|extension| extension.key_bytes().starts_with(b"GNU.sparse.")) {
                SPARSE
            } else {
                Kind::File
            }
        }
        EntryType::Directory => Kind::Folder,
        EntryType::Link | EntryType::Symlink => Kind::Other("a link, and links in archives are not followed"),
        EntryType::GNUSparse => SPARSE,
        EntryType::XGlobalHeader => return Ok(None),
        _ => Kind::Other("not a regular file"),
    }))
}

fn damaged(cause: io::Error) -> io::Error {
    if cause.get_ref().is_some_and(|inner| inner.is::<Error>()) {
        return cause;
    }
    // The crate's messages quote the damaged bytes.
    let cause: String = cause.to_string().chars().take_while(|c| c.is_ascii_graphic() || *c == ' ').take(80).collect();
    io::Error::other(format!("the tar archive is damaged or truncated: {cause}"))
}

/// An archive that is cut between two members lacks only the zeros at its end. Some writers leave those out too.
pub fn check_end(entries: &Entries, length: u64, name: &str, run: &RunState) -> io::Result<()> {
    let end = entries.last().map_or(0, |(_, last)| last.position.saturating_add(last.size));
    if end > length {
        return Err(io::Error::other("the tar archive is truncated"));
    }
    if end.next_multiple_of(BLOCK) + BLOCK > length {
        run.warnings.add(format!("{name} lacks the end mark of a tar archive, and may have lost its last members"));
    }
    Ok(())
}
