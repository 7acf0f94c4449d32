//! A small VVP ecosystem on loopback, for demos, tests and benchmarks.
