//! A CESR stream, framed and indexed but not yet believed.

mod attachments;
mod frame;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

pub(crate) use attachments::Attachments;
use frame::{Frame, Frames};

use crate::fields::Fields;
use crate::{Aid, Credential, CredentialError, Issuance, Location, Said, acdc, location};

/// The messages of one reply or file. Parsing checks no signature: a [`Log`](crate::Log) pays only for the
/// identifier that it follows.
#[derive(Debug, Default)]
pub struct Stream {
    messages: Vec<Message>,
    logs: BTreeMap<Aid, Vec<usize>>,
    credentials: BTreeMap<Said, Vec<usize>>,
    registry_events: HashMap<Said, Vec<usize>>,
    locations: BTreeMap<Aid, Replies>,
    /// What is KERI, but broken or in a version or encoding that we do not read.
    unread: Vec<u8>,
    flaw: Option<StreamError>,
}

/// Why a stream, or a part of it, cannot be read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum StreamError {
    /// It is not CESR: a web page, say, or a message cut short.
    #[error("not a CESR stream: {0}")]
    Malformed(String),
    /// It is KERI, but not version 1.0 as JSON with text attachments.
    #[error("the stream holds {0}; only KERI 1.0 as JSON with text attachments is read")]
    Unsupported(String),
}

/// One body, with the attachments of every copy of it.
#[derive(Debug)]
pub(crate) struct Message {
    pub body: Arc<str>,
    attachments: BTreeSet<Vec<u8>>,
}

#[derive(Debug, Default)]
struct Replies {
    messages: Vec<usize>,
    /// The latest time that any of them claims, for each scheme.
    latest: BTreeMap<&'static str, SystemTime>,
    verified: OnceLock<Vec<Location>>,
}

impl Stream {
    /// Frames `bytes`, which are a bare stream or a JSON object with the stream as its string `details`.
    ///
    /// Messages may come in any order, more than once, and with white space between them. What cannot be read
    /// is skipped and shows in [`flaw`](Self::flaw); it is an error only if nothing else is there.
    pub fn parse(bytes: &[u8]) -> Result<Self, StreamError> {
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        let unwrapped = unwrap_details(bytes);
        let mut stream = Self::default();
        let mut known = HashMap::new();
        for frame in Frames::new(unwrapped.as_ref().map_or(bytes, String::as_bytes)) {
            match frame {
                Frame::Message { body, fields, attachments } => {
                    let index = *known.entry(body).or_insert_with(|| stream.add(body, &fields));
                    stream.messages[index].attachments.insert(attachments);
                }
                Frame::Skipped { bytes, why } => stream.skip(bytes, why),
            }
        }
        match stream.flaw {
            Some(flaw) if stream.messages.is_empty() => Err(flaw),
            _ => Ok(stream),
        }
    }

    /// Why something was skipped, if anything was. `Unsupported` outranks `Malformed`.
    pub fn flaw(&self) -> Option<&StreamError> {
        self.flaw.as_ref()
    }

    /// The identifiers that have key events or receipts here, in order.
    pub fn identifiers(&self) -> impl Iterator<Item = &Aid> {
        self.logs.keys()
    }

    /// Whether anything here claims to be a key event of `aid`, or a receipt for one.
    pub fn has_log(&self, aid: &Aid) -> bool {
        self.logs.contains_key(aid)
    }

    /// [`locations_of`](Self::locations_of) every witness, newest first.
    pub fn locations(&self) -> Vec<Location> {
        let mut all: Vec<_> = self.locations.keys().flat_map(|witness| self.locations_of(witness)).collect();
        all.sort_by_key(|location| std::cmp::Reverse(location.signed_at()));
        all
    }

    /// The newest `http` and `https` locations that `witness` signed for itself, newest first.
    pub fn locations_of(&self, witness: &Aid) -> Vec<Location> {
        let Some(replies) = self.locations.get(witness) else { return Vec::new() };
        replies
            .verified
            .get_or_init(|| location::newest(witness, self.select(Some(&replies.messages))))
            .clone()
    }

    /// Whether [`locations_of`](Self::locations_of) could give anything newer than `known`. It checks no signature.
    pub fn may_relocate(&self, witness: &Aid, known: &[Location]) -> bool {
        let mut claims = self.locations.get(witness).into_iter().flat_map(|replies| &replies.latest);
        claims.any(|(scheme, time)| {
            !known.iter().any(|old| old.scheme() == *scheme && old.signed_at() >= *time)
        })
    }

    /// The credential whose content hashes to `said`. Forged copies beside it change nothing.
    pub fn credential(&self, said: &Said) -> Result<Credential, CredentialError> {
        acdc::best_copy(said, self.select(self.credentials.get(said)))
    }

    /// The credentials that no other credential here cites, in order.
    pub fn uncited(&self) -> Vec<Said> {
        let mut genuine = BTreeSet::new();
        let mut cited = BTreeSet::new();
        for (said, copies) in &self.credentials {
            if self.select(Some(copies)).any(|copy| acdc::matches_its_said(&copy.body)) {
                genuine.insert(said.clone());
            }
            if let Ok(credential) = self.credential(said) {
                cited.extend(credential.edges().iter().map(|edge| edge.target.clone()));
            }
        }
        genuine.difference(&cited).cloned().collect()
    }

    /// The registry events that claim to issue `credential`, in a registry that names its issuer.
    pub fn issuance(&self, credential: &Credential) -> Result<Issuance, CredentialError> {
        Issuance::find(credential, self)
    }

    pub(crate) fn log_messages(&self, aid: &Aid) -> impl Iterator<Item = &Message> + use<'_> {
        self.select(self.logs.get(aid))
    }

    pub(crate) fn registry_events(&self, subject: &Said) -> impl Iterator<Item = &Message> {
        self.select(self.registry_events.get(subject))
    }

    /// Whether a message that we cannot read names `aid`, and so may be a part of its log.
    pub(crate) fn hides_some_of(&self, aid: &Aid) -> bool {
        memchr::memmem::find(&self.unread, aid.as_str().as_bytes()).is_some()
    }

    fn select<'a>(&'a self, indices: Option<&'a Vec<usize>>) -> impl Iterator<Item = &'a Message> {
        indices.into_iter().flatten().filter_map(|index| self.messages.get(*index))
    }

    fn add(&mut self, body: &str, fields: &Fields<'_>) -> usize {
        let index = self.messages.len();
        self.messages.push(Message { body: body.into(), attachments: BTreeSet::new() });
        if let Some(list) = self.list_for(fields) {
            list.push(index);
        }
        index
    }

    /// Where a message is filed; nowhere, if verification has no use for it.
    fn list_for(&mut self, fields: &Fields<'_>) -> Option<&mut Vec<usize>> {
        if fields.text("v")?.starts_with("ACDC") {
            return Some(self.credentials.entry(fields.get("d")?).or_default());
        }
        match fields.text("t")? {
            "icp" | "rot" | "ixn" | "dip" | "drt" | "rct" => {
                Some(self.logs.entry(fields.get("i")?).or_default())
            }
            "vcp" | "iss" | "bis" => Some(self.registry_events.entry(fields.get("i")?).or_default()),
            "rpy" if fields.text("r")? == location::ROUTE => {
                let claim = location::Claim::read(fields)?;
                let replies = self.locations.entry(claim.witness).or_default();
                let latest = replies.latest.entry(claim.scheme).or_insert(claim.signed_at);
                *latest = claim.signed_at.max(*latest);
                Some(&mut replies.messages)
            }
            _ => None,
        }
    }

    fn skip(&mut self, bytes: &[u8], why: StreamError) {
        let unsupported = matches!(why, StreamError::Unsupported(_));
        if unsupported || frame::is_broken_message(bytes) {
            self.unread.extend_from_slice(bytes);
        }
        if self.flaw.as_ref().is_none_or(|flaw| unsupported && matches!(flaw, StreamError::Malformed(_))) {
            self.flaw = Some(why);
        }
    }
}

impl Message {
    pub fn attachments(&self) -> Attachments {
        let mut all = Attachments::default();
        self.attachments.iter().for_each(|text| all.read(text));
        all
    }

    pub fn first_seen(&self) -> Option<SystemTime> {
        self.attachments.iter().filter_map(|text| Attachments::first_seen_in(text)).min()
    }
}

fn unwrap_details(bytes: &[u8]) -> Option<String> {
    #[derive(serde::Deserialize)]
    struct Wrapper {
        details: String,
    }
    serde_json::from_slice::<Wrapper>(bytes).ok().map(|wrapper| wrapper.details)
}
