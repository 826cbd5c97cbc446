//! The maximum of a likelihood at given cuts.

pub mod likelihood;
pub mod newton;
pub mod refit;
pub mod system;
