//! Bearer tokens. The file holds only their hashes; a token has 256 random bits, so a plain SHA-256 suffices.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::config::{Permission, TomlError, read_toml};
use crate::files::Fingerprint;
use crate::store::write_private;
use crate::text::printable;

const PREFIX: &str = "reachd_";
/// 256 bits in base64.
const SECRET_DIGITS: usize = 43;

#[derive(Debug, thiserror::Error)]
pub enum TokenError {
    #[error("{}", without_secrets(&.0.to_string()))]
    Unreadable(TomlError),
    #[error("cannot write {}: {cause}", without_secrets(&printable(&.path.to_string_lossy())))]
    Unwritable { path: PathBuf, cause: io::Error },
    #[error("the system gives no random bytes: {0}")]
    NoRandomness(getrandom::Error),
}

/// The content of a token file.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tokens {
    /// By name.
    #[serde(default)]
    pub tokens: BTreeMap<String, Token>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Token {
    sha256: String,
    pub permissions: Vec<Permission>,
}

/// What the file has in place of a token.
pub fn hash(secret: &[u8]) -> String {
    hex::encode(Sha256::digest(secret))
}

/// An error may quote a token that was put where a path or a key belongs.
pub fn without_secrets(message: &str) -> String {
    let is_digit = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
    let mut clean = String::new();
    let mut rest = message;
    while let Some((before, after)) = rest.split_once(PREFIX) {
        clean.push_str(before);
        clean.push_str(PREFIX);
        rest = after;
        if after.bytes().take_while(is_digit).count() >= SECRET_DIGITS {
            clean.push('…');
            rest = &after[SECRET_DIGITS..];
        }
    }
    clean + rest
}

impl Tokens {
    pub fn read(path: &Path) -> Result<Self, TokenError> {
        read_toml(path).map_err(TokenError::Unreadable)
    }

    /// Reads the file, changes it and writes it back, while no other edit can. A file that is missing has no tokens.
    pub fn edit<T, E: From<TokenError>>(
        path: &Path,
        change: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        let unwritable = |cause| TokenError::Unwritable {
            path: path.into(),
            cause,
        };
        // Replacing a link would leave the old tokens in the file that it points to.
        let target = path.canonicalize().or_else(|_| std::path::absolute(path));
        let target = target.map_err(unwritable)?;
        // Each edit replaces the file, so the lock is on its folder.
        let folder = File::open(target.parent().unwrap_or(&target)).map_err(unwritable)?;
        folder.lock().map_err(unwritable)?;

        let mut tokens = if target.exists() {
            Self::read(path)?
        } else {
            Self::default()
        };
        let result = change(&mut tokens)?;
        let text = toml::to_string(&tokens).map_err(io::Error::other);
        let written = text.and_then(|text| write_private(&target, text.as_bytes()));
        written.map_err(unwritable)?;
        Ok(result)
    }

    /// Makes a token, in place of any of the same name, and gives its secret.
    pub fn create(
        &mut self,
        name: String,
        permissions: Vec<Permission>,
    ) -> Result<String, TokenError> {
        let mut random = [0; 32];
        getrandom::fill(&mut random).map_err(TokenError::NoRandomness)?;
        let secret = format!("{PREFIX}{}", URL_SAFE_NO_PAD.encode(random));
        let sha256 = hash(secret.as_bytes());
        self.tokens.insert(
            name,
            Token {
                sha256,
                permissions,
            },
        );
        Ok(secret)
    }

    /// Compares with every token, in time that depends on none of them.
    pub fn find(&self, hash: &str) -> Option<(&String, &Token)> {
        let mut found = None;
        for (name, token) in &self.tokens {
            if token.sha256.as_bytes().ct_eq(hash.as_bytes()).into() {
                found.get_or_insert((name, token));
            }
        }
        found
    }
}

/// The tokens as the file has them now.
pub struct TokenFile {
    path: PathBuf,
    last_read: Mutex<LastRead>,
}

struct LastRead {
    fingerprint: Option<Fingerprint>,
    /// The cause may pass while the file stays the same, as a lack of descriptors does.
    was_unreadable: bool,
    tokens: Arc<Tokens>,
}

impl TokenFile {
    pub fn open(path: &Path) -> Result<Self, TokenError> {
        let last_read = LastRead {
            fingerprint: Fingerprint::of(path),
            was_unreadable: false,
            tokens: Arc::new(Tokens::read(path)?),
        };
        Ok(Self {
            path: path.into(),
            last_read: Mutex::new(last_read),
        })
    }

    /// A file that is broken or gone admits nobody: it may have been meant to shut someone out.
    pub fn current(&self) -> Arc<Tokens> {
        let mut last_read = self.last_read.lock();
        let fingerprint = Fingerprint::of(&self.path);
        let has_changed = last_read.fingerprint != fingerprint;
        if has_changed || last_read.was_unreadable {
            let read = Tokens::read(&self.path);
            if has_changed && let Err(error) = &read {
                tracing::error!("no token is accepted: {error}");
            }
            *last_read = LastRead {
                fingerprint,
                was_unreadable: matches!(
                    read,
                    Err(TokenError::Unreadable(TomlError::Unreadable(_)))
                ),
                tokens: Arc::new(read.unwrap_or_default()),
            };
        }
        last_read.tokens.clone()
    }
}
