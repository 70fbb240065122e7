//! `--timeline`.

use std::path::{Path, PathBuf};

use xwarp::{Config, Timeline};

use crate::failure::Result;
use crate::files;

/// The timeline of this process and its file, if one was asked for.
pub struct Trace(Option<(Timeline, PathBuf)>);

impl Trace {
    /// Tries the path. Where rank 0 writes `run.json`, rank 1 writes `run.1.json`.
    pub fn new(path: Option<&Path>, rank: usize) -> Result<Self> {
        let Some(path) = path else {
            return Ok(Self(None));
        };
        let mut own = path.to_owned();
        if rank > 0 {
            let mut name = path.file_stem().unwrap_or_default().to_owned();
            name.push(format!(".{rank}"));
            if let Some(extension) = path.extension() {
                name.extend([".".as_ref(), extension]);
            }
            own.set_file_name(name);
        }
        files::check_writable(&own)?;
        Ok(Self(Some((Timeline::new(), own))))
    }

    pub fn record(&self, config: Config) -> Config {
        match &self.0 {
            Some((timeline, _)) => config.timeline(timeline),
            None => config,
        }
    }

    pub fn write(&self) -> Result {
        self.0.as_ref().map_or(Ok(()), |(timeline, path)| {
            files::write_with(path, |file| timeline.write(file))
        })
    }
}
