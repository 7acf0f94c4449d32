//! Finds schemas by SAID, and holds credentials to them.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use futures_util::future::join_all;
use jsonschema::Validator;
use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use vouchline_keri::{Said, Schema};

use super::fetch::Origin;
use super::{Flight, Lane, Resolver, overloaded};
use crate::reason::{Finding, gravest};
use crate::rules::{Graph, Node};
use crate::text::printable;
use crate::{Error, Reason};

const LARGEST_FILE: u64 = 1 << 20;

pub(super) struct Schemas {
    dirs: Vec<PathBuf>,
    /// Read on first need, by content, whatever the files are called.
    local: OnceLock<HashMap<Said, Schema>>,
    compiled: Cache<Said, Arc<Validator>>,
}

impl Schemas {
    pub fn new(dirs: &[PathBuf]) -> Result<Self, Error> {
        for dir in dirs {
            dir.read_dir().map_err(|error| {
                Error(format!(
                    "[trust] schema_dirs names {}, which cannot be read: {error}; correct or remove it",
                    dir.display()
                ))
            })?;
        }
        let compiled = Cache::builder().eviction_policy(EvictionPolicy::lru()).max_capacity(256).build();
        Ok(Self { dirs: dirs.to_vec(), local: OnceLock::new(), compiled })
    }

    fn local(&self, said: &Said) -> Option<&Schema> {
        let files = || self.dirs.iter().filter_map(|dir| dir.read_dir().ok()).flatten().flatten();
        let read = || {
            files().filter_map(|file| read_schema(&file.path())).map(|schema| (schema.said().clone(), schema))
        };
        self.local.get_or_init(|| read().collect()).get(said)
    }

    fn compile(&self, schema: &Schema) -> Result<Arc<Validator>, Finding> {
        // Formats are annotations, as in the tools that issue credentials. No remote reference is followed.
        let validator =
            jsonschema::options().offline().should_validate_formats(false).build(schema.json()).map_err(
                |error| {
                    let why = printable(&error.to_string(), 200);
                    Reason::SchemaUnavailable.because(format!(
                        "the schema {} cannot be used: {why}; its author must correct it",
                        schema.said()
                    ))
                },
            )?;
        let validator = Arc::new(validator);
        self.compiled.insert(schema.said().clone(), validator.clone());
        Ok(validator)
    }
}

fn read_schema(path: &Path) -> Option<Schema> {
    let size = path.metadata().ok().filter(|file| file.is_file())?.len();
    let read = || -> Result<_, Box<dyn std::error::Error>> {
        if size > LARGEST_FILE {
            return Err("it is over 1 MiB".into());
        }
        Ok(Schema::parse(vouchline_text::read(path)?.as_bytes())?)
    };
    // The folder may hold other things, such as a README.
    let is_json = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json"));
    read()
        .inspect_err(|why| {
            if is_json {
                tracing::warn!("{} is passed over: {why}", path.display())
            }
        })
        .ok()
}

impl Resolver {
    /// The third part of 5.1 step 8 and 5.2 step 10: every credential fits its schema.
    pub(super) async fn compare_with_schemas(self: &Arc<Self>, graph: &Graph) -> Result<(), Finding> {
        let mut wanted: Vec<_> = graph.nodes().map(|node| node.credential.schema().clone()).collect();
        wanted.sort();
        wanted.dedup();
        let found = join_all(wanted.iter().map(|said| self.schema(said))).await;
        let (validators, graph): (HashMap<_, _>, _) =
            (wanted.into_iter().zip(found).collect(), graph.clone());
        self.compute(Lane::Stranger, move |_| {
            gravest(
                graph.nodes().filter_map(|node| Some(fit(node, validators.get(node.credential.schema())?))),
            )
        })
        .await?
    }

    async fn schema(self: &Arc<Self>, said: &Said) -> Result<Arc<Validator>, Finding> {
        if let Some(validator) = self.schemas.compiled.get(said) {
            return Ok(validator);
        }
        let find = || self.clone().find_schema(said.clone());
        Flight::outcome(self.schema_flights.join(said, &self.runtime, find)).await.ok_or_else(overloaded)?
    }

    async fn find_schema(self: Arc<Self>, said: Said) -> Result<Arc<Validator>, Finding> {
        let wanted = said.clone();
        let at_hand = self.compute(Lane::Stranger, move |resolver| {
            let stored = || resolver.store.as_ref()?.read_schema(&wanted);
            resolver
                .schemas
                .local(&wanted)
                .cloned()
                .or_else(stored)
                .map(|schema| resolver.schemas.compile(&schema))
        });
        if let Some(compiled) = at_hand.await? {
            return compiled;
        }
        let mut problems = String::new();
        for server in &self.settings.trust.schema_servers {
            let url = server.replace("{said}", said.as_str());
            match self.download_schema(&url, &said).await? {
                Ok(validator) => return Ok(validator),
                Err(why) => problems += &format!(", and {url} does not serve it ({why})"),
            }
        }
        Err(Reason::SchemaUnavailable.because(format!(
            "the schema {said} is not in [trust] schema_dirs{problems}; put its file there"
        )))
    }

    async fn download_schema(
        self: &Arc<Self>,
        url: &str,
        said: &Said,
    ) -> Result<Result<Arc<Validator>, String>, Finding> {
        let (body, said) = (self.fetcher.get(url, Origin::Operator, Lane::Stranger).await, said.clone());
        self.compute(Lane::Stranger, move |resolver| {
            let body = body?;
            let schema = Schema::parse(&body.bytes).map_err(|error| error.to_string())?;
            if *schema.said() != said || body.bytes.len() as u64 > LARGEST_FILE {
                return Err("it serves another schema, or one that is too large".to_owned());
            }
            if let Some(store) = &resolver.store {
                store.write_schema(&said, &body.bytes);
            }
            resolver.schemas.compile(&schema).map_err(|finding| finding.detail.to_string())
        })
        .await
    }
}

fn fit(node: &Node, validator: &Result<Arc<Validator>, Finding>) -> Result<(), Finding> {
    let validator = validator
        .as_ref()
        .map_err(|finding| finding.reason.because(format!("for {node}, {}", finding.detail)))?;
    validator.validate(node.credential.json()).map_err(|error| {
        Reason::DossierInvalid.because(format!(
            "{node} does not fit its schema {} at \"{}\": {}; its issuer must issue it again",
            node.credential.schema(),
            error.instance_path(),
            error.masked()
        ))
    })
}
