//! One module for each command.

pub mod id;
pub mod run;
pub mod sandbox;
pub mod verify;
