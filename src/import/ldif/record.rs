//! One record of LDIF: an entry, or a change to one.

/// An attribute's name without its `;options`.
pub fn base_name(attribute: &str) -> &str {
    attribute.split(';').next().unwrap_or_default()
}

/// One unfolded line. The `-` that closes a block of a modify has the name `-` and no value.
#[derive(Debug)]
pub struct AttributeLine {
    /// Where it starts in the file.
    pub line: u64,
    /// As written, with any `;options`.
    pub name: String,
    /// With any base64 undone.
    pub value: Vec<u8>,
}

impl AttributeLine {
    /// Whether this is the attribute, whatever its letter case and options.
    pub fn is(&self, name: &str) -> bool {
        base_name(&self.name).eq_ignore_ascii_case(name)
    }

    /// Whether this is one of the attributes.
    pub fn is_any(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.is(name))
    }

    /// `None` for binary data.
    pub fn text(&self) -> Option<&str> {
        str::from_utf8(&self.value).ok()
    }
}

/// The lines from a `dn` to the next blank one.
#[derive(Debug, Default)]
pub struct LdifRecord {
    /// That of the `dn`, from 1.
    pub line: u64,
    /// As written.
    pub dn: String,
    /// Every line after the `dn`, in order.
    pub attributes: Vec<AttributeLine>,
    /// The comments directly above the `dn`, without their `#`.
    pub comments: Vec<String>,
}

impl LdifRecord {
    /// The attribute's values that are text.
    pub fn texts<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.attributes
            .iter()
            .filter(move |line| line.is(name))
            .filter_map(AttributeLine::text)
    }

    /// The attribute's first value that is text.
    pub fn first_text<'a>(&'a self, name: &'a str) -> Option<&'a str> {
        self.texts(name).next()
    }

    /// Whether the record has one of the attributes.
    pub fn has_any(&self, names: &[&str]) -> bool {
        self.attributes.iter().any(|line| line.is_any(names))
    }
}
