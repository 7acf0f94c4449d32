//! Holds a brand's logo to the hash in its card, since whoever runs the logo's host could change the picture.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use sha2::{Digest, Sha256};

use super::fetch::Origin;
use super::flights::Flights;
use super::table::{Tick, tick};
use super::{Flight, Lane, Resolver};
use crate::text::quoted;

const MOST_LOGOS: u64 = 4096;
const MOST_FETCHES: usize = 32;
/// A logo in use is fetched again this often, without holding a call.
const RECHECK: Tick = 60_000;
const RETRY: Tick = 10_000;
const FORGOTTEN: Duration = Duration::from_secs(600);

/// How a brand's logo stands against the hash in its card.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum LogoCheck {
    /// The card has no logo, or gives no hash for it.
    Unneeded,
    /// It is being fetched.
    Pending,
    /// It matches. This is its digest, as RFC 9796's `integrity` parameter writes it.
    Passed(Arc<str>),
    /// It does not match, or cannot be fetched.
    Failed,
}

/// A URL and a hash.
type Claim = (String, String);

pub(super) struct Logos {
    checked: Cache<Claim, (LogoCheck, Tick)>,
    flights: Flights<Claim, ()>,
}

impl Logos {
    pub fn new() -> Self {
        Self {
            checked: Cache::builder()
                .eviction_policy(EvictionPolicy::lru())
                .max_capacity(MOST_LOGOS)
                .time_to_live(FORGOTTEN)
                .build(),
            flights: Flights::new(MOST_FETCHES),
        }
    }
}

impl Resolver {
    /// What is known now, with the fetch to wait for if that is nothing.
    pub fn check_logo(self: &Arc<Self>, url: &str, hash: &str) -> (LogoCheck, Option<Flight<()>>) {
        let claim = (url.to_owned(), hash.to_owned());
        let Some((check, when)) = self.logos.checked.get(&claim) else {
            return (LogoCheck::Pending, self.fetch_logo(&claim));
        };
        if tick() - when >= if check == LogoCheck::Failed { RETRY } else { RECHECK } {
            self.fetch_logo(&claim);
        }
        (check, None)
    }

    fn fetch_logo(self: &Arc<Self>, claim: &Claim) -> Option<Flight<()>> {
        self.logos.flights.join(claim, &self.runtime, || {
            let (resolver, claim) = (self.clone(), claim.clone());
            async move {
                let outcome = resolver.compare_logo(&claim).await;
                let before = resolver.logos.checked.get(&claim).map(|(check, _)| check);
                if let Some(why) = outcome.as_ref().err().filter(|_| before != Some(LogoCheck::Failed)) {
                    tracing::warn!("the logo {} is not shown: {why}", quoted(&claim.0));
                }
                let check = outcome.map_or(LogoCheck::Failed, LogoCheck::Passed);
                resolver.logos.checked.insert(claim, (check, tick()));
            }
        })
    }

    /// In the strangers' lane, so that pictures never hold up the evidence that verdicts need.
    async fn compare_logo(self: &Arc<Self>, (url, hash): &Claim) -> Result<Arc<str>, String> {
        let body = self.fetcher.get(url, Origin::Evidence, Lane::Stranger).await;
        let (body, hash) = (body.map_err(|why| format!("it cannot be fetched: {why}"))?, hash.clone());
        let integrity = self.compute(Lane::Stranger, move |_| integrity(&body.bytes, &hash)).await;
        integrity.ok().flatten().ok_or_else(|| {
            "its card's HASH is neither its SHA-256 nor its CESR Blake3-256 digest; the brand's owner must \
             restore the picture, or have the credential issued again"
                .to_owned()
        })
    }
}

/// The SHA-256 of `picture`, if `hash` is one of its digests.
fn integrity(picture: &[u8], hash: &str) -> Option<Arc<str>> {
    let sha256 = Sha256::digest(picture);
    let matches = match hash.split_once(['-', ':']).filter(|(name, _)| name.eq_ignore_ascii_case("sha256")) {
        Some((_, digest)) => {
            digest.eq_ignore_ascii_case(&format!("{sha256:x}"))
                || [STANDARD, STANDARD_NO_PAD, URL_SAFE_NO_PAD]
                    .iter()
                    .any(|code| code.encode(sha256) == digest)
        }
        None => hash == cesr('I', &sha256) || hash == cesr('E', blake3::hash(picture).as_bytes()),
    };
    matches.then(|| format!("sha256-{}", STANDARD_NO_PAD.encode(sha256)).into())
}

/// A 32-byte digest as a CESR primitive, whose code takes the place of the padding.
fn cesr(code: char, digest: &[u8]) -> String {
    std::iter::once(code).chain(URL_SAFE_NO_PAD.encode([&[0], digest].concat()).chars().skip(1)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_32_logos_are_fetched_at_once_and_the_latest_4096_remembered() {
        let (logos, runtime) = (Logos::new(), tokio::runtime::Handle::current());
        let claim = |number: u32| (number.to_string(), String::new());
        let begun =
            (0..33).filter_map(|number| logos.flights.join(&claim(number), &runtime, std::future::pending));
        assert_eq!(begun.count(), 32);
        (0..=4096).for_each(|number| logos.checked.insert(claim(number), (LogoCheck::Failed, 0)));
        logos.checked.run_pending_tasks();
        assert_eq!(
            [0, 1, 4096].map(|number| logos.checked.contains_key(&claim(number))),
            [false, true, true]
        );
    }

    #[test]
    fn each_spelling_of_a_digest_matches_its_picture_and_no_other() {
        for hash in [
            "sha256-ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad",
            "SHA256:BA7816BF8F01CFEA414140DE5DAE2223B00361A396177A9CB410FF61F20015AD",
            "sha256-ungWv48Bz+pBQUDeXa4iI7ADYaOWF3qctBD/YfIAFa0=",
            "ILp4Fr-PAc_qQUFA3l2uIiOwA2Gjlhd6nLQQ_2HyABWt",
            "EGQ3s6w4RlEz_7Y7dSc6jbVIxVhGXXnbA_01nGzVvZ2F",
        ] {
            let expected = "sha256-ungWv48Bz+pBQUDeXa4iI7ADYaOWF3qctBD/YfIAFa0";
            assert_eq!(integrity(b"abc", hash).as_deref(), Some(expected), "{hash}");
            assert_eq!(integrity(b"abd", hash), None);
        }
        for hash in ["", "sha256-", "md5-900150983cd24fb0d6963f7d28e17f72"] {
            assert_eq!(integrity(b"abc", hash), None);
        }
    }
}
