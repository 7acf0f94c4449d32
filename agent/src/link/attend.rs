//! Answers the proxy's requests for tokens, with one chain for each call.

use std::collections::HashMap;

use anyhow::{Result, bail};
use vouchline_rvp::SignedToken;

use super::{CallRef, Event, Link, Side, TokenRequest};
use crate::{Agent, Call, Direction};

struct Chain {
    call: Call,
    last: SignedToken,
}

/// Serves `link` until the proxy refuses the device. `watch` sees each event.
pub async fn attend(agent: Agent, mut link: Link, mut watch: impl FnMut(&Event)) -> Result<()> {
    let mut chains: HashMap<CallRef, Chain> = HashMap::new();
    while let Some(event) = link.next().await {
        if let Event::TokenWanted(request) = &event {
            let (agent, known, wanted) = (agent.clone(), chains.remove(&request.call.id), request.clone());
            let chain = tokio::task::spawn_blocking(move || advance(&agent, known, &wanted)).await?;
            link.sender().send_token(request, chain.last.clone());
            chains.insert(request.call.id, chain);
        }
        let calls = link.calls();
        chains.retain(|id, _| calls.iter().any(|call| call.id == *id));
        if let Event::Revoked(reason) = event {
            bail!(reason);
        }
        watch(&event);
    }
    Ok(())
}

/// The chain with the wanted token as its last.
fn advance(agent: &Agent, known: Option<Chain>, request: &TokenRequest) -> Chain {
    let mut call = match known.filter(|_| request.chain_length > 1) {
        // It was lost on the way. A new one in its place would let a bad score be rolled again.
        Some(chain) if chain.last.token.chain_length() == request.chain_length => return chain,
        Some(chain) => chain.call,
        None => {
            let direction =
                if request.call.side == Side::Caller { Direction::Outgoing } else { Direction::Incoming };
            agent.call(&request.nonce, &request.call.other_party, direction)
        }
    };
    Chain { last: call.next_token(), call }
}
