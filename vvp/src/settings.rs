//! The `[trust]`, `[verify]`, `[fetch]` and `[store]` tables. Values are checked as they are read, so that
//! the error can name the line.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use ipnet::IpNet;
use serde::{Deserialize, Deserializer, Serialize, de};

use crate::url;

/// All that a [`Verifier`](crate::Verifier) is told.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Whom to believe.
    pub trust: TrustSettings,
    /// How strict and how patient to be.
    pub verify: VerifySettings,
    /// How to reach evidence.
    pub fetch: FetchSettings,
    /// Where to keep it.
    pub store: StoreSettings,
}

impl Settings {
    /// Makes relative paths relative to `dir`, the folder of the configuration file.
    pub fn rebase(&mut self, dir: &Path) {
        for path in
            self.trust.schema_dirs.iter_mut().chain(&mut self.fetch.ca_file).chain(&mut self.store.dir)
        {
            *path = dir.join(&path);
        }
    }
}

/// The `[trust]` table.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TrustSettings {
    /// Who may say which organisation an identifier belongs to, or qualify others to.
    #[serde(deserialize_with = "identifiers")]
    pub identity_roots: Vec<String>,
    /// Who may allocate telephone numbers.
    #[serde(deserialize_with = "identifiers")]
    pub number_roots: Vec<String>,
    /// Who may say which brand an organisation owns, or authorise others to.
    #[serde(deserialize_with = "identifiers")]
    pub brand_roots: Vec<String>,
    /// OOBI URLs that locate witnesses which the evidence does not.
    #[serde(deserialize_with = "urls")]
    pub witnesses: Vec<String>,
    /// Folders of schema files, which are searched before the servers.
    pub schema_dirs: Vec<PathBuf>,
    /// URLs in which `{said}` stands for the schema wanted.
    #[serde(deserialize_with = "url_templates")]
    pub schema_servers: Vec<String>,
    /// The role of each schema that is not built in, by SAID.
    #[serde(deserialize_with = "roles")]
    pub schemas: BTreeMap<String, Role>,
}

impl Default for TrustSettings {
    fn default() -> Self {
        Self {
            identity_roots: Vec::new(),
            number_roots: Vec::new(),
            brand_roots: Vec::new(),
            witnesses: Vec::new(),
            schema_dirs: Vec::new(),
            schema_servers: vec!["https://schema.origincloud.net/oobi/{said}".to_owned()],
            schemas: BTreeMap::new(),
        }
    }
}

/// What a credential is evidence of. It follows from the credential's schema alone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    /// It gathers the others.
    Dossier,
    /// Its holder is a certain organisation.
    Vetting,
    /// Its holder may vet organisations.
    Qualification,
    /// Its holder may act for its issuer.
    Delegation,
    /// Its holder may use certain telephone numbers.
    Number,
    /// Its holder owns a brand.
    Brand,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// The `[verify]` table.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct VerifySettings {
    /// How far `iat` may lie from the reference time, either way.
    #[serde(deserialize_with = "between::<_, 1, 86_400>")]
    pub max_age_seconds: u32,
    /// The longest `exp - iat` of a caller's passport.
    #[serde(deserialize_with = "between::<_, 1, 86_400>")]
    pub max_lifetime_seconds: u32,
    /// Whether the validity dates of delegations and allocations count.
    pub enforce_dates: bool,
    /// Whether a constraint that cannot be observed makes a verdict indeterminate.
    pub strict_constraints: bool,
    /// Goals that are not taken, each with all that lie under it.
    #[serde(deserialize_with = "goals")]
    pub refuse_goals: Vec<String>,
    /// How often the witnesses are asked for the logs in use.
    #[serde(deserialize_with = "between::<_, 1, 86_400>")]
    pub refresh_seconds: u32,
    /// How long a log is relied on without enough witnesses answering.
    #[serde(deserialize_with = "between::<_, 1, 604_800>")]
    pub max_stale_seconds: u32,
    /// How long a live call waits for evidence.
    #[serde(deserialize_with = "between::<_, 0, 30_000>")]
    pub budget_ms: u32,
}

impl Default for VerifySettings {
    fn default() -> Self {
        Self {
            max_age_seconds: 30,
            max_lifetime_seconds: 300,
            enforce_dates: true,
            strict_constraints: false,
            refuse_goals: Vec::new(),
            refresh_seconds: 30,
            max_stale_seconds: 300,
            budget_ms: 1500,
        }
    }
}

/// The `[fetch]` table.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct FetchSettings {
    /// Loopback, private and other special networks that evidence may be fetched from.
    #[serde(deserialize_with = "networks")]
    pub allow: Vec<IpNet>,
    /// If set, `scheme://host:port/path` is fetched as `MIRROR/host:port/path` and nothing else is contacted.
    #[serde(deserialize_with = "optional_url")]
    pub mirror: Option<String>,
    /// A PEM file of certificate authorities to trust beside the public ones.
    pub ca_file: Option<PathBuf>,
    /// How long one fetch may take, redirects and all.
    #[serde(deserialize_with = "between::<_, 100, 60_000>")]
    pub timeout_ms: u32,
}

impl Default for FetchSettings {
    fn default() -> Self {
        Self { allow: Vec::new(), mirror: None, ca_file: None, timeout_ms: 5000 }
    }
}

/// The `[store]` table.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct StoreSettings {
    /// The folder in which evidence outlives the process.
    pub dir: Option<PathBuf>,
    /// URLs of dossiers to load at start and to keep fresh.
    #[serde(deserialize_with = "urls")]
    pub preload: Vec<String>,
    /// How many MiB of evidence to hold in memory.
    #[serde(deserialize_with = "between::<_, 1, 1_048_576>")]
    pub memory_mib: u32,
}

impl Default for StoreSettings {
    fn default() -> Self {
        Self { dir: None, preload: Vec::new(), memory_mib: 256 }
    }
}

fn between<'de, D: Deserializer<'de>, const LEAST: u32, const MOST: u32>(
    deserializer: D,
) -> Result<u32, D::Error> {
    let value = i64::deserialize(deserializer)?;
    let fitting = u32::try_from(value).ok().filter(|value| (LEAST..=MOST).contains(value));
    fitting.ok_or_else(|| de::Error::custom(format!("{value} is out of range: use {LEAST} to {MOST}")))
}

/// Reads a list of strings, each trimmed and put through `read`.
fn each<'de, D: Deserializer<'de>, T>(
    deserializer: D,
    read: fn(&str) -> Result<T, String>,
) -> Result<Vec<T>, D::Error> {
    let texts = Vec::<String>::deserialize(deserializer)?;
    texts.iter().map(|text| read(text.trim()).map_err(de::Error::custom)).collect()
}

fn identifiers<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    each(deserializer, identifier)
}

fn identifier(text: &str) -> Result<String, String> {
    if matches!(text.len(), 44 | 48 | 88) && text.bytes().all(url::is_base64) {
        return Ok(text.to_owned());
    }
    Err(format!("{text:?} is not a KERI identifier: copy all 44 characters, which usually start with E"))
}

fn roles<'de, D: Deserializer<'de>>(deserializer: D) -> Result<BTreeMap<String, Role>, D::Error> {
    let read = |(said, role): (String, String)| {
        let role =
            Role::deserialize(de::value::StrDeserializer::<D::Error>::new(&role.trim().to_lowercase()))?;
        Ok((identifier(said.trim()).map_err(de::Error::custom)?, role))
    };
    BTreeMap::deserialize(deserializer)?.into_iter().map(read).collect()
}

fn urls<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    each(deserializer, http_url)
}

fn optional_url<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    http_url(String::deserialize(deserializer)?.trim()).map(Some).map_err(de::Error::custom)
}

fn url_templates<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    each(deserializer, |text| match text.contains("{said}") {
        true => http_url(text),
        false => Err(format!(
            "{text:?} does not say where the SAID goes: write it as \"https://HOST/oobi/{{said}}\""
        )),
    })
}

pub(crate) fn http_url(text: &str) -> Result<String, String> {
    if url::after_scheme(text).is_some() && reqwest::Url::parse(text).is_ok() {
        return Ok(text.to_owned());
    }
    Err(format!("{text:?} is not a URL that can be fetched: write it as \"https://HOST/PATH\""))
}

fn goals<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    each(deserializer, |text| {
        match text.split('.').any(|segment| segment.is_empty() || segment.contains(['*', ' '])) {
            true => Err(format!(
                "{text:?} is not a goal code: write \"sell\" to refuse sell and all that lies under it"
            )),
            false => Ok(text.to_owned()),
        }
    })
}

fn networks<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<IpNet>, D::Error> {
    each(deserializer, |text| {
        let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        network.map_err(|_| format!("{text:?} is not an address or a network: write it as \"10.1.0.0/16\""))
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_bad_value_is_refused_with_its_fix() {
        for (settings, fix) in [
            (json!({"trust": {"identity_roots": ["E…"]}}), "all 44 characters"),
            (json!({"trust": {"witnesses": ["wit.example"]}}), "https://HOST/PATH"),
            (json!({"trust": {"schema_servers": ["https://s.example/"]}}), "{said}"),
            (json!({"trust": {"schemas": {"E": "vetter"}}}), "`vetting`"),
            (json!({"verify": {"refresh_seconds": 0}}), "use 1 to 86400"),
            (json!({"verify": {"refuse_goals": ["sell.*"]}}), "write \"sell\""),
            (json!({"verify": {"budget": 1}}), "`budget_ms`"),
            (json!({"fetch": {"allow": ["localhost"]}}), "10.1.0.0/16"),
        ] {
            let error = serde_json::from_value::<Settings>(settings).unwrap_err().to_string();
            assert!(error.contains(fix), "{error}");
        }
    }

    #[test]
    fn only_relative_paths_are_rebased() {
        let settings = json!({"trust": {"schema_dirs": ["a", "/b"]}, "store": {"dir": "c"}});
        let mut settings: Settings = serde_json::from_value(settings).unwrap();
        settings.rebase(Path::new("/etc"));
        assert_eq!(settings.trust.schema_dirs, [Path::new("/etc/a"), Path::new("/b")]);
        assert_eq!(settings.store.dir.unwrap(), Path::new("/etc/c"));
    }
}
