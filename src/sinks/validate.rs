//! Which keys and values go together.

use super::config::{
    Format, HEARTBEAT, MAX_DATAGRAM_BYTES, MAX_FACILITY, MAX_SENTINEL_BYTES, MAX_TIMEOUT_SECONDS,
    MIN_MESSAGE_BYTES, SinkConfig, SinkType,
};
use super::error::SetupError;
use crate::monitor::Kind;

const TLS_KEYS: [&str; 3] = ["ca", "certificate", "key"];
const HTTP_KEYS: [&str; 2] = ["headers", "timeout_seconds"];

impl SinkConfig {
    /// Checks the keys and their values, without reading any file.
    pub fn validate(&self) -> Result<(), SetupError> {
        self.validate_keys()?;
        self.validate_pairs()?;
        self.validate_values()
    }

    fn required_keys(&self) -> &'static [&'static str] {
        match self.r#type {
            SinkType::File => &["path"],
            SinkType::Stdout => &[],
            SinkType::Syslog => &["address"],
            SinkType::Webhook if self.may_be_unsigned() => &["url"],
            SinkType::Webhook | SinkType::Splunk => &["url", "secret"],
            SinkType::Elasticsearch => &["url", "index"],
            SinkType::Alertmanager => &["url"],
            SinkType::Sentinel => &[
                "url",
                "rule_id",
                "stream",
                "tenant_id",
                "client_id",
                "secret",
            ],
        }
    }

    /// A webhook needs no signature if its receiver has another way to know the sender.
    fn may_be_unsigned(&self) -> bool {
        self.is_chat()
            || self.template.is_some()
            || self.username.is_some()
            || self.certificate.is_some()
            || !self.headers.is_empty()
    }

    /// Beside those that all sinks take.
    fn optional_keys(&self) -> Vec<&'static str> {
        let mut keys = match self.r#type {
            SinkType::File | SinkType::Stdout => vec![],
            SinkType::Syslog if self.is_udp() => vec!["protocol", "facility"],
            SinkType::Syslog => vec!["protocol", "facility", "tls", "framing", "timeout_seconds"],
            SinkType::Webhook => vec!["secret", "username", "password", "template"],
            SinkType::Splunk => vec!["index"],
            SinkType::Elasticsearch => vec!["secret", "username"],
            SinkType::Alertmanager => vec!["secret", "username", "firing_seconds"],
            SinkType::Sentinel => vec!["login_url", "audience"],
        };
        if self.template.is_some() {
            keys.extend(["content_type", "values"]);
        } else {
            keys.push("format");
        }
        let is_http = self.required_keys().contains(&"url");
        if is_http {
            keys.extend(HTTP_KEYS);
        }
        if is_http || self.tls == Some(true) {
            keys.extend(TLS_KEYS);
        }
        keys
    }

    /// Keys that belong to another type are refused, so that none is silently without effect.
    fn validate_keys(&self) -> Result<(), SetupError> {
        let sink_type = self.r#type;
        let required = self.required_keys();
        let optional = self.optional_keys();
        let given = [
            ("path", self.path.is_some()),
            ("address", self.address.is_some()),
            ("protocol", self.protocol.is_some()),
            ("framing", self.framing.is_some()),
            ("tls", self.tls.is_some()),
            ("facility", self.facility.is_some()),
            ("url", self.url.is_some()),
            ("secret", self.secret.is_some()),
            ("username", self.username.is_some()),
            ("password", self.password.is_some()),
            ("headers", !self.headers.is_empty()),
            ("template", self.template.is_some()),
            ("format", self.format.is_some()),
            ("content_type", self.content_type.is_some()),
            ("values", !self.values.is_empty()),
            ("index", self.index.is_some()),
            ("firing_seconds", self.firing_seconds.is_some()),
            ("rule_id", self.rule_id.is_some()),
            ("stream", self.stream.is_some()),
            ("tenant_id", self.tenant_id.is_some()),
            ("client_id", self.client_id.is_some()),
            ("login_url", self.login_url.is_some()),
            ("audience", self.audience.is_some()),
            ("timeout_seconds", self.timeout_seconds.is_some()),
            ("ca", self.ca.is_some()),
            ("certificate", self.certificate.is_some()),
            ("key", self.key.is_some()),
        ];
        for (key, is_given) in given {
            let is_required = required.contains(&key);
            if is_required && !is_given {
                return Err(SetupError::MissingKey { sink_type, key });
            }
            if is_given && !is_required && !optional.contains(&key) {
                return Err(SetupError::NeedlessKey { sink_type, key });
            }
        }
        Ok(())
    }

    fn validate_pairs(&self) -> Result<(), SetupError> {
        let username = ("username", self.username.is_some());
        let password = ("password", self.password.is_some());
        let certificate = ("certificate", self.certificate.is_some());
        let key = ("key", self.key.is_some());
        let users_password = match self.r#type {
            SinkType::Webhook => password,
            _ => ("secret", self.secret.is_some()),
        };
        for ((given, is_given), (needed, is_there)) in [
            (username, users_password),
            (password, username),
            (certificate, key),
            (key, certificate),
        ] {
            if is_given && !is_there {
                return Err(SetupError::HalfAPair { given, needed });
            }
        }
        Ok(())
    }

    fn validate_values(&self) -> Result<(), SetupError> {
        for kind in self.kinds.iter().flatten() {
            if kind != HEARTBEAT && kind.parse::<Kind>().is_err() {
                return Err(SetupError::UnknownKind(kind.clone()));
            }
        }
        let sink_type = self.r#type;
        let format = self.format();
        if !sink_type.formats().contains(&format) {
            return Err(SetupError::UnsupportedFormat { sink_type, format });
        }
        if self.facility.is_some_and(|number| number > MAX_FACILITY) {
            return Err(SetupError::FacilityOutOfRange);
        }
        if !(1..=MAX_TIMEOUT_SECONDS).contains(&self.timeout().as_secs()) {
            return Err(SetupError::TimeoutOutOfRange);
        }
        if self.max_bytes() < MIN_MESSAGE_BYTES {
            return Err(SetupError::MaxBytesTooLow);
        }
        let limit = match format {
            Format::Sentinel => MAX_SENTINEL_BYTES,
            _ if self.is_udp() => MAX_DATAGRAM_BYTES,
            _ => usize::MAX,
        };
        if self.max_bytes() > limit {
            return Err(SetupError::MaxBytesTooHigh { limit });
        }
        Ok(())
    }
}
