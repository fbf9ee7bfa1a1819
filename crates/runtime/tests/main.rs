//! The runtime's tests, in one binary.

#![allow(unsafe_code)]

mod pool;
