//! The steps of the standardized score process.

use crate::cohort::Cohort;
use crate::fit::likelihood::Likelihood;
use crate::kernels::linear::Factor;
use crate::layout::Span;
use crate::risk::step::{Step, Visitor};
use crate::risk::sweep;
use crate::runtime::control::Control;
use crate::runtime::error::{Result, ensure};
use crate::runtime::memory;

/// A variance below this share of the covariate's scale counts as none: running sums keep
/// eleven digits.
const NO_VARIANCE: f64 = 1e-11;

/// Totals for each event time, over the events that take a step.
pub struct Process {
    pub counts: Vec<u32>,
    /// Σw V^(−1/2) (Z − E): a row for each time, a column for each varying term.
    pub sums: Vec<f64>,
    /// Σw and Σw² over all times.
    pub weight: f64,
    pub squared_weight: f64,
    /// With `emphasis` ω: the variance of Σω × `sums` when weights count rows, and the matrix of
    /// its covariances with each column's score.
    pub variance: Vec<f64>,
    pub covariance: Vec<f64>,
}

/// The process at `coefficients`. `emphasis` is empty, or has a weight for each event time.
pub fn process(
    cohort: &Cohort,
    coefficients: &[f64],
    emphasis: &[f64],
    control: &Control,
) -> Result<Process> {
    let (times, q) = (cohort.times.len(), cohort.varying);
    ensure(emphasis.is_empty() || emphasis.len() == times, "One weight a time is needed.")?;
    let span = Span { coefficients: coefficients.to_vec(), times: 0..times };
    let parts = sweep(cohort, &[span], |_, _| StandardizedSteps::new(cohort, emphasis), control)?;
    let mut all = Process::empty(cohort);
    (all.counts, all.sums) = (memory::filled(times, 0), memory::zeros(times * q));
    for StandardizedSteps { times, found, .. } in parts.into_iter().flatten() {
        for ((&time, count), sums) in times.iter().zip(found.counts).zip(found.sums.chunks(q)) {
            all.counts[time as usize] += count;
            add(&mut all.sums[time as usize * q..], sums);
        }
        all.weight += found.weight;
        all.squared_weight += found.squared_weight;
        add(&mut all.variance, &found.variance);
        add(&mut all.covariance, &found.covariance);
    }
    Ok(all)
}

fn add(sums: &mut [f64], values: &[f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
}

impl Process {
    fn empty(cohort: &Cohort) -> Self {
        Self {
            counts: Vec::new(),
            sums: Vec::new(),
            weight: 0.0,
            squared_weight: 0.0,
            variance: vec![0.0; cohort.varying * cohort.varying],
            covariance: vec![0.0; cohort.varying * cohort.width()],
        }
    }
}

struct StandardizedSteps<'a> {
    emphasis: &'a [f64],
    times: Vec<u32>,
    found: Process,
    root: InverseRoot,
}

impl<'a> StandardizedSteps<'a> {
    fn new(cohort: &Cohort, emphasis: &'a [f64]) -> Self {
        Self {
            emphasis,
            times: Vec::new(),
            found: Process::empty(cohort),
            root: InverseRoot::new(cohort),
        }
    }

    fn add_moments(&mut self, step: &Step, emphasis: f64) {
        let (q, p) = (step.cohort.varying, step.cohort.width());
        for j in 0..p {
            let covariances = self.root.apply(|i| step.at_risk.covariance(i, j));
            for (i, covariance) in covariances.iter().enumerate() {
                self.found.covariance[i * p + j] += emphasis * step.weight * covariance;
            }
        }
        // Tied events are drawn without replacement, which takes their share off the variance.
        let count = step.group.events().len() as f64;
        let drawn = (step.weight * (step.predictor() / step.weight - step.offset).exp())
            / step.at_risk.total;
        let left = if count > 1.0 {
            (1.0 - drawn).max(0.0) / (1.0 - drawn / count).max(1e-9)
        } else {
            1.0
        };
        let spread = emphasis * emphasis * step.weight * left;
        for (at, variance) in self.found.variance.iter_mut().enumerate() {
            *variance += spread * self.root.projection(at / q, at % q);
        }
    }
}

impl Visitor for StandardizedSteps<'_> {
    #[inline(always)]
    fn visit(&mut self, step: &Step) {
        if !self.root.prepare(step) {
            return;
        }
        let residual = |j| step.observed(j) - step.weight * step.at_risk.mean(j);
        self.found.sums.extend(self.root.apply(residual));
        self.found.counts.push(step.group.events().len() as u32);
        self.times.push(step.group.time);
        self.found.weight += step.weight;
        let squares = step.group.events().map(|row| step.cohort.weight(row).powi(2));
        self.found.squared_weight += squares.sum::<f64>();
        if let Some(&emphasis) = self.emphasis.get(step.group.time as usize) {
            self.add_moments(step, emphasis);
        }
    }
}

/// The symmetric V^(−1/2) of the varying terms in their own units; a pseudo-inverse if need be.
struct InverseRoot {
    scales: Vec<f64>,
    variance: Vec<f64>,
    sizes: Vec<f64>,
    factor: Factor,
    polar: Vec<f64>,
    vector: Vec<f64>,
    result: Vec<f64>,
}

impl InverseRoot {
    fn new(cohort: &Cohort) -> Self {
        let q = cohort.varying;
        let scales = cohort.spreads()[..q].iter().map(|spread| spread.scale);
        let middle = (scales.clone().map(f64::ln).sum::<f64>() / q as f64).exp();
        Self {
            scales: scales.map(|scale| scale / middle).collect(),
            variance: vec![0.0; q * q],
            sizes: vec![0.0; q],
            factor: Factor::new(q),
            polar: vec![1.0],
            vector: Vec::new(),
            result: vec![0.0; q],
        }
    }

    /// Takes the root for `step`. False if its risk set has no variance.
    #[inline(always)]
    fn prepare(&mut self, step: &Step) -> bool {
        let q = self.scales.len();
        for (i, spread) in step.cohort.spreads()[..q].iter().enumerate() {
            let second = step.at_risk.second(i, i) / step.at_risk.total;
            self.sizes[i] = second.abs() + spread.typical.min(1.0).powi(2);
            for j in 0..=i {
                self.variance[i * q + j] = step.at_risk.covariance(i, j);
            }
        }
        if q == 1 {
            return self.variance[0] > NO_VARIANCE * self.sizes[0];
        }
        self.factor.decompose(&self.variance, &self.sizes, NO_VARIANCE);
        self.factor.polar(&self.scales, &mut self.polar);
        !self.polar.is_empty()
    }

    #[inline(always)]
    fn apply(&mut self, element: impl Fn(usize) -> f64) -> &[f64] {
        let q = self.scales.len();
        if q == 1 {
            self.result[0] = element(0) / self.variance[0].sqrt();
            return &self.result;
        }
        self.vector.clear();
        self.vector.extend((0..q).map(element));
        self.factor.whiten(&mut self.vector);
        for (i, result) in self.result.iter_mut().enumerate() {
            *result = self.polar.chunks(q).zip(&self.vector).map(|(c, y)| c[i] * y).sum();
        }
        &self.result
    }

    /// An element of the variance of one standardized step: the identity, at full rank.
    fn projection(&self, i: usize, j: usize) -> f64 {
        self.polar.chunks(self.scales.len()).map(|column| column[i] * column[j]).sum()
    }
}
