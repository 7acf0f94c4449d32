//! Redis's errors, as an operator needs them. Its own words may repeat a password, so they are seldom used.

use anyhow::{Error, anyhow};
use redis::{ErrorKind, RedisError};

pub(super) const CLOSED: &str = "it closed the connection; if it always does, check whether it wants rediss://, \
                                 and with that a cert_file";
const NOT_REDIS: &str = "what answers there does not speak as Redis does; check the port";
const WRONG_LOGIN: &str = "it refuses this user or password";
/// In a script, and for SELECT, a refusal comes without its code.
const ACL_PHRASES: [&str; 3] = ["executing the script can't", "ACL failure", "no permissions"];

pub(super) fn explain(error: RedisError) -> Error {
    let detail = error.detail().unwrap_or_default();
    let known = match (error.code(), error.kind()) {
        // The client library reports any refusal of AUTH as a wrong password.
        _ if detail.contains("max number of clients") => "it has too many clients; raise its maxclients",
        (Some("NOAUTH"), _) => "it wants a password (NOAUTH); set password_file, or put it in the URL",
        (Some("WRONGPASS"), _) | (_, ErrorKind::AuthenticationFailed) => WRONG_LOGIN,
        _ if detail.contains("Authentication required") => "it wants a password; set password_file",
        (code, _) if code == Some("NOPERM") || ACL_PHRASES.iter().any(|phrase| detail.contains(phrase)) => {
            "its ACL stops this user (NOPERM); allow ~vouchline:* +set +getrange +expire +del +eval +select"
        }
        (Some("OOM"), _) => "it is out of memory (OOM); raise its maxmemory",
        (Some("READONLY" | "MASTERDOWN"), _) => "it is a replica (READONLY); give the primary's address",
        (Some("NOREPLICAS"), _) => "it has too few replicas to take writes (NOREPLICAS)",
        (Some("MISCONF"), _) => {
            "it takes no writes while it cannot save (MISCONF); it needs no saving for us"
        }
        (Some("LOADING"), _) => "it is still loading its data (LOADING)",
        (Some("BUSY"), _) => "another client's script holds it up (BUSY)",
        (Some("DENIED"), _) => "it is in protected mode (DENIED); give it a password",
        (Some("MOVED" | "ASK" | "CROSSSLOT" | "CLUSTERDOWN"), _) => {
            "it is a part of a Redis Cluster, which is not supported; name a single Redis"
        }
        (Some("WRONGTYPE"), _) => "something else has written under vouchline:1: (WRONGTYPE)",
        _ if detail.contains("DB index") => "it has no database of that number",
        _ if detail.starts_with("syntax error") => "it is too old; Redis 7.0 or later is needed",
        _ if detail.starts_with("unknown command") => "it lacks SET, GETRANGE, EXPIRE, DEL or EVAL",
        (_, ErrorKind::Parse) => NOT_REDIS,
        (_, ErrorKind::Io) => return broken(&error),
        _ => "it refuses a command; its own log and `INFO errorstats` may say why",
    };
    anyhow!(known)
}

/// A reply of a kind that the command does not give.
pub(super) fn unexpected() -> Error {
    anyhow!(NOT_REDIS)
}

fn broken(error: &RedisError) -> Error {
    let text = error.to_string();
    if text.contains("too large") || text.contains("alert") { anyhow!(text) } else { anyhow!(CLOSED) }
}
