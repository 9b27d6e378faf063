//! Bearer tokens. The file holds only their hashes; a token has 256 random bits, so a plain SHA-256 suffices.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use base64::Engine;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::config::Permission;
use crate::config::read_toml;
use crate::files::Fingerprint;

const PREFIX: &str = "reachd_";
/// 256 bits in base64.
const SECRET_DIGITS: usize = 43;

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tokens {
    #[serde(default)]
    pub tokens: BTreeMap<String, Token>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Token {
    sha256: String,
    pub permissions: Vec<Permission>,
}

pub fn hash(secret: &[u8]) -> String {
    hex::encode(Sha256::digest(secret))
}

/// An error may quote a token that was put where a path or a key belongs.
pub fn without_secrets(message: &str) -> String {
    let is_digit = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
    let (mut clean, mut rest) = (String::new(), message);
    while let Some((before, after)) = rest.split_once(PREFIX) {
        let is_secret = after.bytes().take_while(is_digit).count() >= SECRET_DIGITS;
        clean.extend([before, PREFIX, if is_secret { "…" } else { "" }]);
        rest = if is_secret {
            &after[SECRET_DIGITS..]
        } else {
            after
        };
    }
    clean + rest
}

impl Tokens {
    pub fn read(path: &Path) -> Result<Self, String> {
        read_toml(path).map_err(|error| without_secrets(&error.to_string()))
    }

    pub fn write(&self, path: &Path) -> Result<(), String> {
        let text = toml::to_string(self).map_err(|error| error.to_string())?;
        crate::store::write_private(path, text.as_bytes())
            .map_err(|error| format!("cannot write {}: {error}", path.display()))
    }

    /// Makes a token, in place of any of the same name, and gives its secret.
    pub fn create(&mut self, name: String, permissions: Vec<Permission>) -> Result<String, String> {
        let mut random = [0; 32];
        getrandom::fill(&mut random)
            .map_err(|error| format!("the system gives no random bytes: {error}"))?;
        let secret = format!(
            "{PREFIX}{}",
            base64::engine::general_purpose::URL_SAFE_NO_PAD.encode(random)
        );
        self.tokens.insert(
            name,
            Token {
                sha256: hash(secret.as_bytes()),
                permissions,
            },
        );
        Ok(secret)
    }

    /// Compares with every token, in time that depends on none of them.
    pub fn find(&self, hash: &str) -> Option<(&String, &Token)> {
        let matching = self
            .tokens
            .iter()
            .filter(|(_, token)| token.sha256.as_bytes().ct_eq(hash.as_bytes()).into());
        matching.fold(None, |first, found| first.or(Some(found)))
    }
}

/// The tokens as the file has them now.
pub struct TokenFile {
    path: PathBuf,
    read: Mutex<(Option<Fingerprint>, Arc<Tokens>)>,
}

impl TokenFile {
    pub fn open(path: &Path) -> Result<Self, String> {
        let fingerprint = Fingerprint::of(path);
        let tokens = Tokens::read(path)
            .map_err(|error| format!("{error}; `reachd token create` makes the file"))?;
        Ok(Self {
            path: path.into(),
            read: Mutex::new((fingerprint, Arc::new(tokens))),
        })
    }

    /// A file that is broken or gone admits nobody: it may have been meant to shut someone out.
    pub fn current(&self) -> Arc<Tokens> {
        let (mut read, now) = (self.read.lock(), Fingerprint::of(&self.path));
        if read.0 != now {
            let tokens = Tokens::read(&self.path)
                .inspect_err(|error| tracing::error!("no token is accepted: {error}"));
            *read = (now, Arc::new(tokens.unwrap_or_default()));
        }
        read.1.clone()
    }
}
