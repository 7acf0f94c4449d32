//! `vouchline agent join`: enrols this device with a proxy.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use vouchline_agent::{Folder, link};

#[derive(clap::Args)]
pub struct Args {
    /// The proxy's HTTP address, like wss://proxy.example:8443
    #[arg(long, value_name = "URL")]
    proxy: String,
    /// The one-time code from the proxy's operator
    #[arg(long)]
    code: String,
    /// The certificates to trust for wss://, in PEM, in place of the public roots
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
}

pub async fn run(folder: &Folder, args: Args) -> Result<ExitCode> {
    let roots = args.ca_file.as_deref().map(crate::text::read_pem).transpose()?;
    let user = link::join(folder, &args.proxy, &args.code, roots).await?;
    println!("This device is now enrolled for {user}.");
    if link::joined(folder)?
        .is_some_and(|url| url.starts_with("ws://") && !url.starts_with("ws://127.0.0.1:"))
    {
        eprintln!("The link is not encrypted, so the network can see whom you call. Prefer wss://.");
    }
    Ok(ExitCode::SUCCESS)
}
