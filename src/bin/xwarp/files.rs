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

pub fn create_directory(path: &Path) -> Result {
    fs::create_dir_all(path).map_err(cannot_write(path))
}

/// Fails if [`write`] would, and leaves the path as it was.
pub fn check_writable(path: &Path) -> Result {
    match fs::File::create_new(path) {
        Ok(_) => fs::remove_file(path),
        // Opening a pipe and closing it again would end its reader.
        Err(_) if path.exists() && !path.is_file() && !path.is_dir() => Ok(()),
        Err(_) if path.exists() => OpenOptions::new().append(true).open(path).map(drop),
        Err(error) => Err(error),
    }
    .map_err(cannot_write(path))
}

/// Fails unless a new file can be made beside `path` and renamed to it, as for a snapshot.
pub fn check_replaceable(path: &Path) -> Result {
    check_writable(path)?;
    let directory = path.parent().filter(|parent| *parent != Path::new(""));
    if path.exists() && !path.is_file() {
        Err(io::Error::other("it is not a regular file"))
    } else {
        tempfile::tempfile_in(directory.unwrap_or(Path::new("."))).map(drop)
    }
    .map_err(cannot_write(path))
}
