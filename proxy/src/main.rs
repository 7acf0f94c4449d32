//! A SIP B2BUA that proves who is on each end of a call.
fn main() {}
