//! Ties, and the distinct event times.

use super::sort::{Stamp, sorted};
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::runtime::memory;

/// R's `timefix` tolerance: the root of the machine epsilon.
const TIE_TOLERANCE: f64 = 1.490_116_119_384_765_6e-8;

/// A row's place in time.
#[derive(Clone, Copy, Default)]
pub struct Exit {
    pub row: u32,
    /// The number of event times at or before the row's duration.
    pub passed: u32,
    pub event: bool,
}

pub struct Timeline {
    /// The distinct event times, ascending. A run of tied times is known by its smallest.
    pub times: Vec<f64>,
    /// All rows from the last to the first; at one time, censored rows come before events.
    pub exits: Vec<Exit>,
    /// For each input row, the number of event times at or before its entry.
    pub entered: Option<Vec<u32>>,
    /// Neighbouring times this close are tied.
    pub tolerance: f64,
}

impl Timeline {
    pub fn new(
        duration: &[f64],
        event: &[bool],
        entry: Option<&[f64]>,
        timefix: bool,
        control: &Control,
    ) -> Result<Self> {
        let exits = sorted(duration, |row| event[row], control)?;
        let entries = sorted(entry.unwrap_or_default(), |_| false, control)?;
        control.check()?;
        let mut timeline = Self {
            times: memory::reserved(exits.len()),
            exits: memory::reserved(exits.len()),
            entered: entry.map(|entry| memory::filled(entry.len(), 0)),
            tolerance: if timefix { tolerance(&exits, &entries) } else { 0.0 },
        };
        each_run(&exits, &entries, timeline.tolerance, |time, exits, entries| {
            timeline.add_run(time, exits, entries);
        });
        control.check()?;
        timeline.exits.reverse();
        Ok(timeline)
    }

    #[inline(always)]
    fn add_run(&mut self, time: f64, exits: &[Stamp], entries: &[Stamp]) {
        if exits.iter().any(|stamp| stamp.event) {
            // An entry may be negative, and tied with an event; an event time may not.
            self.times.push(time.max(0.0));
        }
        let passed = self.times.len() as u32;
        let start = self.exits.len();
        self.exits.extend(exits.iter().map(|s| Exit { row: s.row, passed, event: s.event }));
        if exits.len() > 1 {
            self.exits[start..].sort_by_key(|exit| !exit.event);
        }
        if let Some(entered) = &mut self.entered {
            for stamp in entries {
                entered[stamp.row as usize] = passed;
            }
        }
    }
}

/// Times are tied within the tolerance itself, or within that share of the mean distinct time.
fn tolerance(exits: &[Stamp], entries: &[Stamp]) -> f64 {
    let (mut sum, mut count) = (0.0, 0.0);
    each_run(exits, entries, 0.0, |time, _, _| {
        sum += time.abs() * TIE_TOLERANCE;
        count += 1.0;
    });
    TIE_TOLERANCE.max(sum / count)
}

/// Shows `visit` each run of tied times: its first time, its exits and its entries.
#[inline(always)]
fn each_run(
    exits: &[Stamp],
    entries: &[Stamp],
    tolerance: f64,
    mut visit: impl FnMut(f64, &[Stamp], &[Stamp]),
) {
    if entries.is_empty() {
        let runs = exits.chunk_by(|a, b| b.time() - a.time() <= tolerance);
        return runs.for_each(|run| visit(run[0].time(), run, &[]));
    }
    let mut runs = Runs { exits, entries };
    while let Some((time, exits, entries)) = runs.next(tolerance) {
        visit(time, exits, entries);
    }
}

/// Walks two sorted lists together, one run of tied times at a step.
struct Runs<'a> {
    exits: &'a [Stamp],
    entries: &'a [Stamp],
}

impl<'a> Runs<'a> {
    #[inline(always)]
    fn next(&mut self, tolerance: f64) -> Option<(f64, &'a [Stamp], &'a [Stamp])> {
        let at = |stamps: &[Stamp], i: usize| stamps.get(i).map_or(f64::INFINITY, |s| s.time());
        let first = at(self.exits, 0).min(at(self.entries, 0));
        let (mut last, mut i, mut j) = (first, 0, 0);
        loop {
            let (exit, entry) = (at(self.exits, i), at(self.entries, j));
            if exit <= entry && exit - last <= tolerance {
                (last, i) = (exit, i + 1);
            } else if entry - last <= tolerance {
                (last, j) = (entry, j + 1);
            } else {
                break;
            }
        }
        let run = (first, self.exits.split_off(..i)?, self.entries.split_off(..j)?);
        (i + j > 0).then_some(run)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::serially;

    #[test]
    fn rounding_error_ties_unless_switched_off() {
        let duration = [0.1 + 0.2, 1.0, 0.3];
        let times = |fix| serially(|c| Timeline::new(&duration, &[true; 3], None, fix, c)).times;
        assert_eq!(times(true), [0.3, 1.0]);
        assert_eq!(times(false), [0.3, 0.1 + 0.2, 1.0]);
    }

    #[test]
    fn an_entry_at_an_event_time_misses_it() {
        let entry = [0.0, 0.3];
        let line =
            serially(|c| Timeline::new(&[0.1 + 0.2, 1.0], &[true; 2], Some(&entry), true, c));
        assert_eq!(line.entered, Some(vec![0, 1]));
    }
}
