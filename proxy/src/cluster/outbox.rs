//! The commands about passports that wait to be sent, in order. While Redis is away they are kept for its return.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use vouchline_vvp::Elsewhere;

use super::passports::{Action, Claim};

/// About 10 MiB. The oldest gives way.
const MOST_WAITING: usize = 65_536;

#[derive(Default)]
pub(super) struct Outbox {
    queue: Mutex<Queue>,
    filled: Notify,
}

#[derive(Default)]
struct Queue {
    orders: VecDeque<Order>,
    /// Whether a reply is worth waiting for.
    is_open: bool,
}

pub(super) struct Order {
    pub action: Action,
    pub claim: Arc<Claim>,
    pub reply: Option<oneshot::Sender<Elsewhere>>,
    is_resent: bool,
}

impl Outbox {
    pub fn tell(&self, action: Action, claim: Arc<Claim>) {
        self.push(Order { action, claim, reply: None, is_resent: false });
    }

    /// The reply is dropped, at once if need be, when Redis is away.
    pub fn ask(&self, action: Action, claim: Arc<Claim>) -> oneshot::Receiver<Elsewhere> {
        let (reply, replied) = oneshot::channel();
        self.push(Order { action, claim, reply: Some(reply), is_resent: false });
        replied
    }

    fn push(&self, mut order: Order) {
        let mut queue = self.queue.lock();
        order.reply = order.reply.filter(|_| queue.is_open);
        if queue.orders.len() >= MOST_WAITING {
            queue.orders.pop_front();
        }
        queue.orders.push_back(order);
        drop(queue);
        self.filled.notify_one();
    }

    pub fn take(&self, most: usize) -> Vec<Order> {
        let mut queue = self.queue.lock();
        let count = queue.orders.len().min(most);
        queue.orders.drain(..count).collect()
    }

    /// Takes back what may not have arrived. Each is sent twice at most, in case it is what Redis chokes on.
    pub fn put_back(&self, orders: Vec<Order>) {
        let mut queue = self.queue.lock();
        for order in orders.into_iter().rev().filter(|order| !order.is_resent) {
            if queue.orders.len() < MOST_WAITING {
                queue.orders.push_front(Order { reply: None, is_resent: true, ..order });
            }
        }
    }

    pub async fn filled(&self) {
        self.filled.notified().await;
    }

    pub fn is_open(&self) -> bool {
        self.queue.lock().is_open
    }

    pub fn open(&self) {
        self.queue.lock().is_open = true;
    }

    pub fn close(&self) {
        let mut queue = self.queue.lock();
        if std::mem::take(&mut queue.is_open) {
            queue.orders.iter_mut().for_each(|order| order.reply = None);
        }
    }

    pub fn len(&self) -> usize {
        self.queue.lock().orders.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_order_gives_way() {
        let (outbox, claim) = (Outbox::default(), Arc::<Claim>::default());
        outbox.open();
        let mut reply = outbox.ask(Action::Spend, claim.clone());
        (1..MOST_WAITING).for_each(|_| outbox.tell(Action::Answer, claim.clone()));
        assert_eq!(reply.try_recv(), Err(oneshot::error::TryRecvError::Empty));
        outbox.tell(Action::Answer, claim);
        assert_eq!((reply.try_recv(), outbox.len()), (Err(oneshot::error::TryRecvError::Closed), 65_536));
    }
}
