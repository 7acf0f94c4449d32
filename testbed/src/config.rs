//! Configurations for proxies that live in the sandbox.

use std::io::Write;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde_json::json;

use crate::{Error, Organisation, Sandbox};

/// Where a proxy sits.
#[derive(Debug, Clone, Copy)]
pub struct Wiring {
    /// Its own address, for UDP and TCP.
    pub listen: SocketAddr,
    /// The organisation's PBX.
    pub inside: SocketAddr,
    /// The carrier, or the other organisation's proxy.
    pub outside: SocketAddr,
}

impl Sandbox {
    /// The `[trust]` and `[fetch]` tables of a verifier that trusts this sandbox and contacts nothing else.
    pub fn trust_config(&self) -> String {
        let roots = self.roots();
        let witnesses: Vec<_> =
            self.witnesses().iter().map(|w| format!("{}/oobi/{}", w.url, w.aid)).collect();
        let roles: String = self
            .0
            .schemas
            .by_role()
            .map(|(role, schema)| format!("\"{}\" = \"{role}\"\n", schema.said()))
            .collect();
        format!(
            r#"[trust]
identity_roots = ["{identity}"]
number_roots = ["{number}"]
brand_roots = ["{brand}"]
witnesses = {witnesses:#}
schema_servers = ["{web}/oobi/{{said}}"]

[trust.schemas]
{roles}
[fetch]
# Private addresses are refused unless they are listed here.
allow = ["{ip}/{bits}"]
"#,
            identity = roots.identity,
            number = roots.number,
            brand = roots.brand,
            witnesses = json!(witnesses),
            web = self.0.world.lock().web_url,
            ip = self.0.ip,
            bits = if self.0.ip.is_ipv4() { 32 } else { 128 },
        )
    }

    /// The whole configuration of `organisation`'s proxy. Its key must be beside it, in `SLUG.key`.
    fn proxy_config(&self, organisation: &Organisation, wiring: &Wiring) -> String {
        let Organisation { slug, name, .. } = organisation;
        let Wiring { listen, inside, outside } = wiring;
        format!(
            r#"# {name} in the Vouchline sandbox. It works only while that sandbox runs.

[sip]
listen = ["udp://{listen}", "tcp://{listen}"]

[[peers]]
name = "pbx"
side = "inside"
sources = ["{inside}"]
targets = ["udp://{inside}"]
forward_to = "carrier"

[[peers]]
name = "carrier"
side = "outside"
sources = ["{outside}"]
targets = ["udp://{outside}"]
forward_to = "pbx"

{identity}
[numbers]
region = "GB"

[log]
calls = "{slug}-calls.jsonl"

[verify]
# Far more often than in production, so that a revocation shows at once.
refresh_seconds = 1

{trust}"#,
            identity = identity_table(organisation, slug),
            trust = self.trust_config(),
        )
    }

    /// Writes `SLUG.toml` and `SLUG.key` into `dir`, and returns the configuration's path.
    pub fn write_proxy(
        &self,
        dir: &Path,
        organisation: &Organisation,
        wiring: &Wiring,
    ) -> Result<PathBuf, Error> {
        let path = dir.join(format!("{}.toml", organisation.slug));
        write_private(&path.with_extension("key"), &format!("{}\n", organisation.signer.key))?;
        let config = self.proxy_config(organisation, wiring);
        std::fs::write(&path, config).map_err(|error| Error::Write(path.clone(), error))?;
        Ok(path)
    }

    /// Writes each customer's key into `dir` as `customer-N.key`, and returns the `[[identities]]` that sign for them.
    pub fn write_customers(&self, dir: &Path) -> Result<String, Error> {
        let customers = (0..).map_while(|index| Some((format!("customer-{index}"), self.customer(index)?)));
        let write = |(stem, customer): (String, Organisation)| {
            write_private(&dir.join(format!("{stem}.key")), &format!("{}\n", customer.signer.key))?;
            Ok(format!("\n{}", identity_table(&customer, &stem)))
        };
        customers.map(write).collect()
    }
}

fn identity_table(organisation: &Organisation, key_stem: &str) -> String {
    let Organisation { numbers, signer, evd, card, .. } = organisation;
    format!(
        r#"[[identities]]
numbers = ["{numbers}"]
key_file = "{key_stem}.key"
kid = "{kid}"
evd = "{evd}"
card = {card}
"#,
        kid = signer.kid,
        card = json!(card),
    )
}

/// Replaces a file in one step, with one that only its owner can read.
pub fn write_private(path: &Path, text: &str) -> Result<(), Error> {
    let write = || {
        let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(Path::new(".")))?;
        file.write_all(text.as_bytes())?;
        file.persist(path).map(drop).map_err(|failure| failure.error)
    };
    write().map_err(|error| Error::Write(path.to_owned(), error))
}
