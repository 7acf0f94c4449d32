//! Finds and splices the callee's passport in plain and multipart SIP bodies.
