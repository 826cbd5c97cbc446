//! Sorting times together with their row numbers.

use crate::runtime::control::Control;
use crate::runtime::error::Result;

/// Slices this short sort within a few milliseconds, and within the cache.
const BUCKET: usize = 2048;
/// Scattering to more places than this misses the cache.
const MOST_BUCKETS: usize = 2048;

/// A time and the row that it belongs to.
#[derive(Clone, Copy, Default)]
pub struct Stamp {
    key: u64,
    pub row: u32,
    pub event: bool,
}

impl Stamp {
    pub fn time(self) -> f64 {
        f64::from_bits(self.key ^ (!(self.key as i64 >> 63) as u64 | 1 << 63))
    }
}

/// An integer that sorts as `time` does. Adding 0.0 turns -0.0 into 0.0.
fn key(time: f64) -> u64 {
    let bits = (time + 0.0).to_bits();
    bits ^ ((bits as i64 >> 63) as u64 | 1 << 63)
}

/// The stamps of `times` in ascending order.
pub fn sorted(
    times: &[f64],
    event: impl Fn(usize) -> bool,
    control: &Control,
) -> Result<Vec<Stamp>> {
    let stamp = |row: usize| Stamp { key: key(times[row]), row: row as u32, event: event(row) };
    if times.is_sorted() {
        return Ok((0..times.len()).map(stamp).collect());
    }
    let buckets = Buckets::new(times);
    let homes: Vec<u16> = times.iter().map(|&time| buckets.home(key(time))).collect();
    control.check()?;
    let mut next = vec![0; buckets.count + 1];
    for &home in &homes {
        next[home as usize + 1] += 1;
    }
    for bucket in 0..buckets.count {
        next[bucket + 1] += next[bucket];
    }
    let mut stamps = crate::runtime::memory::filled(times.len(), Stamp::default());
    for (row, &home) in homes.iter().enumerate() {
        stamps[next[home as usize]] = stamp(row);
        next[home as usize] += 1;
    }
    let (mut rest, mut start, mut slices) = (&mut stamps[..], 0, Vec::new());
    for &end in &next[..buckets.count] {
        slices.extend(rest.split_off_mut(..end - start));
        start = end;
    }
    control.map(slices, |slice| {
        slice.sort_unstable_by_key(|stamp| stamp.key);
        Ok(())
    })?;
    Ok(stamps)
}

/// Equal ranges of keys between two outer quantiles of a sample: roughly a logarithmic scale.
struct Buckets {
    lowest: u64,
    width: f64,
    count: usize,
}

impl Buckets {
    fn new(times: &[f64]) -> Self {
        let count = (times.len() / BUCKET * 4).clamp(1, MOST_BUCKETS);
        let positive = times.iter().step_by(times.len() / count + 1).filter(|&&time| time > 0.0);
        let (lowest, highest) = positive
            .map(|&time| key(time))
            .fold((u64::MAX, 0), |(low, high), key| (key.min(low), key.max(high)));
        let width = count as f64 / highest.saturating_sub(lowest).max(1) as f64;
        Self { lowest, width, count }
    }

    fn home(&self, key: u64) -> u16 {
        let place = (key.saturating_sub(self.lowest) >> 1) as i64 as f64 * 2.0 * self.width;
        (place as u32).min(self.count as u32 - 1) as u16
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Random, serially};

    #[test]
    fn agrees_with_the_standard_sort() {
        let mut random = Random(1);
        let times: Vec<f64> = (0..20_000)
            .map(|i| if i % 7 == 0 { 0.0 } else { (random.normal() * 9.0).exp() - 1e-3 })
            .collect();
        let mut expected = times.clone();
        expected.sort_by(f64::total_cmp);
        let stamps = serially(|control| sorted(&times, |_| true, control));
        assert!(stamps.iter().all(|stamp| times[stamp.row as usize] == stamp.time()));
        assert_eq!(stamps.iter().map(|stamp| stamp.time()).collect::<Vec<_>>(), expected);
    }
}
