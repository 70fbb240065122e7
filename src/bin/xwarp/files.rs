//! The files that the user asks for. Each is tried before the work that would fill it.

use std::fs::{self, OpenOptions};
use std::io;
use std::path::Path;

use crate::failure::{Failure, Result};

fn cannot_write(path: &Path) -> impl FnOnce(io::Error) -> Failure {
    move |error| Failure::Run(format!("cannot write {}: {error}", path.display()))
}

pub fn write(path: &Path, contents: &str) -> Result {
    fs::write(path, contents).map_err(cannot_write(path))
}

pub fn write_with(path: &Path, fill: impl FnOnce(fs::File) -> io::Result<()>) -> Result {
    fs::File::create(path)
        .and_then(fill)
        .map_err(cannot_write(path))
}

pub fn create_directory(path: &Path) -> Result {
    fs::create_dir_all(path).map_err(cannot_write(path))
}

/// Fails if [`write`] would, and leaves the path as it was.
pub fn check_writable(path: &Path) -> Result {
    try_writing(path).map_err(cannot_write(path))
}

fn try_writing(path: &Path) -> io::Result<()> {
    let existed = path.exists();
    // Opening a pipe and closing it again would end its reader.
    if existed && !path.is_file() && !path.is_dir() {
        return Ok(());
    }
    OpenOptions::new().append(true).create(true).open(path)?;
    if existed {
        return Ok(());
    }
    // If the path is a symbolic link, what has just been made is its target.
    fs::remove_file(fs::canonicalize(path)?)
}

/// Fails unless a new file can be made beside `path`, or beside the file that it links to, and be
/// renamed to that, as for a snapshot.
pub fn check_replaceable(path: &Path) -> Result {
    let try_replacing = || {
        try_writing(path)?;
        if path.is_file() {
            let mut folder = fs::canonicalize(path)?;
            folder.pop();
            tempfile::tempfile_in(folder).map(drop)
        } else if path.exists() {
            Err(io::Error::other("it is not a regular file"))
        } else {
            Ok(())
        }
    };
    try_replacing().map_err(cannot_write(path))
}
