//! The `[[peers]]` tables.

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::time::Duration;

use anyhow::Result;
use rustls::pki_types::ServerName;
use serde::Deserialize;
use toml::Spanned;
use vouchline_sip::Transport;

use super::endpoint::{Advertise, Host, Listen, SourceRule, Target};
use super::source::Source;
use super::typed::Word;
use crate::text::plain_number;

/// Whose equipment a peer is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Side {
    /// Ours: we sign for it and tell it verdicts.
    Inside,
    /// Theirs: we verify what it sends.
    Outside,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Mode {
    #[default]
    Relay,
    Redirect,
}

#[derive(Debug)]
pub struct PeerConfig {
    pub name: String,
    pub side: Side,
    /// Whether its calls are answered with a 302, and not relayed.
    pub redirects: bool,
    pub sources: Vec<SourceRule>,
    pub targets: Vec<Target>,
    /// Prefixes with the place of a peer in the file, longest first. `forward_to` is the empty prefix.
    pub routes: Vec<(String, usize)>,
    pub probe_every: Option<Duration>,
    pub calls_per_second: Option<NonZeroU32>,
    pub technical_prefix: Option<String>,
    pub tls_name: Option<ServerName<'static>>,
    pub advertise: Option<Advertise>,
    pub nat: bool,
    pub new_call_id: bool,
    pub show_brand: bool,
    pub sign_forwarded: bool,
    pub trust_verstat: bool,
    pub vvp_identity_header: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PeerTable {
    name: Spanned<String>,
    side: Word<Side>,
    #[serde(default)]
    mode: Word<Mode>,
    show_brand: Option<Spanned<bool>>,
    #[serde(default)]
    sources: Vec<Spanned<SourceRule>>,
    #[serde(default)]
    targets: Vec<Spanned<Target>>,
    forward_to: Option<Spanned<String>>,
    #[serde(default)]
    routes: BTreeMap<String, Spanned<String>>,
    probe_seconds: Option<NonZeroU32>,
    calls_per_second: Option<NonZeroU32>,
    technical_prefix: Option<Spanned<String>>,
    tls_name: Option<Spanned<String>>,
    advertise: Option<Advertise>,
    #[serde(default)]
    nat: bool,
    #[serde(default)]
    new_call_id: bool,
    #[serde(default)]
    sign_forwarded: bool,
    #[serde(default)]
    trust_verstat: bool,
    #[serde(default)]
    vvp_identity_header: bool,
}

pub(super) fn check(
    tables: Vec<Spanned<PeerTable>>,
    listen: &[Listen],
    source: &Source,
) -> Result<Vec<PeerConfig>> {
    let tables: Vec<PeerTable> = tables.into_iter().map(Spanned::into_inner).collect();
    let mut peers = Vec::new();
    for table in &tables {
        table.check_distinct(&peers, source)?;
        table.check_targets(listen, source)?;
        peers.push(table.build(&tables, source)?);
    }
    Ok(peers)
}

impl PeerTable {
    fn check_distinct(&self, earlier: &[PeerConfig], source: &Source) -> Result<()> {
        for peer in earlier {
            if peer.name == *self.name.get_ref() {
                return Err(source.error(&self.name, "another peer has this name; give each its own"));
            }
            if let Some(shared) = self.sources.iter().find(|rule| peer.sources.contains(rule.get_ref())) {
                let fix = "tell them apart by address or by port, like \"192.0.2.1:5062\"";
                return Err(source.error(shared, format!("peer {:?} has this source too; {fix}", peer.name)));
            }
        }
        Ok(())
    }

    fn check_targets(&self, listen: &[Listen], source: &Source) -> Result<()> {
        for spanned in &self.targets {
            let target = spanned.get_ref();
            if self.tls_name.is_some() && target.transport != Some(Transport::Tls) {
                return Err(source
                    .error(spanned, "a peer with tls_name is reached over TLS only; write tls:// or sips:"));
            }
            let (transport, ip) = match target.host {
                Host::Ip(ip) => (target.transport.or(Some(Transport::Udp)), Some(ip)),
                Host::Name(_) => (target.transport, None),
            };
            let serves = |listen: &Listen| {
                transport.is_none_or(|wanted| wanted == listen.transport)
                    && ip.is_none_or(|ip| ip.is_ipv4() == listen.address.is_ipv4())
            };
            if !listen.is_empty() && !listen.iter().any(serves) {
                let (name, family) = (
                    transport.map_or("udp", Transport::name),
                    if ip.is_some_and(|ip| ip.is_ipv6()) { " IPv6" } else { "" },
                );
                return Err(source.error(
                    spanned,
                    format!("this target needs a {name}://{family} listener; add one to [sip] listen"),
                ));
            }
        }
        Ok(())
    }

    fn build(&self, all: &[Self], source: &Source) -> Result<PeerConfig> {
        let prefix = |text: &Spanned<String>| {
            let fix = "a technical prefix is what is dialled in front of the number, like \"9901#\"";
            let prefix = text.get_ref().trim();
            (!prefix.is_empty() && prefix.bytes().all(|each| each.is_ascii_graphic()))
                .then(|| prefix.to_owned())
                .ok_or_else(|| source.error(text, fix))
        };
        let tls_name = |text: &Spanned<String>| {
            let fix =
                "tls_name is the DNS name or IP address in the peer's certificate, like \"sbc.example\"";
            ServerName::try_from(text.get_ref().trim().to_owned()).map_err(|_| source.error(text, fix))
        };
        Ok(PeerConfig {
            name: self.name.get_ref().clone(),
            side: self.side.0,
            redirects: self.mode.0 == Mode::Redirect,
            show_brand: self.show_brand(source)?,
            sources: self.sources.iter().map(|rule| *rule.get_ref()).collect(),
            targets: self.targets.iter().map(|target| target.get_ref().clone()).collect(),
            routes: self.routes(all, source)?,
            probe_every: self.probe_seconds.map(|seconds| Duration::from_secs(seconds.get().into())),
            calls_per_second: self.calls_per_second,
            technical_prefix: self.technical_prefix.as_ref().map(prefix).transpose()?,
            tls_name: self.tls_name.as_ref().map(tls_name).transpose()?,
            advertise: self.advertise.clone(),
            nat: self.nat,
            new_call_id: self.new_call_id,
            sign_forwarded: self.sign_forwarded,
            trust_verstat: self.trust_verstat,
            vvp_identity_header: self.vvp_identity_header,
        })
    }

    fn show_brand(&self, source: &Source) -> Result<bool> {
        let hears_verdicts = self.side.0 == Side::Inside || self.mode.0 == Mode::Redirect;
        match self.show_brand.as_ref().filter(|asked| *asked.get_ref()) {
            Some(asked) if !hears_verdicts => Err(source.error(
                asked,
                "verdicts go toward the inside; move show_brand to the peer that has the phones",
            )),
            asked => Ok(asked.is_some()),
        }
    }

    fn routes(&self, all: &[Self], source: &Source) -> Result<Vec<(String, usize)>> {
        let mut routes = Vec::new();
        for (prefix, name) in &self.routes {
            let fix = format!("{prefix:?} is not a number prefix; write it like \"+44\" or \"911\"");
            routes.push((
                dial_string(prefix).ok_or_else(|| source.error(name, fix))?,
                destination(name, all, source)?,
            ));
        }
        if let Some(name) = &self.forward_to {
            routes.push((String::new(), destination(name, all, source)?));
        }
        if routes.is_empty() && !self.sources.is_empty() && self.mode.0 == Mode::Relay {
            return Err(source.error(
                &self.name,
                "this peer's calls have nowhere to go; give it forward_to or routes, or mode = \"redirect\"",
            ));
        }
        routes.sort_by_key(|(prefix, _)| std::cmp::Reverse(prefix.len()));
        Ok(routes)
    }
}

fn destination(name: &Spanned<String>, all: &[PeerTable], source: &Source) -> Result<usize> {
    match all.iter().enumerate().find(|(_, peer)| peer.name.get_ref() == name.get_ref()) {
        Some((_, peer)) if peer.targets.is_empty() => Err(source
            .error(name, format!("peer {:?} has no targets to send calls to; give it some", name.get_ref()))),
        Some((index, _)) => Ok(index),
        None => {
            let known: Vec<_> = all.iter().map(|peer| format!("{:?}", peer.name.get_ref())).collect();
            Err(source.error(
                name,
                format!("no peer is named {:?}; use one of {}", name.get_ref(), known.join(", ")),
            ))
        }
    }
}

/// What a keypad can dial, without the spaces and dashes that people write in it.
pub(super) fn dial_string(text: &str) -> Option<String> {
    let dialled: String = plain_number(text).chars().filter(|each| !" -.()".contains(*each)).collect();
    let keys = dialled.strip_prefix('+').unwrap_or(&dialled);
    (!dialled.is_empty() && keys.chars().all(|key| key.is_ascii_digit() || "*#".contains(key)))
        .then_some(dialled)
}
