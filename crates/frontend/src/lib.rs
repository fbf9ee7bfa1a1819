//! Internal to forkast: C source to IR.
