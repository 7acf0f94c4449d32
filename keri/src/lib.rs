//! CESR streams to verified KERI key states, registries and credentials.
