//! The sweep against a slow twin that builds every risk set from nothing.

use super::moments::Moments;
use super::step::{Step, Visitor};
use super::{sparse, tables};
use crate::cohort::{Cohort, Column, Input};
use crate::fit::likelihood::Likelihood;
use crate::kernels::lanes::Width;
use crate::kernels::{Kernel, dispatch};
use crate::layout::Span;
use crate::runtime::control::run;
use crate::sums::{Request, sum};
use crate::testing::{Random, serially};

struct Table {
    duration: Vec<f64>,
    event: Vec<bool>,
    entry: Vec<f64>,
    strata: Vec<u32>,
    weights: Vec<f64>,
    /// As the cohort is given them, and written out.
    terms: Vec<Column<'static>>,
    columns: Vec<Vec<f64>>,
}

impl Table {
    /// The bits of `seed` choose ties, entry times, strata, weights and the size of ties.
    /// A term has so many model columns; with more than one it is a factor.
    fn random(seed: u64, widths: &[usize]) -> Self {
        let (mut random, n) = (Random(seed), 300);
        let mut draw = |make: &dyn Fn(f64) -> f64| (0..n).map(|_| make(random.uniform())).collect();
        let has = |bit: u64| seed >> bit & 1 == 1;
        // With two times, a group's moves no longer fit in a batch.
        let times = if has(5) { 2.0 } else { 30.0 };
        let duration: Vec<f64> = draw(&|u| if has(0) { (u * times).ceil() } else { u * 30.0 });
        let shares: Vec<f64> = draw(&|u| if has(1) { (1.3 * u - 0.3).max(0.0) } else { 0.0 });
        let strata: Vec<f64> = draw(&|u| if has(2) { (2.5 * u).powi(4) / 2.0 } else { 0.0 });
        let chances: Vec<f64> = draw(&|u| u);
        let weights = draw(&|u| if has(3) { 0.2 + 3.0 * u } else { 1.0 });
        let term = |&count: &usize| {
            let squares: Vec<f64> = draw(&|u| u * u);
            let codes = squares.iter().map(|x| (x * (count + 1) as f64) as u16).collect();
            match count {
                1 => Column::Numbers(squares.iter().map(|x| 5.0 + x).collect()),
                _ => Column::Indicators { codes, count },
            }
        };
        let terms: Vec<Column> = widths.iter().map(term).collect();
        Self {
            weights,
            columns: terms.iter().flat_map(Column::expanded).map(Vec::from).collect(),
            terms,
            event: chances.iter().map(|&u| u < 0.7).collect(),
            entry: duration.iter().zip(shares).map(|(time, share)| time * share).collect(),
            strata: strata.iter().map(|&code| code as u32).collect(),
            duration,
        }
    }

    fn cohort(&self, efron: bool) -> Cohort {
        let input = Input {
            duration: &self.duration,
            event: &self.event,
            entry: self.entry.iter().any(|&entry| entry > 0.0).then_some(&self.entry),
            strata: Some(&self.strata),
            weights: self.weights.iter().any(|&weight| weight != 1.0).then_some(&self.weights),
            clusters: None,
            columns: &self.terms,
            spreads: None,
            varying: 1,
            efron,
            timefix: false,
        };
        serially(|control| Cohort::new(input, control))
    }

    /// The log-likelihood, the score and the information of the events at `times`, in one list.
    fn slow_sums(&self, cohort: &Cohort, beta: &[f64], times: &[f64]) -> Vec<f64> {
        let (p, spreads) = (beta.len(), cohort.spreads());
        let x = |i: usize, j: usize| (self.columns[j][i] - spreads[j].centre) / spreads[j].scale;
        let eta = |i: usize| (0..p).map(|j| beta[j] * x(i, j)).sum::<f64>();
        let rows = 0..self.event.len();
        let mut sums = vec![0.0; 1 + p + p * p];
        for i in rows.clone().filter(|&i| self.event[i] && times.contains(&self.duration[i])) {
            let time = self.duration[i];
            let at_risk = |&r: &usize| {
                self.strata[r] == self.strata[i] && self.entry[r] < time && time <= self.duration[r]
            };
            let set: Vec<usize> = rows.clone().filter(at_risk).collect();
            let tied: Vec<usize> = set
                .iter()
                .copied()
                .filter(|&r| self.event[r] && self.duration[r] == time)
                .collect();
            let stage = tied.iter().filter(|&&r| r < i).count() as f64 / tied.len() as f64;
            let share =
                |r: usize| if cohort.efron && tied.contains(&r) { 1.0 - stage } else { 1.0 };
            let top = set.iter().map(|&r| eta(r)).fold(f64::MIN, f64::max);
            let risks: Vec<f64> =
                set.iter().map(|&r| share(r) * self.weights[r] * (eta(r) - top).exp()).collect();
            let total: f64 = risks.iter().sum();
            let mean = |of: &dyn Fn(usize) -> f64| {
                set.iter().zip(&risks).map(|(&r, risk)| risk * of(r)).sum::<f64>() / total
            };
            let weight = tied.iter().map(|&r| self.weights[r]).sum::<f64>() / tied.len() as f64;
            let means: Vec<f64> = (0..p).map(|j| mean(&|r| x(r, j))).collect();
            sums[0] += self.weights[i] * eta(i) - weight * (total.ln() + top);
            for j in 0..p {
                sums[1 + j] += self.weights[i] * x(i, j) - weight * means[j];
                for k in 0..p {
                    let product = |r| (x(r, j) - means[j]) * (x(r, k) - means[k]);
                    sums[1 + p + j * p + k] += weight * mean(&product);
                }
            }
        }
        sums
    }
}

fn fast_sums(cohort: &Cohort, beta: &[f64], edges: &[usize], threads: usize) -> Vec<Vec<f64>> {
    let request = Request::binned(beta.to_vec(), edges.to_vec());
    let bins = run(threads, &|| false, |control| sum(cohort, &[request], control)).unwrap();
    let p = beta.len();
    let list = |bin: usize| {
        let sums = bins[0].bin(bin);
        let information = (0..p * p).map(|at| sums.information(at / p, at % p));
        let score = (0..p).map(|j| sums.score(j));
        [sums.log_likelihood()].into_iter().chain(score).chain(information).collect()
    };
    (0..edges.len() - 1).map(list).collect()
}

fn check_against_slow_twin(seed: u64, widths: &[usize], size: f64) {
    let (table, width) = (Table::random(seed, widths), widths.iter().sum::<usize>());
    let cohort = table.cohort(seed >> 4 & 1 == 0);
    let beta: Vec<f64> = (0..width).map(|j| size * (0.5 - j as f64 / width as f64)).collect();
    let m = cohort.times.len();
    let edges = [m / 10, m / 3, m / 3 + 1, m - m / 5];
    let fast = fast_sums(&cohort, &beta, &edges, 1);
    for (bin, ends) in fast.iter().zip(edges.windows(2)) {
        let slow = table.slow_sums(&cohort, &beta, &cohort.times[ends[0]..ends[1]]);
        for (a, b) in bin.iter().zip(slow) {
            assert!((a - b).abs() < 1e-8 * (1.0 + b.abs()), "seed {seed}: {a} against {b}");
        }
    }
    assert_eq!(fast, fast_sums(&cohort, &beta, &edges, 3));
}

#[test]
fn every_design_and_width_equals_the_slow_twin() {
    for seed in 0..64 {
        check_against_slow_twin(seed, &vec![1; 1 + seed as usize % 15], 1.0);
    }
}

#[test]
fn factors_equal_the_slow_twin_on_their_indicators() {
    let designs: [&[usize]; 4] = [&[1, 12], &[1, 6, 1, 5], &[3, 1, 2], &[1, 2, 2, 3, 9]];
    // Every third seed still has each pair of features, together and apart.
    for (seed, widths) in (0..64).step_by(3).zip(designs.into_iter().cycle()) {
        let sparse = Table::random(seed, widths).cohort(true).design.sparse.is_some();
        assert_eq!(sparse, widths[0] == 1);
        check_against_slow_twin(seed, widths, if seed % 7 == 0 { 60.0 } else { 1.0 });
    }
}

#[test]
fn tables_and_pairs_of_terms_give_the_sums_of_the_written_out_rows() {
    let designs: [&[usize]; 3] = [&[1, 2, 2, 3, 4, 5, 9], &[4, 4, 1, 40, 1, 3, 2], &[20]];
    for (seed, widths) in (0..).zip(designs) {
        let (cohort, mut random) = (Table::random(seed, widths).cohort(true), Random(seed));
        let design = cohort.design.sparse.as_ref().unwrap();
        let rows: Vec<u32> = (0..500).map(|_| (300.0 * random.uniform()) as u32).collect();
        let weights: Vec<[f64; 2]> = rows.iter().map(|_| [random.normal(), 1.0]).collect();
        let [mut a, mut b, mut c, mut d] = std::array::from_fn(|_| Moments::new(design.width));
        tables::add_squares(design, &rows, &weights, [&mut a.seconds, &mut b.seconds]);
        let entries = design.entries(&rows, design.width);
        sparse::add_squares(&entries, 0, &weights, [&mut c.seconds, &mut d.seconds]);
        let mut firsts = vec![[f64::NAN; 2]; design.width];
        tables::vectors(design, &rows, &weights, |column, sums| firsts[column] = sums);
        let written: Vec<_> = rows.iter().map(|&row| cohort.row(row as usize)).collect();
        let check = |found: f64, n: usize, term: &dyn Fn(&[f64]) -> f64| {
            let slow: f64 = written.iter().zip(&weights).map(|(x, own)| own[n] * term(x)).sum();
            assert!((found - slow).abs() < 1e-10, "{widths:?}: {found} against {slow}");
        };
        for (i, j) in (0..design.width).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            for (n, sums) in [(0, &a), (1, &b), (0, &c), (1, &d)] {
                check(firsts[i][n], n, &|x| x[i]);
                check(sums.second(i, j), n, &|x| x[i] * x[j]);
            }
        }
    }
}

#[test]
fn risks_that_dwarf_each_other_or_overflow_stay_accurate() {
    for seed in 0..32 {
        for size in [10.0, 60.0, 3000.0] {
            check_against_slow_twin(seed, &[1; 3], size);
        }
    }
}

struct Totals(Vec<f64>);

impl Visitor for Totals {
    fn visit(&mut self, step: &Step) {
        self.0.extend([step.at_risk.total, step.at_risk.first(1), step.at_risk.second(4, 2)]);
    }
}

#[test]
fn processors_without_fused_arithmetic_agree() {
    let cohort = Table::random(0b1011, &[1; 5]).cohort(true);
    let span = Span { coefficients: vec![0.3; 5], times: 0..cohort.times.len() };
    let totals = |fused: bool| {
        let mut visitor = Totals(Vec::new());
        serially(|control| {
            let (part, carried) = (&cohort.order.parts[0], Moments::new(5));
            let walk = super::Walk::new(&cohort, &span, part, carried, &mut visitor, control);
            if fused { dispatch(walk, 5) } else { Kernel::run(walk, Width::<0, false>(5)) }
        });
        visitor.0
    };
    let (fused, unfused) = (totals(true), totals(false));
    assert!(!fused.is_empty() && fused.iter().zip(unfused).all(|(a, b)| (a - b).abs() < 1e-11));
}
