//! What can go wrong while setting up. A bad passport is never an error: it gets a verdict.

/// A setting, key or number that cannot be used. The message names the cause and the fix.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub(crate) String);
