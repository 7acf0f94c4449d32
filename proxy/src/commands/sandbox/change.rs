//! What can be done to a running sandbox.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use anyhow::{Context, Result};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use vouchline_testbed::{Organisation, Sandbox, write_private};

#[derive(Debug, Clone, Copy, clap::Subcommand, Serialize, Deserialize)]
pub(super) enum Change {
    /// Revoke a credential in the running sandbox
    Revoke {
        /// Whose credential: bank, clinic or customer-N
        organisation: Who,
        /// Which one
        credential: Which,
    },
    /// Rotate an organisation's signing key in the running sandbox, and rewrite its key file
    Rotate {
        /// Whose key: bank, clinic or customer-N
        organisation: Who,
    },
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) enum Who {
    Bank,
    Clinic,
    Customer(usize),
}

#[derive(Debug, Clone, Copy, ValueEnum, Serialize, Deserialize)]
pub(super) enum Which {
    Dossier,
    Vetting,
    Allocation,
    Block,
    Brand,
    Delegation,
}

pub(super) fn apply(change: Change, sandbox: &Sandbox, dir: &Path) -> Result<String> {
    match change {
        Change::Revoke { organisation, credential } => {
            let Organisation { name, credentials: held, .. } = organisation.find(sandbox)?;
            let (what, said) = match credential {
                Which::Dossier => ("dossier", held.dossier),
                Which::Vetting => ("vetting", held.vetting),
                Which::Allocation => ("number allocation", held.allocation),
                Which::Block => ("carrier's number block", held.block),
                Which::Brand => ("brand", held.brand),
                Which::Delegation => ("delegation to its signer", held.delegation),
            };
            sandbox.revoke(&said)?;
            Ok(format!("Revoked {name}'s {what}, {said}."))
        }
        Change::Rotate { organisation } => {
            let Organisation { name, signer, .. } = organisation.find(sandbox)?;
            let key_file = dir.join(format!("{organisation}.key"));
            write_private(&key_file, &format!("{}\n", sandbox.rotate(&signer.aid)?.key))?;
            Ok(format!(
                "Rotated {name}'s signer. Its proxy signs with the retired key until SIGHUP or a restart."
            ))
        }
    }
}

impl Who {
    fn find(self, sandbox: &Sandbox) -> Result<Organisation> {
        match self {
            Self::Bank => Ok(sandbox.bank()),
            Self::Clinic => Ok(sandbox.clinic()),
            Self::Customer(index) => sandbox.customer(index).with_context(|| {
                format!("this sandbox has no {self}; --customers makes them, from customer-0 up")
            }),
        }
    }
}

impl FromStr for Who {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match (text, text.strip_prefix("customer-").map(str::parse)) {
            ("bank", _) => Ok(Self::Bank),
            ("clinic", _) => Ok(Self::Clinic),
            (_, Some(Ok(index))) => Ok(Self::Customer(index)),
            _ => Err("write bank, clinic, or a customer such as customer-0"),
        }
    }
}

impl fmt::Display for Who {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bank => f.write_str("bank"),
            Self::Clinic => f.write_str("clinic"),
            Self::Customer(index) => write!(f, "customer-{index}"),
        }
    }
}
