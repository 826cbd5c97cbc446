//! The numerical core of coxbreak: the sweeps, Newton's method and the scans.

pub mod breakpoints;
pub mod coarse;
pub mod cohort;
pub mod conditional;
pub mod control;
pub mod error;
pub mod expansion;
pub mod hazard;
pub mod increments;
pub mod layout;
pub mod likelihood;
mod linear;
mod memory;
pub mod newton;
pub mod normal;
pub mod passage;
pub mod process;
pub mod refit;
pub mod resample;
pub mod rescale;
mod risk;
pub mod sandwich;
pub mod scan;
pub mod since;
pub mod sums;
pub mod system;
#[cfg(test)]
mod testing;
mod walls;
