//! A file that has a temporary name until it is complete and on the disk.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

/// After each so many bytes, the disk is asked to catch up while the run goes on. The last wait is then short.
const WRITE_BACK_AFTER: usize = 8 << 20;

/// The temporary names in use in this process.
static IN_USE: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn in_use() -> MutexGuard<'static, Vec<PathBuf>> {
    IN_USE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Deletes every unfinished file for a process that is about to end. While the result lives, none is made or renamed.
#[must_use]
pub fn remove_unfinished_files() -> impl Sized {
    let mut paths = in_use();
    paths.drain(..).for_each(|path| drop(fs::remove_file(path)));
    paths
}

/// It is deleted if it is dropped.
pub struct Unfinished {
    file: File,
    path: PathBuf,
    target: PathBuf,
    /// Whether it has to be copied over the target, because a rename is not allowed or would change the owner.
    is_copied: bool,
    unsynced: usize,
    write_back: Option<(SyncSender<()>, JoinHandle<io::Result<()>>)>,
}

impl Unfinished {
    /// Starts a file that is to replace `target`.
    pub fn create(target: PathBuf) -> io::Result<Self> {
        let existing = fs::metadata(&target).ok();
        let is_writable = || File::options().write(true).open(&target).is_ok();
        let mut paths = in_use();
        let mut builder = tempfile::Builder::new();
        builder.prefix(".xsparql-").suffix(".part");
        let (made, is_elsewhere) = match builder.make_in(folder_of(&target), |path| File::create_new(path)) {
            // A file that is mounted into a container often lies in a folder that cannot be written.
            Err(_) if existing.is_some() && is_writable() => (builder.tempfile()?, true),
            made => (made?, false),
        };
        let (file, path) = made.keep()?;
        paths.push(path.clone());
        drop(paths);
        let would_lose_owner =
            existing.as_ref().is_some_and(|existing| !is_elsewhere && take_owner(&file, existing).is_err());
        let is_copied = is_elsewhere || would_lose_owner && is_writable();
        let unfinished = Self { file, path, target, is_copied, unsynced: 0, write_back: None };
        if let Some(existing) = existing.filter(|_| !is_elsewhere) {
            unfinished.file.set_permissions(existing.permissions())?;
        }
        Ok(unfinished)
    }

    /// Waits until all of it is on the disk.
    pub fn sync(&mut self) -> io::Result<()> {
        if let Some((requests, thread)) = self.write_back.take() {
            drop(requests);
            // A failure is reported only once, and that thread may have been the one to see it.
            thread.join().map_err(|_| io::Error::other("the file could not be synced"))??;
        }
        self.file.sync_all()
    }

    pub fn put_in_place(mut self) -> io::Result<()> {
        let mut paths = in_use();
        let renamed = if self.is_copied { None } else { Some(fs::rename(&self.path, &self.target)) };
        // A mount point cannot be renamed over.
        let is_mounted =
            |cause: &io::Error| matches!(cause.kind(), ErrorKind::ResourceBusy | ErrorKind::CrossesDevices);
        match renamed {
            Some(outcome) if !outcome.as_ref().is_err_and(is_mounted) => outcome?,
            _ => {
                let mut target = File::options().write(true).open(&self.target)?;
                // From here on the old content is gone, so the new must outlive a failure.
                paths.retain(|path| *path != self.path);
                self.copy_to(&mut target).map_err(|cause| {
                    io::Error::other(format!("{cause}; the whole result is in {}", self.path.display()))
                })?;
                fs::remove_file(&self.path)?;
            }
        }
        paths.retain(|path| *path != self.path);
        drop(paths);
        // Some file systems cannot sync a folder, and the result is in place either way.
        let _ = File::open(folder_of(&self.target)).and_then(|folder| folder.sync_all());
        Ok(())
    }

    fn copy_to(&mut self, target: &mut File) -> io::Result<()> {
        self.file.rewind()?;
        let length = io::copy(&mut self.file, target)?;
        target.set_len(length)?;
        target.sync_all()
    }

    fn start_write_back(&mut self) -> io::Result<()> {
        if self.write_back.is_none() {
            let (file, (requests, requested)) = (self.file.try_clone()?, sync_channel(1));
            let thread = thread::Builder::new().spawn(move || requested.iter().try_for_each(|()| file.sync_data()))?;
            self.write_back = Some((requests, thread));
        }
        // A request that is still waiting will cover these bytes too.
        if let Some((requests, _)) = &self.write_back {
            let _ = requests.try_send(());
        }
        Ok(())
    }
}

/// Only root may give a file away, but anyone may give it to a group of theirs.
#[cfg(unix)]
fn take_owner(file: &File, model: &Metadata) -> io::Result<()> {
    use std::os::unix::fs::{MetadataExt, fchown};
    let own = file.metadata()?;
    let group = if own.gid() == model.gid() { Ok(()) } else { fchown(file, None, Some(model.gid())) };
    if own.uid() == model.uid() { group } else { fchown(file, Some(model.uid()), None).and(group) }
}

#[cfg(not(unix))]
fn take_owner(_: &File, _: &Metadata) -> io::Result<()> {
    Ok(())
}

fn folder_of(file: &Path) -> &Path {
    file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

impl Write for Unfinished {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.unsynced >= WRITE_BACK_AFTER {
            self.unsynced = 0;
            // Without it, the last wait is only longer.
            let _ = self.start_write_back();
        }
        self.file.write(bytes).inspect(|count| self.unsynced += count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        in_use().extract_if(.., |path| *path == self.path).for_each(|path| drop(fs::remove_file(path)));
    }
}
