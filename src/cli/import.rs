//! `reachd import`.

use std::io::Write;
use std::path::PathBuf;

use super::output::{self, Out};
use super::{Exit, Outcome};
use crate::daemon::Failure;
use crate::import::{Imported, arbac, csv, entra, keycloak, ldif};
use crate::text::{Decoded, Encoding, cite, printable};

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    /// A Keycloak realm export, in one file or several
    Keycloak,
    /// Entries of OpenLDAP, 389 Directory Server or Active Directory
    Ldif,
    /// Microsoft Graph's JSON: users, groups, roles and access packages
    Entra,
    /// User and group pairs, or a row for each user
    Csv,
    /// An ARBAC97 reachability problem
    Arbac,
}

#[derive(clap::Args)]
pub struct Import {
    /// The kind of export
    format: Format,
    /// Its files
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The code page of files that are neither UTF-8 nor UTF-16, such as windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
    /// An attribute, property or column to import in place of the usual ones; may be repeated
    #[arg(long = "attribute", value_name = "NAME")]
    attributes: Vec<String>,
    /// For csv: the header of the column that names the user
    #[arg(long, value_name = "HEADER")]
    user_column: Option<String>,
    /// For csv: the header of the column that names the group
    #[arg(long, value_name = "HEADER")]
    group_column: Option<String>,
    /// For csv: the sign between several groups or values in one cell
    #[arg(long, value_name = "SIGN")]
    separator: Option<char>,
}

impl Import {
    pub fn run(self, out: &mut Out) -> Outcome {
        self.check_flags()?;
        let Imported { policy, summary } = self.translate()?;
        out.write_all(policy.as_bytes())?;
        output::note(&summary);
        Ok(Exit::Fine)
    }

    fn check_flags(&self) -> Result<(), String> {
        let for_csv =
            self.user_column.is_some() || self.group_column.is_some() || self.separator.is_some();
        if for_csv && self.format != Format::Csv {
            return Err(
                "--user-column, --group-column and --separator are for csv; leave them out".into(),
            );
        }
        if self.format == Format::Arbac && !self.attributes.is_empty() {
            return Err(
                "an ARBAC problem has no attributes to choose; leave --attribute out".into(),
            );
        }
        match self.attributes.iter().find(|name| ldif::is_secret(name)) {
            Some(name) => Err(format!(
                "{} may hold a password, a key or a photo; leave it out",
                cite(name)
            )),
            None => Ok(()),
        }
    }

    fn translate(&self) -> Result<Imported, Failure> {
        let (encoding, attributes) = (self.encoding.unwrap_or_default(), &self.attributes[..]);
        let sources = || crate::files::read_policy(&self.files, encoding);
        let budgets = || {
            crate::clock::budget(
                std::time::Duration::from_secs(10),
                crate::limits::SOLVER_MEMORY_MIB,
            )
        };
        let mut directory = match self.format {
            Format::Arbac => return Ok(arbac::import(&sources()?, &budgets)?),
            Format::Keycloak => keycloak::import(&sources()?, attributes)?,
            Format::Ldif => ldif::snapshot::import(
                &self.files,
                |path| Decoded::open(path, encoding),
                attributes,
            )?,
            Format::Entra => entra::import(&sources()?, attributes)?,
            Format::Csv => {
                let (user, group) = (self.user_column.as_deref(), self.group_column.as_deref());
                csv::import(
                    &sources()?,
                    &csv::CsvOptions {
                        user,
                        group,
                        attributes,
                        separator: self.separator,
                    },
                )?
            }
        };
        if directory.users.is_empty() && directory.groups.is_empty() {
            let files: Vec<_> = self
                .files
                .iter()
                .take(3)
                .map(|file| file.to_string_lossy())
                .collect();
            let files = printable(&files.join(", ")).into_owned();
            return Err(format!(
                "{files}: there are no users or groups; check the format, and export them too"
            )
            .into());
        }
        for name in attributes {
            if directory
                .values_of(|attribute| attribute.eq_ignore_ascii_case(name))
                .is_empty()
            {
                directory
                    .report
                    .warn("no entry has the attributes", cite(name));
            }
        }
        Ok(directory.finish())
    }
}
