//! The credentials that a dossier reaches, checked as far as one stream allows.

use std::fmt;

use serde_json::Value;
use vouchline_keri::{Aid, Credential, CredentialError, Issuance, Said, Stream, StreamError};

use super::roles::role_of;
use crate::reason::Finding;
use crate::{Reason, Role, TrustSettings, url};

const MOST_CREDENTIALS: usize = 64;
const DEEPEST: usize = 16;

/// Credentials whose SAIDs, registries and edges hold. Their seals and schemas are checked apart.
#[derive(Clone)]
pub(crate) struct Graph {
    root: Node,
    /// Each comes after those that it cites.
    cited: Vec<Node>,
}

#[derive(Clone)]
pub(crate) struct Node {
    pub credential: Credential,
    pub issuance: Issuance,
    pub role: Option<Role>,
    /// The most credentials on a path from here, this one included.
    height: usize,
}

impl Graph {
    /// The dossier in `stream`: the credential that `evd` names, or else the one that nothing cites.
    pub fn choose_dossier(stream: &Stream, evd: &str) -> Result<Said, Finding> {
        // An identifier looks like a SAID, and some hosts file a dossier under its owner's.
        let is_identifier = |text: &&str| stream.identifiers().any(|aid| aid.as_str() == *text);
        let named: Vec<Said> = url::saids(evd)
            .filter(|text| !is_identifier(text))
            .filter_map(|said| said.parse().ok())
            .collect();
        if let Some(said) = named.iter().find(|said| stream.credential(said).is_ok()).or(named.first()) {
            return Ok(said.clone());
        }
        match &stream.uncited()[..] {
            [only] => Ok(only.clone()),
            [] => Err(absent(stream, &format!("{evd} serves no credential whose SAID holds"))),
            several => Err(invalid(format!(
                "{evd} serves {} credentials that nothing cites; the URL must hold the dossier's SAID",
                several.len()
            ))),
        }
    }

    /// The first part of 5.1 step 8 and 5.2 step 10: the traversal.
    pub fn traverse(stream: &Stream, dossier: &Said, trust: &TrustSettings) -> Result<Self, Finding> {
        let mut walk = Walk { stream, trust, done: Vec::new() };
        let root = walk.visit(dossier, "the dossier", 1)?;
        Ok(Self { root, cited: walk.done })
    }

    /// The same credentials under other settings.
    pub fn with_roles(&self, trust: &TrustSettings) -> Self {
        let mut graph = self.clone();
        for node in graph.cited.iter_mut().chain([&mut graph.root]) {
            node.role = role_of(node.credential.schema().as_str(), trust);
        }
        graph
    }

    pub fn root(&self) -> &Node {
        &self.root
    }

    /// The dossier first, and each credential before those that it cites.
    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        [&self.root].into_iter().chain(self.cited.iter().rev())
    }

    /// What `node` cites in `role`, under a label that starts with `label`, each once.
    pub fn cited_by<'a>(&'a self, node: &Node, label: &str, role: Role) -> Vec<&'a Node> {
        let mut found: Vec<&Node> = Vec::new();
        for edge in node.credential.edges().iter().filter(|edge| edge.label.starts_with(label)) {
            let target =
                self.cited.iter().find(|target| *target.said() == edge.target && target.role == Some(role));
            found.extend(target.filter(|target| !found.iter().any(|known| std::ptr::eq(*known, *target))));
        }
        found
    }

    /// Sorted, each once.
    pub fn issuers(&self) -> Vec<Aid> {
        let mut issuers: Vec<_> = self.nodes().map(|node| node.issuer().clone()).collect();
        issuers.sort();
        issuers.dedup();
        issuers
    }

    pub fn weight(&self) -> usize {
        self.nodes().map(|node| node.credential.weight() + 512).sum()
    }
}

impl Node {
    pub fn said(&self) -> &Said {
        self.credential.said()
    }

    pub fn issuer(&self) -> &Aid {
        self.credential.issuer()
    }

    pub fn is_issued_by_one_of(&self, roots: &[String]) -> bool {
        roots.iter().any(|root| root == self.issuer().as_str())
    }

    pub fn is_held_by(&self, aid: &Aid) -> bool {
        self.credential.issuee() == Some(aid)
    }

    /// Null if it is absent.
    pub fn attribute(&self, name: &str) -> &Value {
        self.credential.attributes().get(name).unwrap_or(&Value::Null)
    }

    /// An attribute that is one string or a list of them.
    pub fn strings(&self, name: &str) -> impl Iterator<Item = &str> {
        strings(self.attribute(name))
    }
}

pub(super) fn strings(value: &Value) -> impl Iterator<Item = &str> {
    let list = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    list.iter().filter_map(Value::as_str)
}

impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.role {
            Some(role) => write!(f, "the {role} credential {}", self.said()),
            None => write!(f, "the credential {}", self.said()),
        }
    }
}

struct Walk<'a> {
    stream: &'a Stream,
    trust: &'a TrustSettings,
    done: Vec<Node>,
}

impl Walk<'_> {
    fn visit(&mut self, said: &Said, wanted_as: &str, depth: usize) -> Result<Node, Finding> {
        let failed = |error| unreadable(self.stream, wanted_as, &error);
        let credential = self.stream.credential(said).map_err(failed)?;
        let issuance = self.stream.issuance(&credential).map_err(failed)?;
        let role = role_of(credential.schema().as_str(), self.trust);
        let mut node = Node { credential: credential.clone(), issuance, role, height: 1 };
        for edge in credential.edges() {
            let wanted_as = format!("the edge {} of {node}", edge.label);
            let target = self.target(&edge.target, &wanted_as, depth + 1)?;
            credential
                .check_edge(edge, &target.credential)
                .map_err(|error| unreadable(self.stream, &wanted_as, &error))?;
            node.height = node.height.max(target.height + 1);
        }
        Ok(node)
    }

    fn target(&mut self, said: &Said, wanted_as: &str, depth: usize) -> Result<Node, Finding> {
        let known = self.done.iter().find(|node| node.said() == said).cloned();
        if depth + known.as_ref().map_or(0, |node| node.height - 1) > DEEPEST {
            return Err(invalid(format!(
                "{wanted_as} makes a chain of more than {DEEPEST} credentials; it must be shortened"
            )));
        }
        if let Some(node) = known {
            return Ok(node);
        }
        let node = self.visit(said, wanted_as, depth)?;
        self.done.push(node.clone());
        if self.done.len() >= MOST_CREDENTIALS {
            return Err(invalid(format!(
                "the dossier reaches more than {MOST_CREDENTIALS} credentials; it must cite fewer"
            )));
        }
        Ok(node)
    }
}

fn unreadable(stream: &Stream, wanted_as: &str, error: &CredentialError) -> Finding {
    let what = format!("{wanted_as} fails: {error}");
    match error {
        CredentialError::Missing { .. } => absent(stream, &what),
        CredentialError::Unsupported { .. } => {
            Reason::Unsupported.because(format!("{what}; its host must serve it in full"))
        }
        _ => invalid(format!(
            "{what}; the dossier is forged or altered, or its owner must have it issued again"
        )),
    }
}

/// Something is not in the stream, perhaps because it is in a form that was skipped.
fn absent(stream: &Stream, what: &str) -> Finding {
    match stream.flaw() {
        Some(flaw @ StreamError::Unsupported(_)) => Reason::Unsupported.because(format!("{what}; {flaw}")),
        Some(flaw) => {
            invalid(format!("{what}; the stream is damaged ({flaw}) and its owner must publish it again"))
        }
        None => invalid(format!("{what}; its host must serve the dossier with all that it cites")),
    }
}

fn invalid(detail: String) -> Finding {
    Reason::DossierInvalid.because(detail)
}
