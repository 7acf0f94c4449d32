//! SIP messages, transactions and the two-legged dialog, as state machines.
