//! What else a sweep gives at known coefficients.

pub mod binned;
pub mod curves;
pub mod hazard;
pub mod increments;
pub mod influence;
pub mod process;
pub mod resample;
pub mod sandwich;
