//! Signs and verifies Verifiable Voice Protocol passports.
