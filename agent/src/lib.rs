//! What runs on a person's device. Raw keystrokes and audio are reduced to statistics as they arrive, and are
//! never written or sent.

mod folder;
pub mod link;
mod secret;

pub use folder::Folder;
