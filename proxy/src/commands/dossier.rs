//! `vouchline dossier`: validates a dossier and all that it cites, and draws it.

use std::collections::HashSet;
use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Result, ensure};
use chrono::{DateTime, Utc};
use vouchline_vvp::{CredentialSummary, DossierReport, Role, Status, TrustSettings, Verifier};

use crate::config::Config;

/// More of an allocation's numbers than this are left to `--json`.
const MOST_NUMBERS_SHOWN: usize = 8;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    judging: super::Judging,
    /// Print the verdict as JSON, with the signers, numbers and credentials
    #[arg(long)]
    json: bool,
    /// The dossier's URL, as in a passport's evd
    url: String,
}

pub async fn run(args: Args) -> Result<ExitCode> {
    let url = args.url.trim();
    let is_http = reqwest::Url::parse(url).is_ok_and(|url| matches!(url.scheme(), "http" | "https"));
    ensure!(
        is_http,
        "{url:?} is not a dossier's URL; give it as a passport's evd would, like https://HOST/PATH"
    );
    let settings = Config::load_for_judging(&args.judging.config)?.settings;
    let report = Verifier::new(settings.clone())?.dossier(url, args.judging.at).await;
    let mut out = io::stdout().lock();
    let written = if args.json {
        writeln!(out, "{}", serde_json::to_string(&report)?)
    } else {
        draw(&mut out, &report, &settings.trust)
    };
    // A reader such as `head` may leave early, and the exit status still holds.
    written.or_else(|error| if error.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(error) })?;
    Ok(if report.verdict.status() == Status::Valid { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn draw(out: &mut impl Write, report: &DossierReport, trust: &TrustSettings) -> io::Result<()> {
    if let Some(dossier) = report.credentials.first() {
        Tree { out, report, trust, drawn: HashSet::new() }.draw(dossier, "", "")?;
        writeln!(out)?;
    }
    let verdict = &report.verdict;
    let reason = verdict.reason().map(|reason| format!(" ({reason})")).unwrap_or_default();
    writeln!(out, "{}{reason}", verdict.status().to_string().to_uppercase())?;
    let lines = [
        ("Why", verdict.detail().map(str::to_owned).unwrap_or_default()),
        ("Party", verdict.party().map(|party| party.aid.clone()).unwrap_or_default()),
        ("LEI", verdict.party().and_then(|party| party.lei.clone()).unwrap_or_default()),
        ("Brand", verdict.brand().map(|brand| brand.name.clone()).unwrap_or_default()),
        ("Signers", report.signers.join(", ")),
        ("Numbers", some_of(&report.numbers)),
        ("Unchecked", verdict.unchecked().join(", ")),
    ];
    let notes = verdict.notes().iter().map(|note| ("Note", note.clone()));
    lines
        .into_iter()
        .chain(notes)
        .filter(|(_, text)| !text.is_empty())
        .try_for_each(|(name, text)| writeln!(out, "  {name:<10}{text}"))
}

struct Tree<'a, W> {
    out: &'a mut W,
    report: &'a DossierReport,
    trust: &'a TrustSettings,
    drawn: HashSet<&'a str>,
}

impl<'a, W: Write> Tree<'a, W> {
    /// `lead` starts the credential's first line, and `margin` the others.
    fn draw(&mut self, credential: &'a CredentialSummary, lead: &str, margin: &str) -> io::Result<()> {
        let role = credential.role.map_or_else(|| "credential".to_owned(), |role| role.to_string());
        if !self.drawn.insert(&credential.said) {
            return writeln!(self.out, "{lead}{role} {} (as above)", credential.said);
        }
        let mark = if self.is_at_fault(credential) { "   <- at fault" } else { "" };
        writeln!(self.out, "{lead}{role} {}{mark}", credential.said)?;
        let stem = if credential.edges.is_empty() { "  " } else { "│ " };
        for line in self.describe(credential) {
            writeln!(self.out, "{margin}{stem}{line}")?;
        }
        for (index, (label, target)) in credential.edges.iter().enumerate() {
            let (branch, below) =
                if index + 1 == credential.edges.len() { ("└─", "   ") } else { ("├─", "│  ") };
            if let Some(target) = self.report.credentials.iter().find(|other| other.said == *target) {
                self.draw(target, &format!("{margin}{branch} {label}: "), &format!("{margin}{below}"))?;
            }
        }
        Ok(())
    }

    /// A detail names the credential at fault before any other.
    fn is_at_fault(&self, credential: &CredentialSummary) -> bool {
        let detail = self.report.verdict.detail().unwrap_or_default();
        let named =
            self.report.credentials.iter().filter_map(|each| Some((detail.find(&each.said)?, &each.said)));
        named.min().is_some_and(|(_, said)| *said == credential.said)
    }

    fn describe(&self, credential: &CredentialSummary) -> Vec<String> {
        let (kind, roots): (_, &[String]) = match credential.role {
            Some(Role::Vetting | Role::Qualification) => ("identity", &self.trust.identity_roots),
            Some(Role::Number) => ("number", &self.trust.number_roots),
            Some(Role::Brand | Role::Delegation) => ("brand", &self.trust.brand_roots),
            _ => ("", &[]),
        };
        let root = if roots.contains(&credential.issuer) { format!(" ({kind} root)") } else { String::new() };
        let mut lines = vec![format!("from {}{root}", credential.issuer)];
        lines.extend(credential.holder.iter().map(|holder| format!("to   {holder}")));
        lines.extend(
            credential.role.is_none().then(|| format!("schema {}, which has no role", credential.schema)),
        );
        lines.extend(Some(some_of(&credential.numbers)).filter(|numbers| !numbers.is_empty()));
        lines.extend(credential.claims.iter().cloned());
        lines.extend(
            credential.ends.map(|end| format!("until {}", DateTime::<Utc>::from(end).format("%F %T UTC"))),
        );
        lines
    }
}

pub(super) fn some_of(numbers: &[impl ToString]) -> String {
    let shown: Vec<_> = numbers.iter().take(MOST_NUMBERS_SHOWN).map(ToString::to_string).collect();
    match numbers.len() - shown.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
