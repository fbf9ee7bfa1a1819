//! A profile as bytes: one JSON object that begins with its format and version.

use super::Profile;
use serde::{Deserialize, Serialize};

const FORMAT: &str = "forkast-profile";
/// The version that is written, and the newest that is read.
pub const VERSION: u64 = 1;

/// Each message completes a sentence that begins with the name of the file.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ProfileError {
    #[error("is not a forkast profile")]
    Foreign,
    #[error("is truncated: it ends after {0} bytes; run `forkast profile` again")]
    Truncated(usize),
    #[error("has format version {0}, newer than version {VERSION} that this forkast reads")]
    Newer(u64),
    #[error("is damaged: {0}")]
    Damaged(String),
    #[error("is stale: {0}; run `forkast profile` again")]
    Stale(String),
    #[error("cannot be merged, as it is of another program or a stale version of it: {0}")]
    Mismatched(String),
}

#[derive(Serialize)]
struct Envelope<'a> {
    format: &'a str,
    version: u64,
    #[serde(flatten)]
    profile: &'a Profile,
}

/// What every version has.
#[derive(Deserialize)]
struct Header {
    format: String,
    version: u64,
}

impl Profile {
    pub fn to_bytes(&self) -> Vec<u8> {
        let envelope = Envelope { format: FORMAT, version: VERSION, profile: self };
        serde_json::to_vec(&envelope).expect("a profile has no map with keys that JSON lacks")
    }

    /// A profile that this gives is consistent: nothing that uses it can panic.
    pub fn from_bytes(bytes: &[u8]) -> Result<Profile, ProfileError> {
        let explain = |error: serde_json::Error| explain(bytes, &error);
        match serde_json::from_slice(bytes).map_err(explain)? {
            Header { format, .. } if format != FORMAT => Err(ProfileError::Foreign),
            Header { version, .. } if version > VERSION => Err(ProfileError::Newer(version)),
            Header { version: 0, .. } => Err(ProfileError::Damaged("there is no version 0".into())),
            Header { .. } => {
                let profile: Profile = serde_json::from_slice(bytes).map_err(explain)?;
                profile.validate().map(|()| profile)
            }
        }
    }
}

/// Tells a profile that was cut or damaged from a file that never was one.
fn explain(bytes: &[u8], error: &serde_json::Error) -> ProfileError {
    let opening = format!("{{\"format\":\"{FORMAT}\"");
    let visible = bytes.iter().filter(|byte| !byte.is_ascii_whitespace());
    let opens_right = visible.zip(opening.bytes()).all(|(&found, expected)| found == expected);
    // A cut inside a number or a character shows as bad syntax in the very last place.
    let at_end = error.is_syntax() && error.line() == 1 && error.column() >= bytes.len();
    match (opens_right, error.is_eof() || at_end) {
        (false, _) => ProfileError::Foreign,
        (true, true) => ProfileError::Truncated(bytes.len()),
        (true, false) => ProfileError::Damaged(error.to_string()),
    }
}
