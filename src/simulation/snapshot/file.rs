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
use std::io::{self, BufWriter, Cursor, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::problem::{SnapshotProblem, ensure};
use super::stream::{CHUNK, Chunks};

const MAGIC: [u8; 8] = *b"XWARPSIM";
pub(super) const VERSION: u32 = 2;
const HEADER_BYTES: usize = 24;
/// As many symbolic links as Linux follows.
const MOST_LINKS: usize = 40;

/// A snapshot that is being written. Dropping it leaves no trace.
pub(in crate::simulation) struct Draft {
    target: PathBuf,
    file: BufWriter<NamedTempFile>,
    length: u64,
    checksum: crc32fast::Hasher,
}

impl Draft {
    /// Starts a temporary file beside `path`, or beside the file that it links to.
    pub(in crate::simulation) fn new(path: &Path) -> Result<Self, SnapshotProblem> {
        Self::beside(path).map_err(SnapshotProblem::io)
    }

    fn beside(path: &Path) -> io::Result<Self> {
        let target = follow_links(path)?;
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
    pub(in crate::simulation) fn append(&mut self, bytes: &[u8]) -> Result<(), SnapshotProblem> {
        self.length += bytes.len() as u64;
        self.checksum.update(bytes);
        self.file.write_all(bytes).map_err(SnapshotProblem::io)
    }

    /// Fills in the header, waits for the disk, and takes the target's place.
    pub(in crate::simulation) fn commit(self) -> Result<(), SnapshotProblem> {
        self.replace_target().map_err(SnapshotProblem::io)
    }

    fn replace_target(self) -> io::Result<()> {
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

/// The file that a plain write to `path` would reach, which need not exist.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..=MOST_LINKS {
        match fs::read_link(&path) {
            Ok(target) => path = folder(&path).join(target),
            Err(_) => return Ok(path),
        }
    }
    let complaint = "it leads through too many symbolic links";
    Err(io::Error::new(io::ErrorKind::InvalidInput, complaint))
}

fn folder(file: &Path) -> &Path {
    file.parent().unwrap_or(file)
}

/// The body of a snapshot, whose length and checksum have been verified.
pub(in crate::simulation) struct Body {
    pub(in crate::simulation) header: Header,
    pub(in crate::simulation) chunks: Chunks<'static>,
}

/// What a reader of the body has to know.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub(in crate::simulation) struct Header {
    pub(super) version: u32,
    pub(super) length: u64,
}

impl Body {
    pub(in crate::simulation) fn open(path: &Path) -> Result<Self, SnapshotProblem> {
        let mut file = File::open(path).map_err(SnapshotProblem::io)?;
        let (header, checksum) = read_header(&mut file)?;
        // No damaged byte may reach the model's own code, so the body is read twice. That of a pipe
        // has to be kept in between.
        let mut body: Box<dyn Rereadable> = match file.metadata() {
            Ok(found) if found.is_file() => Box::new(file),
            _ => Box::new(Cursor::new(read_up_to(
                &mut file,
                header.length.saturating_add(1),
            )?)),
        };
        let start = body.stream_position().map_err(SnapshotProblem::io)?;
        let (mut length, mut hasher) = (0, crc32fast::Hasher::new());
        while let chunk @ [_, ..] = &read_up_to(&mut body, CHUNK as u64)?[..] {
            length += chunk.len() as u64;
            hasher.update(chunk);
        }
        ensure(
            length == header.length,
            "its length is not the one in its header",
        )?;
        ensure(hasher.finalize() == checksum, "its checksum is wrong")?;
        body.seek(SeekFrom::Start(start))
            .map_err(SnapshotProblem::io)?;
        let chunks = Box::new(move |chunk: &mut Vec<u8>| {
            let read = (&mut body).take(CHUNK as u64).read_to_end(chunk);
            read.map(drop).map_err(SnapshotProblem::io)
        });
        Ok(Self { header, chunks })
    }
}

trait Rereadable: Read + Seek {}

impl<T: Read + Seek> Rereadable for T {}

/// Returns the checksum too.
fn read_header(file: &mut File) -> Result<(Header, u32), SnapshotProblem> {
    let magic = read_up_to(file, MAGIC.len() as u64)?;
    if magic.is_empty() || !MAGIC.starts_with(&magic) {
        return Err(SnapshotProblem::NotASnapshot);
    }
    let version = u32::from_le_bytes(read_field(file)?);
    if version > VERSION {
        return Err(SnapshotProblem::NewerVersion { found: version });
    }
    ensure(version > 0, "there is no format version 0")?;
    let length = u64::from_le_bytes(read_field(file)?);
    Ok((
        Header { version, length },
        u32::from_le_bytes(read_field(file)?),
    ))
}

/// Allocates for what the file holds, however high `limit` is.
fn read_up_to(file: &mut dyn Read, limit: u64) -> Result<Vec<u8>, SnapshotProblem> {
    let mut bytes = Vec::with_capacity(limit.min(CHUNK as u64) as usize);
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
