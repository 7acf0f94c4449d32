//! Every identifier and credential of the sandbox, and the CESR streams that show them. It does no I/O.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, SystemTime};

use serde_json::json;
use vouchline_keri::make::{
    Claims, Controller, Event, Issued, Registry, RegistryEvent, SecretKey, Witness, WitnessPool,
};
use vouchline_keri::{Aid, Said};

use crate::draft::Schemas;
use crate::{Draft, Error};

const WITNESS_THRESHOLD: usize = 2;

#[derive(Debug)]
pub(crate) struct Ledger {
    witnesses: Vec<Witness>,
    pool: WitnessPool,
    schemas: Schemas,
    actors: HashMap<Aid, Actor>,
    credentials: HashMap<Said, Record>,
    /// Key events by identifier, and registry events by registry or credential.
    logs: HashMap<String, Vec<Entry>>,
    serial: Serial,
    /// How long ago new events are said to have been seen.
    pub backdating: Duration,
}

/// Counts the entries of all logs, so that a lagging witness is one that stops at some count.
pub(crate) type Serial = u64;

#[derive(Debug)]
struct Entry {
    serial: Serial,
    cesr: Vec<u8>,
}

#[derive(Debug)]
struct Actor {
    controller: Controller,
    delegator: Option<Aid>,
    registry: Option<Registry>,
}

#[derive(Debug, Clone)]
struct Record {
    issued: Issued,
    issuer: Aid,
    registry: Registry,
    schema: Said,
    cites: Vec<Said>,
}

impl Ledger {
    pub fn new(witnesses: Vec<Witness>, schemas: Schemas) -> Result<Self, Error> {
        let pool = WitnessPool::new(witnesses.iter().map(|w| w.aid().clone()).collect(), WITNESS_THRESHOLD)?;
        let (actors, credentials, logs) = Default::default();
        Ok(Self {
            witnesses,
            pool,
            schemas,
            actors,
            credentials,
            logs,
            serial: 0,
            backdating: Duration::ZERO,
        })
    }

    pub fn incept(&mut self) -> Controller {
        let (controller, event) = self.inception(None);
        self.witness(controller.aid(), event);
        controller
    }

    pub fn incept_delegated(&mut self, delegator: &Aid) -> Result<Controller, Error> {
        self.actor(delegator)?;
        let (controller, event) = self.inception(Some(delegator));
        self.establish(controller.aid(), event)?;
        Ok(controller)
    }

    pub fn rotate(&mut self, aid: &Aid) -> Result<Controller, Error> {
        let pool = self.pool.clone();
        let controller = &mut self.actor(aid)?.controller;
        let event = controller.rotate(SecretKey::generate(), pool);
        let controller = controller.clone();
        self.establish(aid, event)?;
        Ok(controller)
    }

    pub fn issue(&mut self, draft: Draft) -> Result<Said, Error> {
        let schema = self.schemas.of(draft.role).said().clone();
        let mut claims = Claims::new(schema.clone());
        (claims.issuee, claims.attributes) = (draft.issuee, draft.attributes);
        for edge in &draft.edges {
            let mut block = json!({"n": edge.target, "s": self.record(&edge.target)?.schema});
            if let Some(operator) = &edge.operator {
                block["o"] = json!(operator);
            }
            claims.edges.insert(edge.label.clone(), block);
        }
        let registry = self.registry(&draft.issuer)?;
        let issued = registry.issue(claims, self.now());
        let said = issued.said().clone();
        self.anchor(&draft.issuer, &said, issued.event())?;
        let cites = draft.edges.into_iter().map(|edge| edge.target).collect();
        self.credentials
            .insert(said.clone(), Record { issued, issuer: draft.issuer, registry, schema, cites });
        Ok(said)
    }

    pub fn revoke(&mut self, credential: &Said) -> Result<(), Error> {
        let record = self.record(credential)?.clone();
        if self.replay(credential.as_str(), Serial::MAX).count() > 1 {
            return Err(Error::AlreadyRevoked(credential.clone()));
        }
        self.anchor(&record.issuer, credential, &record.registry.revoke(&record.issued, self.now()))
    }

    pub fn controller(&self, aid: &Aid) -> Option<&Controller> {
        self.actors.get(aid).map(|actor| &actor.controller)
    }

    pub fn serial(&self) -> Serial {
        self.serial
    }

    /// The events of one identifier, registry or credential, as far as `horizon`.
    pub fn replay(&self, subject: &str, horizon: Serial) -> impl Iterator<Item = &[u8]> + use<'_> {
        let entries = self.logs.get(subject).into_iter().flatten();
        entries.take_while(move |entry| entry.serial <= horizon).map(|entry| &entry.cesr[..])
    }

    /// An identifier's log after those of its delegators, if it existed by `horizon`.
    pub fn key_events(&self, aid: &str, horizon: Serial) -> Option<Vec<u8>> {
        let delegator = self.actors.get(aid)?.delegator.as_ref();
        let mut own = self.replay(aid, horizon).peekable();
        own.peek()?;
        let mut stream = delegator.and_then(|aid| self.key_events(aid.as_str(), horizon)).unwrap_or_default();
        stream.extend(own.flatten());
        Some(stream)
    }

    /// A credential and all that it cites, each after what is needed to verify it.
    pub fn dossier(&self, said: &Said) -> Result<Vec<u8>, Error> {
        self.dossier_with_logs(said, |_| true)
    }

    /// The same, with the key events of only some issuers.
    pub fn dossier_with_logs(&self, said: &Said, has_log: impl Fn(&Aid) -> bool) -> Result<Vec<u8>, Error> {
        let mut stream = Vec::new();
        self.write_graph(said, &has_log, &mut HashSet::new(), &mut stream)?;
        Ok(stream)
    }

    fn write_graph<'a>(
        &'a self,
        said: &Said,
        has_log: &dyn Fn(&Aid) -> bool,
        done: &mut HashSet<&'a str>,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        let record = self.record(said)?;
        if !done.insert(record.issued.said().as_str()) {
            return Ok(());
        }
        record.cites.iter().try_for_each(|cited| self.write_graph(cited, has_log, done, out))?;
        if done.insert(record.issuer.as_str()) {
            if has_log(&record.issuer) {
                out.extend(self.key_events(record.issuer.as_str(), Serial::MAX).unwrap_or_default());
            }
            out.extend(self.replay(record.registry.id().as_str(), Serial::MAX).flatten());
        }
        out.extend(self.replay(said.as_str(), Serial::MAX).flatten());
        out.extend(record.issued.to_cesr());
        Ok(())
    }

    fn inception(&mut self, delegator: Option<&Aid>) -> (Controller, Event) {
        let (controller, event) =
            Controller::incept(SecretKey::generate(), SecretKey::generate(), self.pool.clone(), delegator);
        let actor = Actor { controller: controller.clone(), delegator: delegator.cloned(), registry: None };
        self.actors.insert(controller.aid().clone(), actor);
        (controller, event)
    }

    /// Has an inception or rotation approved, if it needs that, and then witnessed.
    fn establish(&mut self, aid: &Aid, mut event: Event) -> Result<(), Error> {
        if let Some(delegator) = self.actor(aid)?.delegator.clone() {
            let approval = self.actor(&delegator)?.controller.interact(&[event.seal().clone()]);
            event.approved_in(&approval);
            self.witness(&delegator, approval);
        }
        self.witness(aid, event);
        Ok(())
    }

    fn registry(&mut self, issuer: &Aid) -> Result<Registry, Error> {
        if let Some(registry) = &self.actor(issuer)?.registry {
            return Ok(registry.clone());
        }
        let (registry, inception) = Registry::incept(issuer);
        self.anchor(issuer, registry.id(), &inception)?;
        Ok(self.actor(issuer)?.registry.insert(registry).clone())
    }

    fn anchor(&mut self, issuer: &Aid, subject: &Said, event: &RegistryEvent) -> Result<(), Error> {
        let anchor = self.actor(issuer)?.controller.interact(&[event.seal().clone()]);
        self.append(subject.as_str(), event.to_cesr(&anchor));
        self.witness(issuer, anchor);
        Ok(())
    }

    fn witness(&mut self, aid: &Aid, mut event: Event) {
        self.witnesses.iter().for_each(|witness| witness.receipt(&mut event));
        self.append(aid.as_str(), event.to_cesr(Some(self.now())));
    }

    fn append(&mut self, subject: &str, cesr: Vec<u8>) {
        self.serial += 1;
        self.logs.entry(subject.to_owned()).or_default().push(Entry { serial: self.serial, cesr });
    }

    fn actor(&mut self, aid: &Aid) -> Result<&mut Actor, Error> {
        self.actors.get_mut(aid).ok_or_else(|| Error::UnknownIdentifier(aid.clone()))
    }

    fn record(&self, said: &Said) -> Result<&Record, Error> {
        self.credentials.get(said).ok_or_else(|| Error::UnknownCredential(said.clone()))
    }

    fn now(&self) -> SystemTime {
        SystemTime::now() - self.backdating
    }
}
