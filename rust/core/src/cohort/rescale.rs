//! The paper's time rescaling φₙ.

use crate::cohort::sort::{Stamp, sorted};
use crate::runtime::control::Control;
use crate::runtime::error::{Result, ensure};

/// Moves the j-th of k events to j/k, and spreads the censored times between two events evenly.
///
/// Equal times of one kind share the mean of their places, so row order cannot matter. A censored
/// time that equals an event time comes after it. Times after the last event lie above 1.
pub fn rescale(duration: &[f64], event: &[bool], control: &Control) -> Result<Vec<f64>> {
    ensure(duration.len() == event.len(), "Durations and events differ in length.")?;
    let total = event.iter().filter(|&&event| event).count() as f64;
    ensure(total > 0.0, "There are no events.")?;
    let mut stamps = sorted(duration, |row| event[row], control)?;
    let same_time = |a: &Stamp, b: &Stamp| a.time() == b.time();
    stamps.chunk_by_mut(same_time).for_each(|tied| tied.sort_by_key(|stamp| !stamp.event));
    let (mut scaled, mut events) = (vec![0.0; duration.len()], 0);
    for run in stamps.chunk_by(|a, b| a.event == b.event) {
        let spacing = if run[0].event { 1.0 } else { 1.0 / (run.len() + 1) as f64 };
        let mut passed = 0;
        for tied in run.chunk_by(same_time) {
            let place = passed as f64 + (tied.len() + 1) as f64 / 2.0;
            for stamp in tied {
                scaled[stamp.row as usize] = (events as f64 + place * spacing) / total;
            }
            passed += tied.len();
        }
        events += if run[0].event { run.len() } else { 0 };
    }
    Ok(scaled)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::serially;

    #[test]
    fn spreads_censored_times_between_events() {
        let event = [true, false, false, true, false];
        let scaled = serially(|c| rescale(&[1.0, 2.0, 3.0, 4.0, 9.0], &event, c));
        let expected = [0.5, 0.5 + 1.0 / 6.0, 0.5 + 2.0 / 6.0, 1.0, 1.25];
        assert!(scaled.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-15));
    }
}
