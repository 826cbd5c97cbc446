//! The jumps of baseline hazards, merged into bins.

use std::ops::Range;

use crate::runtime::error::{Result, ensure};

/// One cause's jumps, by ascending time.
#[derive(Clone, Copy)]
pub struct Jumps<'a> {
    pub times: &'a [f64],
    pub logs: &'a [f64],
}

/// [`Cause`](super::Cause) explains the first four.
#[derive(Default)]
pub struct Bins {
    pub log_sizes: Vec<f64>,
    pub times: Vec<f64>,
    pub leads: Vec<f64>,
    pub covariances: Vec<f64>,
    /// The first jump of each bin, and last the number of all that are in one.
    pub starts: Vec<u32>,
    /// Each of those jumps' share of its bin.
    pub shares: Vec<f64>,
}

/// Those of each cause. A bin holds the jumps after the edge before it, and up to its own.
pub fn merge(edges: &[f64], causes: &[Jumps]) -> Result<Vec<Bins>> {
    let whole = |jumps: &Jumps| jumps.times.len() == jumps.logs.len();
    ensure(causes.iter().all(whole), "Each jump needs a time.")?;
    let mut all: Vec<Bins> = causes.iter().map(|&jumps| Bins::new(edges, jumps)).collect();
    for c in 0..all.len() {
        let lead = |bin| lead(bin, (&all[c], causes[c].times), (&all[0], causes[0].times));
        (all[c].leads, all[c].covariances) = (0..edges.len()).map(lead).unzip();
    }
    Ok(all)
}

impl Bins {
    fn new(edges: &[f64], Jumps { times, logs }: Jumps) -> Self {
        let shares = Vec::with_capacity(times.len());
        let mut bins = Self { starts: vec![0], shares, ..Self::default() };
        for &edge in edges {
            let first = bins.shares.len();
            let own = first..first + times[first..].iter().take_while(|&&t| t <= edge).count();
            let highest = logs[own.clone()].iter().copied().fold(f64::NEG_INFINITY, f64::max);
            bins.shares.extend(logs[own.clone()].iter().map(|log| (log - highest).exp()));
            let total: f64 = bins.shares[first..].iter().sum();
            // A mean is taken from the bin's last jump, so that one jump keeps its very time.
            let (last, mut shift) = (times[own.clone()].last().copied().unwrap_or(edge), 0.0);
            for (share, time) in bins.shares[first..].iter_mut().zip(&times[own.clone()]) {
                *share /= total;
                shift += *share * (time - last);
            }
            bins.log_sizes.push(highest + total.max(1.0).ln());
            bins.times.push(last + shift);
            bins.starts.push(own.end as u32);
        }
        bins
    }

    fn jumps(&self, bin: usize) -> Range<usize> {
        self.starts[bin] as usize..self.starts[bin + 1] as usize
    }
}

/// One cause's lead and covariance in a bin, over the jumps of the `first`. A jump at the same time
/// has half passed.
fn lead(bin: usize, (own, times): (&Bins, &[f64]), first: (&Bins, &[f64])) -> (f64, f64) {
    let (mut waiting, mut passed, mut sums) = (own.jumps(bin), 0.0, (0.0, 0.0));
    for jump in if waiting.is_empty() { 0..0 } else { first.0.jumps(bin) } {
        let time = first.1[jump];
        while !waiting.is_empty() && times[waiting.start] < time {
            passed += own.shares[waiting.start];
            waiting.start += 1;
        }
        let tied = !waiting.is_empty() && times[waiting.start] == time;
        let half = if tied { own.shares[waiting.start] / 2.0 } else { 0.0 };
        let lead = first.0.shares[jump] * (passed + half - 0.5);
        sums = (sums.0 + lead, sums.1 + lead * (time - first.0.times[bin]));
    }
    sums
}
