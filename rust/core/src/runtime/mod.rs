//! Threads, interruption, errors and large buffers.

pub mod control;
pub mod error;
pub(crate) mod memory;
