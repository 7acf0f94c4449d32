//! `vouchline demo --serve`: calls keep flowing through a carrier's proxy, which judges both ends and serves the console.

use std::io::{Write, stdout};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::json;
use vouchline_keri::Said;
use vouchline_receipt::SigningKey;
use vouchline_testbed::{Draft, Organisation, Role, Sandbox, write_private};

use super::scenes::{SCENES, sign};
use super::stage::Stage;
use crate::config::Config;
use crate::node::Node;

/// The scenes that can be played again and again.
const ROUND: [&str; 7] =
    ["verified", "unsigned", "spoofed-number", "verified", "stranger", "replay", "verified"];
/// A brand whose owner hopes that some page will run it.
const HOSTILE_BRAND: &str = "<img src=x onerror=alert(1)>";
const PAUSE: Duration = Duration::from_millis(100);

pub async fn serve(port: u16) -> Result<ExitCode> {
    let folder =
        tempfile::tempdir().context("cannot make a temporary folder; set TMPDIR to a writable one")?;
    let reserved = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
    let address = reserved.local_addr()?;
    let mut stage = Stage::set(Some(address)).await.context("cannot set up the demo")?;
    let config = carrier(&stage, address, port, folder.path())?;
    drop(reserved);
    let node = Node::start(config).await?;
    let lapsed = rebranded(&stage.sandbox, "Example Bank Loans")?;
    stage.sandbox.revoke(&lapsed.credentials.brand)?;
    let others = [rebranded(&stage.sandbox, HOSTILE_BRAND)?, lapsed];
    writeln!(stdout(), "The console is at {}/", node.url().unwrap_or_default())?;
    writeln!(stdout(), "It is a carrier's, between Example Bank and Example Clinic. Ctrl-C ends the calls.")?;
    loop {
        if let Err(error) = round(&mut stage, &others).await {
            eprintln!("warning: a call failed: {error:#}");
            tokio::time::sleep(PAUSE * 10).await;
        }
        stage.forget()?;
    }
}

async fn round(stage: &mut Stage, others: &[Organisation]) -> Result<()> {
    for scene in ROUND.iter().filter_map(|name| SCENES.iter().find(|scene| scene.name == *name)) {
        (scene.play)(stage).await?;
        tokio::time::sleep(PAUSE).await;
    }
    for other in others {
        stage.call_from_outside(&other.number, &sign(stage, &other.signer, other, &other.number)?).await?;
    }
    Ok(())
}

/// A proxy with only outside peers, so that it signs nothing and judges everything.
fn carrier(stage: &Stage, address: SocketAddr, port: u16, folder: &Path) -> Result<Config> {
    let [bank, clinic, outsider] = stage.addresses();
    let peer = |(name, at, to)| {
        format!(
            "[[peers]]\nname = '{name}'\nside = 'outside'\nsources = ['{at}']\ntargets = ['udp://{at}']\nforward_to = '{to}'\n"
        )
    };
    let peers =
        [("bank", bank, "clinic"), ("clinic", clinic, "bank"), ("outsider", outsider, "clinic")].map(peer);
    let text = format!(
        "[sip]\nlisten = ['udp://{address}']\n{}[http]\nlisten = '127.0.0.1:{port}'\n\
         [receipts]\nkey_file = 'receipts.pem'\nissuer = 'https://carrier.example'\n\
         [verify]\nrefresh_seconds = 2\nbudget_ms = 10000\n{}",
        peers.concat(),
        stage.sandbox.trust_config()
    );
    write_private(&folder.join("receipts.pem"), &SigningKey::generate_pem()?)?;
    std::fs::write(folder.join("carrier.toml"), text)?;
    Config::load(&folder.join("carrier.toml"))
}

/// The bank, with a second dossier that gives it another brand.
fn rebranded(sandbox: &Sandbox, name: &str) -> Result<Organisation> {
    let mut bank = sandbox.bank();
    bank.card = vec![format!("ORG:{name}")];
    let (party, held) = (&bank.party.aid, &mut bank.credentials);
    let brand =
        Draft::new(Role::Brand, &sandbox.roots().brand).to(party).attributes(json!({"vcard": bank.card}));
    held.brand = sandbox.issue(brand)?;
    let edges: [(_, &Said, _); 4] = [
        ("vetting", &held.vetting, "NI2I"),
        ("tnalloc", &held.allocation, "I2I"),
        ("delsig", &held.delegation, "NI2I"),
        ("bownr", &held.brand, "NI2I"),
    ];
    let cite = |draft: Draft, (label, target, operator)| draft.edge(label, target, Some(operator));
    held.dossier = sandbox.issue(edges.into_iter().fold(Draft::new(Role::Dossier, party), cite))?;
    bank.evd = sandbox.publish(&held.dossier)?;
    Ok(bank)
}
