//! The probability laws whose tails are needed too often to be left to Python.

pub mod conditional;
pub mod normal;
pub mod passage;
