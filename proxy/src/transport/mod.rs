//! UDP, TCP and TLS.

mod backlog;
#[cfg_attr(not(target_os = "linux"), path = "batch_of_one.rs")]
mod batch;
mod connection;
mod helpers;
mod listeners;
mod stream;
mod table;
mod udp;

use std::sync::Arc;

use tokio::task::JoinSet;
use vouchline_sip::{Flow, Transport};

pub use self::listeners::{Acceptor, Listeners};
pub use self::table::Connections;
use crate::node::Core;

/// Gathers what an event sends, to send it with the rest of its batch.
pub trait Courier {
    /// False if the bytes are the caller's to send.
    fn take(&mut self, flow: &Flow, bytes: &[u8]) -> bool;
}

/// Starts reading from every listener.
pub fn serve(core: &Arc<Core>, acceptors: Vec<Acceptor>, tasks: &mut JoinSet<()>) -> std::io::Result<()> {
    for listener in core.listeners.datagram_indices() {
        udp::start_workers(core, listener, core.active.load().sip.workers)?;
    }
    for acceptor in acceptors {
        tasks.spawn(stream::accept(core.clone(), acceptor));
    }
    Ok(())
}

/// Sends without waiting, and says whether the bytes are on their way.
pub fn send(core: &Arc<Core>, flow: &Flow, bytes: &[u8]) -> bool {
    match flow.transport {
        Transport::Udp => {
            core.listeners.socket(flow.listener).is_some_and(|socket| udp::send(socket, flow.remote, bytes))
        }
        _ => core.connections.send(core, flow, bytes),
    }
}
