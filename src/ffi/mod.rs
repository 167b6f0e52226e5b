//! The C ABI: check the arguments, call the Rust API, map the result.
//!
//! The doc comments here become `sq.h`. Every function has the same safety contract, which opens
//! that header: each pointer is NULL or valid for what its type and length say, and handles are
//! used from the threads that the function names.

#![allow(non_camel_case_types, clippy::missing_safety_doc)]

#[allow(clippy::undocumented_unsafe_blocks, reason = "each relies on its caller's contract alone")]
mod args;
mod cell;
mod indexq;
mod library;
mod queue;
mod reader;
mod subscriber;
mod waitset;
mod workq;
