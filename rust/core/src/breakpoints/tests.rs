use std::sync::atomic::{AtomicUsize, Ordering};

use super::line::Line;
use super::*;
use crate::runtime::control::run;
use crate::runtime::error::Error;

/// A linear congruential generator.
struct Random(u64);

impl Random {
    fn uniform(&mut self) -> f64 {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 11) as f64 / (1u64 << 53) as f64
    }

    fn below(&mut self, bound: usize) -> usize {
        (self.uniform() * bound as f64) as usize
    }

    fn noise(&mut self, n: usize) -> Vec<f64> {
        (0..n).map(|_| self.uniform() - 0.5).collect()
    }

    fn walk(&mut self, n: usize) -> Vec<f64> {
        let mut values = self.noise(n);
        (1..n).for_each(|i| values[i] += values[i - 1]);
        values
    }

    /// A walk, noise, or mostly zeros, on which many segmentations tie.
    fn series(&mut self, n: usize) -> Vec<f64> {
        match self.below(3) {
            0 => self.walk(n),
            1 => self.noise(n),
            _ => (0..n).map(|_| f64::from(self.below(12) == 0)).collect(),
        }
    }
}

fn solve(y: &[f64], width: usize, n_breaks: usize, rules: Constraints) -> Result<Breakpoints> {
    run(1, &|| false, |control| breakpoints(y, width, n_breaks, rules, control))
}

fn indices(y: &[f64], n_breaks: usize, min_size: usize) -> Vec<usize> {
    solve(y, 1, n_breaks, Constraints::min_size(min_size)).unwrap().indices
}

/// The plain programme, with every segment fitted from its points.
fn plain(columns: &[Vec<f64>], n_breaks: usize, rules: Constraints) -> Option<Breakpoints> {
    let n = columns[0].len();
    let count = |i: usize| rules.counts.map_or(i, |counts| counts[i] as usize);
    let cost = |a: usize, b: usize| {
        let allowed = b == n || rules.allowed.is_none_or(|flags| flags[b]);
        if !allowed || count(b) < count(a) + rules.min_size {
            return f64::INFINITY;
        }
        columns.iter().map(|y| Line::through(&y[a..b]).rss).sum()
    };
    let costs: Vec<Vec<f64>> = (0..=n).map(|a| (0..=n).map(|b| cost(a, b)).collect()).collect();
    let mut rest = vec![costs.iter().map(|row| row[n]).collect::<Vec<_>>()];
    for k in 0..n_breaks {
        let least =
            |row: &Vec<f64>| (0..=n).map(|b| row[b] + rest[k][b]).fold(f64::INFINITY, f64::min);
        rest.push(costs.iter().map(least).collect());
    }
    let rss = Some(rest[n_breaks][0]).filter(|rss| rss.is_finite())?;
    let (mut indices, mut a) = (Vec::new(), 0);
    for k in (0..n_breaks).rev() {
        a = (0..=n).find(|&b| costs[a][b] + rest[k][b] <= rest[k + 1][a] + 1e-11)?;
        indices.push(a);
    }
    Some(Breakpoints { indices, rss })
}

#[test]
fn equals_the_plain_programme() {
    for seed in 0..1500 {
        let random = &mut Random(seed);
        random.uniform();
        let (n, width, n_breaks) = (1 + random.below(140), 1 + random.below(2), random.below(5));
        let columns: Vec<_> = (0..width).map(|_| random.series(n)).collect();
        let allowed: Vec<_> = (0..=n).map(|_| random.below(3) > 0).collect();
        let mut counts: Vec<_> = (0..=n).map(|_| random.below(3) as u32).collect();
        (1..=n).for_each(|i| counts[i] += counts[i - 1]);
        let rules = Constraints {
            min_size: 1 + random.below(1 + n / 4),
            allowed: (random.below(2) == 0).then_some(&allowed),
            counts: (random.below(2) == 0).then_some(&counts),
        };
        let values: Vec<_> = (0..n * width).map(|i| columns[i % width][i / width]).collect();
        match (solve(&values, width, n_breaks, rules), plain(&columns, n_breaks, rules)) {
            (Ok(found), Some(expected)) => {
                assert_eq!(found.indices, expected.indices, "seed {seed}");
                assert!((found.rss - expected.rss).abs() < 1e-10, "seed {seed}");
            }
            (Err(Error::Invalid(reason)), None) => assert!(reason.contains("cannot take")),
            (found, expected) => panic!("seed {seed}: {found:?}, not {expected:?}"),
        }
    }
}

#[test]
fn equals_the_plain_programme_where_windows_fill_several_tiles() {
    for (seed, min_size) in [(1, 3), (2, 40), (3, 100)] {
        let (y, rules) = (Random(seed).noise(700), Constraints::min_size(min_size));
        let found = indices(&y, 3, min_size);
        assert_eq!(found, plain(&[y], 3, rules).unwrap().indices);
    }
}

#[test]
fn joined_lines_equal_the_line_through_all_points() {
    let y = Random(1).walk(9);
    for (cut, stop) in (0..=9).flat_map(|stop| (0..=stop).map(move |cut| (cut, stop))) {
        let joined = Line::through(&y[..cut]).join(Line::through(&y[cut..stop]));
        let whole = Line::through(&y[..stop]);
        assert!((joined.mean - whole.mean).abs() < 1e-14);
        assert!((joined.slope - whole.slope).abs() < 1e-14);
        assert!((joined.rss - whole.rss).abs() < 1e-14);
    }
}

#[test]
fn on_one_line_the_earliest_breaks_win() {
    for (intercept, slope) in [(0.0, 0.0), (0.1, 0.0), (1e9, 0.1), (-3.0, 1e-3)] {
        let y: Vec<_> = (0..200_000).map(|i| intercept + slope * f64::from(i)).collect();
        assert_eq!(indices(&y, 3, 10), [10, 20, 30]);
    }
}

#[test]
fn a_kink_in_a_long_series_is_placed_to_the_point() {
    let y: Vec<_> = (0..1_000_000).map(|i| 0.3 * (f64::from(i) - 612_344.5).abs()).collect();
    assert_eq!(indices(&y, 1, 10), [612_345]);
    assert_eq!(indices(&y, 3, 10), [10, 20, 612_345]);
}

#[test]
fn spare_breaks_on_a_flat_stretch_come_first() {
    // A lone spike costs least at the end of a shortest segment.
    let mut y = vec![0.0; 1_000_000];
    y[400_000] = 1.0;
    assert_eq!(indices(&y, 4, 50_000), [50_000, 100_000, 350_001, 400_001]);
}

#[test]
fn threads_change_nothing() {
    for y in [Random(2).walk(100_000), Random(3).noise(1500)] {
        let on = |threads| {
            run(threads, &|| false, |c| breakpoints(&y, 1, 3, Constraints::min_size(20), c))
        };
        assert_eq!(on(1).unwrap(), on(3).unwrap());
    }
}

#[test]
fn white_noise_can_be_interrupted() {
    let y = Random(4).noise(500_000);
    for threads in [1, 2] {
        let polls = AtomicUsize::new(0);
        let poll = || polls.fetch_add(1, Ordering::Relaxed) > 2;
        let result = run(threads, &poll, |c| breakpoints(&y, 1, 3, Constraints::min_size(5), c));
        assert_eq!(result, Err(Error::Interrupted));
    }
}

#[test]
fn bad_input_is_an_error() {
    let (y, any) = ([1.0, 2.0, 4.0], Constraints::min_size(1));
    let results = [
        solve(&[], 1, 0, any),
        solve(&y, 0, 0, any),
        solve(&y, 2, 0, any),
        solve(&[1.0, f64::NAN], 1, 0, any),
        solve(&[f64::NEG_INFINITY, 1.0], 1, 0, any),
        solve(&y, 1, usize::MAX, any),
        solve(&y, 1, 1, Constraints::min_size(0)),
        solve(&y, 1, 0, Constraints::min_size(usize::MAX)),
        solve(&y, 1, 1, Constraints { allowed: Some(&[true]), ..any }),
        solve(&y, 1, 1, Constraints { allowed: Some(&[false; 4]), ..any }),
        solve(&y, 1, 1, Constraints { counts: Some(&[0, 1]), ..any }),
        solve(&y, 1, 1, Constraints { counts: Some(&[0, 2, 1, 3]), ..any }),
    ];
    for result in results {
        assert!(matches!(result, Err(Error::Invalid(_))), "{result:?}");
    }
}
