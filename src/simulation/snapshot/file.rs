//! The envelope of a snapshot, and its atomic replacement.
//!
//! | Bytes | Holds, little-endian |
//! |---|---|
//! | 8 | [`MAGIC`] |
//! | 4 | the format version |
//! | 8 | the length of the body |
//! | 4 | the CRC-32 of the body |
//! | the rest | the body |

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::problem::{SnapshotProblem, ensure};

const MAGIC: [u8; 8] = *b"XWARPSIM";
pub(super) const VERSION: u32 = 1;
const HEADER_BYTES: usize = 24;

/// A snapshot that is being written. Dropping it leaves no trace.
pub(super) struct Draft {
    target: PathBuf,
    file: BufWriter<NamedTempFile>,
    length: u64,
    checksum: crc32fast::Hasher,
}

impl Draft {
    /// Starts a temporary file beside `path`, or beside the file that it links to.
    pub(super) fn new(path: &Path) -> io::Result<Self> {
        let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let previous = fs::metadata(&target).ok();
        // A rename would put a plain file in the place of a device or a pipe.
        if previous.as_ref().is_some_and(|found| !found.is_file()) {
            let complaint = "it exists, and is not a regular file";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, complaint));
        }
        // Unlike `tempfile_in`, this gives the permissions of any other new file.
        let file = tempfile::Builder::new()
            .prefix(".xwarp-")
            .make_in(folder(&target), |path| File::create_new(path))?;
        if let Some(previous) = previous {
            // Some file systems have no permissions to set.
            let _ = file.as_file().set_permissions(previous.permissions());
        }
        let mut file = BufWriter::with_capacity(1 << 16, file);
        file.write_all(&[0; HEADER_BYTES])?;
        Ok(Self {
            target,
            file,
            length: 0,
            checksum: crc32fast::Hasher::new(),
        })
    }

    /// Adds to the body.
    pub(super) fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.length += bytes.len() as u64;
        self.checksum.update(bytes);
        self.file.write_all(bytes)
    }

    /// Fills in the header, waits for the disk, and takes the target's place.
    pub(super) fn commit(self) -> io::Result<()> {
        let mut file = self.file.into_inner()?;
        let header = [
            &MAGIC[..],
            &VERSION.to_le_bytes(),
            &self.length.to_le_bytes(),
            &self.checksum.finalize().to_le_bytes(),
        ];
        file.rewind()?;
        file.write_all(&header.concat())?;
        file.as_file().sync_all()?;
        file.persist(&self.target)?;
        // Not every system can sync a folder. A crash then leaves one whole snapshot or the other.
        let _ = File::open(folder(&self.target)).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

fn folder(file: &Path) -> &Path {
    file.parent().unwrap_or(file)
}

/// The body of the snapshot at `path`, once its length and checksum have been verified.
pub(super) fn read_body(path: &Path) -> Result<Vec<u8>, SnapshotProblem> {
    let mut file = File::open(path).map_err(SnapshotProblem::io)?;
    let magic = read_up_to(&mut file, MAGIC.len() as u64)?;
    if magic.is_empty() || !MAGIC.starts_with(&magic) {
        return Err(SnapshotProblem::NotASnapshot);
    }
    match u32::from_le_bytes(read_field(&mut file)?) {
        found if found > VERSION => return Err(SnapshotProblem::NewerVersion { found }),
        found => ensure(found > 0, "there is no format version 0")?,
    }
    let length = u64::from_le_bytes(read_field(&mut file)?);
    let checksum = u32::from_le_bytes(read_field(&mut file)?);
    let body = read_up_to(&mut file, length.saturating_add(1))?;
    ensure(
        body.len() as u64 == length,
        "its length is not the one in its header",
    )?;
    ensure(crc32fast::hash(&body) == checksum, "its checksum is wrong")?;
    Ok(body)
}

/// Allocates for what the file holds, however high `limit` is.
fn read_up_to(file: &mut File, limit: u64) -> Result<Vec<u8>, SnapshotProblem> {
    let size = file.metadata().map_or(0, |found| found.len());
    let mut bytes = Vec::new();
    bytes
        .try_reserve_exact(size.min(limit) as usize)
        .map_err(SnapshotProblem::io)?;
    file.take(limit)
        .read_to_end(&mut bytes)
        .map_err(SnapshotProblem::io)?;
    Ok(bytes)
}

fn read_field<const N: usize>(file: &mut File) -> Result<[u8; N], SnapshotProblem> {
    read_up_to(file, N as u64)?
        .try_into()
        .map_err(|_| SnapshotProblem::Damaged("it ends within its header".to_owned()))
}
