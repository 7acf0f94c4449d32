//! Assurance values (sections 2.2 and 2.3).

use ciborium::Value;
use serde::{Deserialize, Serialize};

use crate::android::{self, AttestationError, Roots};
use crate::cbor::Fields;
use crate::{IdentityKey, Millis, PublicKey};

/// How a key store verified its person. A higher value satisfies a demand for a lower one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "u8", try_from = "u8")]
#[non_exhaustive]
pub enum Assurance {
    /// A PIN or a password, by the signer's word.
    Credential = 1,
    /// A fingerprint or a face, by the signer's word.
    Biometric = 2,
    /// The device's maker attests that the hardware verifies the person for each signature.
    HardwareVerified = 3,
}

impl Assurance {
    /// The value that a claim has earned, or why its evidence is false.
    pub(crate) fn earned(
        self,
        evidence: Option<&[u8]>,
        key: &PublicKey,
        roots: &Roots,
        at: Millis,
    ) -> Result<Self, AttestationError> {
        let Some(evidence) = evidence.filter(|_| self == Self::HardwareVerified) else {
            return Ok(self.unattested());
        };
        match android::verify(evidence, roots, at).and_then(|attestation| attestation.vouches_for(key)) {
            Ok(()) => Ok(self),
            Err(AttestationError::UnknownFormat | AttestationError::NoRoots) => Ok(self.unattested()),
            Err(error) => Err(error),
        }
    }

    /// The most that a claim is worth without evidence.
    pub(crate) fn unattested(self) -> Self {
        self.min(Self::Biometric)
    }

    /// What `key` may claim in an object that has room for evidence, and that evidence.
    pub(crate) fn claim(key: &dyn IdentityKey) -> (Self, Option<Value>) {
        match (key.assurance(), key.evidence()) {
            (Self::HardwareVerified, Some(evidence)) => (Self::HardwareVerified, Some(evidence.into())),
            (assurance, _) => (assurance.unattested(), None),
        }
    }

    pub(crate) fn read(fields: &mut Fields, key: i8, name: &str) -> Result<Self, String> {
        fields.read(key, name, "1, 2 or 3", |value| u8::try_from(value.as_integer()?).ok()?.try_into().ok())
    }

    pub(crate) fn value(self) -> Value {
        u8::from(self).into()
    }
}

impl From<Assurance> for u8 {
    fn from(assurance: Assurance) -> Self {
        assurance as Self
    }
}

impl TryFrom<u8> for Assurance {
    type Error = &'static str;

    fn try_from(number: u8) -> Result<Self, Self::Error> {
        match number {
            1 => Ok(Self::Credential),
            2 => Ok(Self::Biometric),
            3 => Ok(Self::HardwareVerified),
            _ => Err("an assurance is 1 (PIN), 2 (biometric) or 3 (attested by hardware)"),
        }
    }
}
