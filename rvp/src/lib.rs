//! The Real-time Verification Protocol (draft-vandemeent-rvp-continuous-verification-01): how sure a device is
//! that its enrolled person is present. Nothing here reads a clock, a sensor or a random number.
//!
//! ```
//! use std::time::{Duration, SystemTime};
//! use vouchline_rvp::{Cascade, Chain, Checker, Reading, Resolution, Subject, Token};
//!
//! // On the device.
//! let outcome = Cascade::default().run(|layer| match layer.as_str() {
//!     "L1" => Reading::Score(0.96),
//!     "L3" => Reading::Score(0.8),
//!     _ => Reading::NoSignal,
//! });
//! let subject = Subject::keyed(b"secret", b"profile", b"machine", "+15551230000");
//! let now = SystemTime::now();
//! let sent = Chain::new("the passport's jti", subject).next(&outcome, now, Duration::ZERO).to_string();
//!
//! // At the far end.
//! let token = Token::parse(sent.as_bytes())?;
//! Checker::new("the passport's jti").check(&token, now)?;
//! assert_eq!((token.resolution(), token.confidence()), (Resolution::Go, 0.92));
//! # Ok::<(), vouchline_rvp::Fault>(())
//! ```

mod airlock;
mod arithmetic;
mod baseline;
mod cascade;
mod chain;
mod checker;
mod device;
mod digest;
mod evidence;
mod fault;
mod layer;
mod token;

pub use airlock::{Airlock, Prediction};
pub use baseline::{Baseline, Tolerance};
pub use cascade::{Cascade, Outcome, Reading, Resolution};
pub use chain::{Chain, Subject};
pub use checker::Checker;
pub use device::{DeviceKey, DevicePublicKey, SignedToken};
pub use evidence::Evidence;
pub use fault::{Fault, SettingError};
pub use layer::Layer;
pub use token::Token;
