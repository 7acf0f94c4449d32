//! `vouchline run` between real sockets on loopback.
#![allow(clippy::unwrap_used, clippy::panic, reason = "a test's helpers may fail it too")]

mod api;
mod audit;
mod brand;
mod config;
mod device;
mod devices;
mod dns;
mod limits;
mod operation;
mod passports;
mod people;
mod phone;
mod policy;
mod proxy;
mod redirect;
mod routing;
mod saved;
mod streams;
#[path = "../../../sip/tests/sip/text.rs"]
#[allow(dead_code, reason = "the tests of the SIP crate use the rest")]
mod text;
mod tls;
mod trunk;
mod web;
mod world;
