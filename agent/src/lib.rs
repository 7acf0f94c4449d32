//! What runs on a person's device. Raw keystrokes and audio are reduced to statistics as they arrive, and are
//! never written or sent.

mod agent;
mod call;
mod folder;
pub mod h2h;
mod habits;
mod layers;
pub mod link;
mod machine;
mod moment;
mod probe;
mod profile;
mod samples;
mod secret;
mod settings;
mod source;
mod status;
pub mod synthetic;
mod traits;
mod typing;
mod voice;

pub use agent::Agent;
pub use call::{Call, Direction};
pub use folder::Folder;
pub use moment::Moment;
pub use profile::{check_vacant, enrol};
pub use samples::{ByKind, Samples};
pub use status::Status;
pub use traits::{Likeness, Traits};
pub use typing::{KeyEvent, KeyInput};
pub use voice::{Pcm, VoiceInput};
