//! Files as people save them, files that survive a power cut, and a stranger's text made fit to show.

mod draft;
mod read;
mod shown;

pub use draft::Draft;
pub use read::{decode, is_utf16, read, read_bytes, read_pem};
pub use shown::printable;
