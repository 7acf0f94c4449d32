//! `agent.toml`, which is optional.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use vouchline_rvp::{Cascade, Layer};

use crate::Folder;
use crate::folder::if_there;

pub struct Settings {
    pub cascade: Cascade,
    /// How long typing, speech and the platform's check count for.
    pub fresh: Duration,
    pub commands: BTreeMap<Layer, Command>,
}

#[derive(Clone)]
pub struct Command {
    pub program: String,
    pub arguments: Vec<String>,
    pub timeout: Duration,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    threshold: Option<f64>,
    fresh_seconds: Option<u64>,
    layers: BTreeMap<Layer, LayerTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LayerTable {
    weight: Option<f64>,
    command: Option<Vec<String>>,
    timeout_seconds: Option<u64>,
}

impl Settings {
    pub fn load(folder: &Folder) -> Result<Self> {
        let path = folder.path().join("agent.toml");
        let text = if_there(&path, vouchline_text::read)?.unwrap_or_default();
        let parse = || Self::new(toml::from_str(&text)?);
        parse().with_context(|| path.display().to_string())
    }

    fn new(file: File) -> Result<Self> {
        let fresh = seconds("fresh_seconds", file.fresh_seconds.unwrap_or(60))?;
        let mut settings = Self { cascade: Cascade::default(), fresh, commands: BTreeMap::new() };
        if let Some(threshold) = file.threshold {
            settings.cascade.set_threshold(threshold)?;
        }
        for (layer, table) in file.layers {
            settings.add(&layer, table).with_context(|| format!("[layers.{layer}]"))?;
        }
        ensure!(settings.cascade.layers().count() >= 2, "GO needs two layers; turn fewer of them off");
        Ok(settings)
    }

    fn add(&mut self, layer: &Layer, table: LayerTable) -> Result<()> {
        let is_known = self.cascade.layers().any(|known| known == layer);
        ensure!(is_known || layer.is_custom(), "the platform's check is configured as L2");
        if let Some(weight) = table.weight.or(layer.is_custom().then_some(1.0)) {
            self.cascade.set_weight(layer.clone(), weight)?;
        }
        if !layer.is_custom() && *layer != Layer::BIOMETRIC {
            ensure!(
                table.command.is_none() && table.timeout_seconds.is_none(),
                "only L2 and Lx- layers run a command"
            );
            return Ok(());
        }
        if table.weight == Some(0.0) {
            return Ok(());
        }
        let mut words = table.command.unwrap_or_default().into_iter();
        let program = words
            .next()
            .context("give the program and its arguments, like command = [\"fprintd-verify\"]")?;
        let timeout = seconds("timeout_seconds", table.timeout_seconds.unwrap_or(15))?;
        self.commands.insert(layer.clone(), Command { program, arguments: words.collect(), timeout });
        Ok(())
    }
}

fn seconds(key: &str, value: u64) -> Result<Duration> {
    ensure!((1..=600).contains(&value), "{key} must be from 1 to 600");
    Ok(Duration::from_secs(value))
}
