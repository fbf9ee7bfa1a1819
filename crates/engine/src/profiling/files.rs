//! Reading profiles, and writing files atomically.

use crate::Error;
use forkast_ir::Module;
use forkast_profiler::Profile;
use forkast_profiler::profile::ProfileError;
use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

pub(super) fn about(path: &Path) -> impl Fn(ProfileError) -> Error {
    move |error| Error::message(format!("{} {error}", path.display()))
}

pub fn load_profile(path: &Path) -> Result<Profile, Error> {
    let unreadable = |error| Error::message(format!("cannot read {}: {error}", path.display()));
    Profile::from_bytes(&fs::read(path).map_err(unreadable)?).map_err(about(path))
}

/// Fails if the profile is stale, or of another program.
pub fn load_profile_of(module: &Module, path: &Path) -> Result<Profile, Error> {
    let profile = load_profile(path)?;
    profile.check_against(module).map_err(about(path))?;
    Ok(profile)
}

/// Adds up profiles of one program.
pub fn load_profiles(first: &Path, others: &[PathBuf]) -> Result<Profile, Error> {
    let add = |sum: Profile, path: &PathBuf| sum.merge(&load_profile(path)?).map_err(about(path));
    others.iter().try_fold(load_profile(first)?, add)
}

/// A file to be written. Whatever happens, it is either whole or as it was.
pub struct Output {
    path: PathBuf,
}

impl Output {
    /// Fails now, before any work is done, if the file cannot be written or is one of the inputs.
    pub fn new(path: &Path, inputs: &[PathBuf]) -> Result<Output, Error> {
        let identity = |path: &Path| fs::metadata(path).ok().map(|it| (it.dev(), it.ino()));
        let output = Output { path: path.into() };
        if path.is_file() && inputs.iter().any(|input| identity(input) == identity(path)) {
            return Err(output.failure(io::Error::other("it is also an input")));
        }
        if path.is_dir() {
            return Err(output.failure(io::ErrorKind::IsADirectory.into()));
        }
        if !output.is_device() {
            output.draft().map_err(|error| output.failure(error))?;
        }
        Ok(output)
    }

    pub fn write(
        &self,
        contents: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), Error> {
        let fill = |file: &File| {
            let mut buffered = BufWriter::new(file);
            contents(&mut buffered).and_then(|()| buffered.flush())
        };
        let written = if self.is_device() {
            File::create(&self.path).and_then(|file| fill(&file))
        } else {
            self.draft().and_then(|(draft, target)| {
                fill(draft.as_file())?;
                draft.persist(target).map(drop).map_err(|failure| failure.error)
            })
        };
        written.map_err(|error| self.failure(error))
    }

    /// Such as `/dev/null` or a pipe, which must not be replaced.
    fn is_device(&self) -> bool {
        self.path.exists() && !self.path.is_file()
    }

    /// An empty file, and the path to rename it to: that of the target of a symbolic link.
    fn draft(&self) -> io::Result<(NamedTempFile, PathBuf)> {
        let target = fs::canonicalize(&self.path).or_else(|_| std::path::absolute(&self.path))?;
        let permissions =
            fs::metadata(&target).map_or(Permissions::from_mode(0o666), |it| it.permissions());
        let directory = target.parent().unwrap_or(&target);
        fs::metadata(directory)?;
        let mut builder = tempfile::Builder::new();
        let draft = builder.prefix(".forkast-").permissions(permissions);
        // The library's own message would name the draft.
        let draft = draft.tempfile_in(directory).map_err(|it| it.kind())?;
        Ok((draft, target))
    }

    fn failure(&self, error: io::Error) -> Error {
        Error::message(format!("cannot write {}: {error}", self.path.display()))
    }
}
