//! Internal to forkast: what generated code calls.
