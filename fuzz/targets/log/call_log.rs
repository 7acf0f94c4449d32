//! The proxy's module of this name, without the threads that write.

#[path = "../../../proxy/src/call_log/chain.rs"]
pub mod chain;
#[path = "../../../proxy/src/call_log/checkpoint.rs"]
pub mod checkpoint;
#[path = "../../../proxy/src/call_log/format.rs"]
mod format;
#[path = "../../../proxy/src/call_log/mask.rs"]
mod mask;

pub use self::format::*;

pub fn masked(mut line: serde_json::Value) -> serde_json::Value {
    mask::apply(&mut line);
    line
}

pub fn sign(head: chain::Head, key: &vouchline_receipt::SigningKey) -> String {
    checkpoint::Checkpoint::sign(head, 1, key).unwrap()
}
