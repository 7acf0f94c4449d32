//! `vouchline log audit`: judges logged calls again as of their own time, and looks for revocations since.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use parking_lot::Mutex;
use serde_json::json;
use tokio::sync::OnceCell;
use tokio::task::JoinHandle;
use vouchline_vvp::{CalleeFacts, CallerFacts, Facts, Reason, Status, Verdict, Verifier};

use super::Input;
use super::line::Line;
use super::reader::{Place, Reader};
use crate::call_log::{claims, issued_at, timestamp};
use crate::text::printable;

/// Calls that are being judged at once, which also bounds the memory.
const AT_ONCE: usize = 64;
const MOST_DOSSIERS: usize = 4096;
/// These rest on the SIP message or on other calls, which the log does not hold.
const LIVE_REASONS: [Reason; 4] =
    [Reason::Replay, Reason::CallMismatch, Reason::PassportStale, Reason::GoalUnauthorized];

#[derive(clap::Args)]
#[command(mut_arg("config", |config| config.required(true)))]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// Print one JSON object for each call that is listed
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Finding {
    Confirmed,
    RevokedSince,
    Differs,
    Undecided,
    /// It was indeterminate then, and can be judged now.
    Settled,
    LiveOnly,
    Masked,
    NoPassport,
}

/// A finding, with what to say of it if the call is listed.
type Found = (Finding, Option<String>);

struct Auditor {
    verifier: Verifier,
    /// Each dossier's verdict today, by its URL.
    today: Mutex<HashMap<String, Arc<OnceCell<Verdict>>>>,
}

struct Report {
    is_json: bool,
    counts: BTreeMap<Finding, u64>,
    damaged: u64,
    shown_at: Instant,
}

/// Whether every call that could be checked holds.
pub(super) async fn run(args: &Args) -> Result<bool> {
    let config = args.input.config()?.context("give --config, for its [trust]")?;
    let logs = args.input.logs(Some(&config))?;
    let auditor = Arc::new(Auditor { verifier: Verifier::new(config.settings)?, today: Mutex::default() });
    let mut report =
        Report { is_json: args.json, counts: BTreeMap::new(), damaged: 0, shown_at: Instant::now() };
    let size: u64 = logs.iter().filter_map(|path| path.metadata().ok()).map(|file| file.len()).sum();
    let (mut done, mut judging) = (0, VecDeque::<JoinHandle<(Place, Line, Found)>>::new());
    for path in &logs {
        let mut reader = Reader::open(path)?;
        while let Some((text, place)) = reader.next()? {
            match Line::read(text, place) {
                None => report.damaged += 1,
                Some(line) if line.event != "verdict" => {}
                Some(line) => judging.push_back(tokio::spawn(auditor.clone().audit(place.clone(), line))),
            }
            if judging.len() >= AT_ONCE
                && let Some(oldest) = judging.pop_front()
            {
                report.add(oldest.await?)?;
            }
            report.progress(done + reader.bytes_read, size);
        }
        done += reader.bytes_read;
    }
    for each in judging {
        report.add(each.await?)?;
    }
    Ok(report.finish())
}

impl Auditor {
    async fn audit(self: Arc<Self>, place: Place, line: Line) -> (Place, Line, Found) {
        let found = match (&line.passport, &line.evd) {
            (Some(passport), _) => self.judge_again(&line, passport).await,
            (None, Some(evd)) => self.revoked_since(&line, evd).await.unwrap_or((Finding::Masked, None)),
            (None, None) if line.passport_sha256.is_some() => (Finding::Masked, None),
            (None, None) if line.outcome() == "valid" => {
                (Finding::Differs, Some("logged as valid, with no passport".into()))
            }
            (None, None) => (Finding::NoPassport, None),
        };
        (place, line, found)
    }

    async fn judge_again(&self, line: &Line, passport: &str) -> Found {
        let (logged, reason) = (line.outcome(), line.reason.as_deref());
        let again = self.verifier.judge(&facts(line, passport), Some(line.time)).await;
        let change = || {
            let then = reason.map(|reason| format!(" ({reason})")).unwrap_or_default();
            let now =
                again.reason().zip(again.detail()).map(|(reason, detail)| format!(" ({reason}): {detail}"));
            Some(format!(
                "logged as {logged}{then}, and now judged {}{}",
                again.status(),
                now.unwrap_or_default()
            ))
        };
        match again.status() {
            Status::Valid if logged == "valid" => {
                let evd = claims(passport).and_then(|claims| claims["evd"].as_str().map(str::to_owned));
                self.revoked_since(line, &evd.unwrap_or_default()).await.unwrap_or((Finding::Confirmed, None))
            }
            status if status.to_string() == logged && again.reason().map(Reason::code) == reason => {
                (Finding::Confirmed, None)
            }
            _ if LIVE_REASONS.iter().chain(&[Reason::Retargeted]).any(|live| Some(live.code()) == reason) => {
                (Finding::LiveOnly, None)
            }
            Status::Indeterminate => (Finding::Undecided, change()),
            Status::Valid if logged == "indeterminate" => (Finding::Settled, None),
            _ if logged == "indeterminate" => (Finding::Settled, change()),
            Status::Invalid if logged == "invalid" => (Finding::Confirmed, None),
            _ => (Finding::Differs, change()),
        }
    }

    /// `None` if the dossier is known to stand.
    async fn revoked_since(&self, line: &Line, evd: &str) -> Option<Found> {
        let cell = {
            let mut today = self.today.lock();
            if today.len() >= MOST_DOSSIERS {
                today.clear();
            }
            today.entry(evd.to_owned()).or_default().clone()
        };
        let today = cell.get_or_init(async || self.verifier.dossier(evd, None).await.verdict).await;
        if today.dossier().is_some_and(|said| line.dossier.as_deref() != Some(said)) {
            return Some((
                Finding::Undecided,
                Some(format!("{evd} now serves another dossier than the one logged")),
            ));
        }
        let detail = today.detail().map(str::to_owned);
        match today.reason()? {
            Reason::Revoked => Some((Finding::RevokedSince, detail)),
            // These are found only once the check for revocation has passed.
            reason if reason > Reason::Revoked && reason.status() == Status::Invalid => None,
            Reason::ConstraintUnchecked => None,
            _ => Some((Finding::Undecided, detail)),
        }
    }
}

/// The log has neither the far leg's Call-ID, nor the CSeq, nor when a callee began to ring. Those that its passport
/// states are taken, so a callee's binding to the dialog is not checked again.
fn facts(line: &Line, passport: &str) -> Facts {
    let [orig, to] = [&line.orig, &line.dest].map(|number| number.as_ref()?.parse().ok());
    let passports = vec![passport.to_owned()];
    if line.side != "callee" {
        return Facts::Caller(CallerFacts {
            identities: passports,
            orig: vec![orig],
            to,
            ..CallerFacts::default()
        });
    }
    let claims = claims(passport).unwrap_or_default();
    let cseq = claims["cseq"].as_u64().or_else(|| claims["cseq"].as_str()?.split(' ').next()?.parse().ok());
    Facts::Callee(CalleeFacts {
        passports,
        call_id: claims["call-id"].as_str().unwrap_or(&line.call_id).to_owned(),
        cseq: cseq.and_then(|cseq| cseq.try_into().ok()).unwrap_or_default(),
        to,
        invite_arrived: issued_at(passport),
        ..CalleeFacts::default()
    })
}

impl Finding {
    fn code(self) -> &'static str {
        match self {
            Self::Confirmed => "confirmed",
            Self::RevokedSince => "revoked_since",
            Self::Differs => "differs",
            Self::Undecided => "undecided",
            Self::Settled => "settled",
            Self::LiveOnly => "live_only",
            Self::Masked => "masked",
            Self::NoPassport => "no_passport",
        }
    }
}

impl Report {
    fn add(&mut self, (place, line, (finding, detail)): (Place, Line, Found)) -> io::Result<()> {
        *self.counts.entry(finding).or_default() += 1;
        let Some(detail) = detail else { return Ok(()) };
        let (time, code) = (timestamp(line.time), finding.code());
        let text = if self.is_json {
            json!({
                "finding": code, "at": place.to_string(), "time": time, "call_id": line.call_id, "side": line.side,
                "orig": line.orig, "dest": line.dest, "detail": detail,
            })
            .to_string()
        } else {
            let [orig, dest] = [&line.orig, &line.dest].map(|number| number.as_deref().unwrap_or("-"));
            format!("{place}: {code}: {time} {orig} to {dest}, {} of {}: {detail}", line.side, line.call_id)
        };
        clear_progress();
        writeln!(io::stdout(), "{}", printable(&text))
    }

    /// A terminal gets one line that changes, and a file a new line now and then.
    fn progress(&mut self, read: u64, size: u64) {
        let age = self.shown_at.elapsed();
        if age < Duration::from_secs(1) || (age < Duration::from_secs(5) && !io::stderr().is_terminal()) {
            return;
        }
        self.shown_at = Instant::now();
        let share = (read * 100).checked_div(size).map(|share| format!(", {}%", share.min(100)));
        let end = if io::stderr().is_terminal() { '\r' } else { '\n' };
        eprint!("{} verdicts so far{}{end}", self.counts.values().sum::<u64>(), share.unwrap_or_default());
    }

    fn finish(&self) -> bool {
        let counts = self.counts.iter().map(|(finding, count)| format!(", {count} {}", finding.code()));
        let damaged = Some(format!(", and {} damaged lines", self.damaged)).filter(|_| self.damaged > 0);
        clear_progress();
        eprintln!(
            "{} verdicts{}",
            self.counts.values().sum::<u64>(),
            counts.chain(damaged).collect::<String>()
        );
        let needs_attention = [Finding::RevokedSince, Finding::Differs, Finding::Undecided];
        self.damaged == 0 && !needs_attention.iter().any(|finding| self.counts.contains_key(finding))
    }
}

fn clear_progress() {
    if io::stderr().is_terminal() {
        eprint!("\x1b[K");
    }
}
