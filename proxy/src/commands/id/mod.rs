//! `vouchline id`: makes, rotates and shows the witnessed identifier that signs passports.

mod folder;
mod publish;
mod witness;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};
use folder::{Folder, Plan, State};
use serde_json::json;
use vouchline_keri::make::SecretKey;
use witness::{Client, Endpoint};

/// Arguments of `vouchline id`.
#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    /// Folder that holds the identifier and its keys
    #[arg(long, global = true, default_value = "signer")]
    dir: PathBuf,
    /// Print the identifier as JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Make an identifier and have its witnesses receipt it
    Create(Witnesses),
    /// Retire the signing key for the one committed to earlier, or finish a rotation that was cut short
    Rotate(Witnesses),
    /// Show the identifier, and what a configuration needs of it
    Show,
}

#[derive(Debug, clap::Args)]
struct Witnesses {
    /// A witness's URL or OOBI; repeat it for each. In a rotation they replace the present witnesses
    #[arg(long = "witness", value_name = "URL")]
    urls: Vec<String>,
    /// How many witnesses must receipt each event [default: a majority]
    #[arg(long, value_name = "N")]
    threshold: Option<usize>,
}

/// Does the action, and prints the identifier as it then stands.
pub async fn run(args: Args) -> Result<ExitCode> {
    let folder = Folder::new(&args.dir);
    let state = match &args.action {
        Action::Create(witnesses) => create(&folder, witnesses).await?,
        Action::Rotate(witnesses) => rotate(&folder, witnesses).await?,
        Action::Show => folder.load()?,
    };
    show(&folder, &state, args.json)?;
    Ok(ExitCode::SUCCESS)
}

async fn create(folder: &Folder, asked: &Witnesses) -> Result<State> {
    let client = Client::new()?;
    // Nothing is written for a request that cannot work.
    let plan = if folder.has_identifier() { None } else { Some(first_plan(&client, asked).await?) };
    let _lock = folder.create()?;
    let state = match plan {
        Some(plan) => folder.begin(State::new(plan))?,
        None => folder.load()?,
    };
    ensure!(
        !state.is_incepted(),
        "{folder} already holds an identifier; use `vouchline id rotate`, or another --dir"
    );
    asked.must_agree_with(&state)?;
    publish::finish(folder, state, &client).await
}

async fn rotate(folder: &Folder, asked: &Witnesses) -> Result<State> {
    let client = Client::new()?;
    let _lock = folder.lock()?;
    let mut state = folder.load()?;
    ensure!(
        state.is_incepted(),
        "the identifier in {folder} is not receipted yet; run `vouchline id create` again"
    );
    if state.plan.is_some() {
        asked.must_agree_with(&state)?;
        eprintln!("Finishing the rotation that was cut short.");
    } else {
        let plan = if asked.urls.is_empty() {
            let threshold = asked.threshold.unwrap_or(state.history()?.witness_threshold());
            Plan::new(state.witnesses.clone(), threshold)?
        } else {
            discover(&client, asked).await?
        };
        publish::check_ready(&state, &plan, &client).await?;
        state.plan = Some(plan);
        folder.save(&state)?;
    }
    publish::finish(folder, state, &client).await
}

async fn first_plan(client: &Client, asked: &Witnesses) -> Result<Plan> {
    ensure!(!asked.urls.is_empty(), "an identifier needs witnesses; give each with --witness URL");
    discover(client, asked).await
}

async fn discover(client: &Client, asked: &Witnesses) -> Result<Plan> {
    let mut witnesses = Vec::new();
    for url in &asked.urls {
        witnesses
            .push(client.discover(url).await.with_context(|| format!("cannot use the witness at {url}"))?);
    }
    let majority = witnesses.len() / 2 + 1;
    Plan::new(witnesses, asked.threshold.unwrap_or(majority))
}

impl Witnesses {
    /// Once an event may have been seen, signing another in its place would fork the log.
    fn must_agree_with(&self, state: &State) -> Result<()> {
        let Some(plan) = &state.plan else { return Ok(()) };
        let planned = plan.witnesses.iter().map(|witness| witness.url.as_str());
        let same_witnesses =
            self.urls.is_empty() || self.urls.iter().map(|url| witness::base_of(url)).eq(planned);
        if !same_witnesses || self.threshold.is_some_and(|threshold| threshold != plan.threshold) {
            bail!(
                "an unfinished event names other witnesses; finish it first, without --witness or --threshold"
            );
        }
        Ok(())
    }
}

fn show(folder: &Folder, state: &State, as_json: bool) -> Result<()> {
    ensure!(
        state.is_incepted(),
        "the identifier in {folder} is not receipted yet; run `vouchline id create` again"
    );
    let history = state.history()?;
    let (aid, sn, threshold) = (history.aid(), history.sn(), history.witness_threshold());
    let key = state.key.parse::<SecretKey>()?.public_text();
    let first = state.witnesses.first().context("the identifier has no witnesses")?;
    let (kid, key_file) = (first.oobi(aid), std::path::absolute(folder.key_file())?);
    let unfinished = state.plan.is_some();
    if as_json {
        let witnesses: Vec<_> = state.witnesses.iter().map(|w| json!({"aid": w.aid, "url": w.url})).collect();
        let identifier = json!({
            "aid": aid, "sn": sn, "public_key": key, "kid": kid, "key_file": key_file.to_string_lossy(),
            "witnesses": witnesses, "threshold": threshold, "rotating": unfinished,
        });
        println!("{identifier}");
        return Ok(());
    }
    println!("Identifier  {aid}\nRotations   {sn}\nPublic key  {key}");
    println!("Witnesses   {threshold} of {} must receipt each event", state.witnesses.len());
    state.witnesses.iter().for_each(|Endpoint { aid, url, .. }| println!("  {aid}  {url}"));
    println!(
        "\nFor [[identities]]:\n  key_file = {}\n  kid = {}",
        json!(key_file.to_string_lossy()),
        json!(kid)
    );
    if unfinished {
        println!("\nA rotation was cut short. Finish it with `vouchline id rotate`.");
    }
    Ok(())
}
