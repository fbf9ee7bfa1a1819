//! Internal to forkast: what code may touch, and what is independent.
