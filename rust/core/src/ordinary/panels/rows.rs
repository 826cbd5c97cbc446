//! The loops over the rows that a panel takes whole: into its nodes' sums, and back.

use super::panel::{NodeSums, Panel, risks};
use super::{Sweep, Visitor};
use crate::cohort::order::Stratum;
use crate::kernels::Kernel;
use crate::kernels::lanes::{Lane, Shape, elements_mut, total};

/// Enough rows for long loops, few enough to stay in the fastest cache.
const BATCH: usize = 64;

/// Some rows, as one panel divides them.
#[derive(Default)]
pub struct Sorted {
    /// Those that it has summed, in runs.
    pub taken: Vec<Vec<u32>>,
    pub rest: Vec<u32>,
    /// Whether the nodes could not follow some row that stays.
    pub too_long: bool,
}

impl Sorted {
    /// The `parts` together. Their sums are added to `sums`.
    pub fn joined<const K: usize>(parts: Vec<(Self, NodeSums<K>)>, sums: &mut NodeSums<K>) -> Self {
        let mut all = Self::default();
        for (part, own) in parts {
            sums.merge(&own);
            all.taken.extend(part.taken.into_iter().filter(|rows| !rows.is_empty()));
            all.rest.extend(part.rest);
            all.too_long |= part.too_long;
        }
        all
    }
}

impl Sweep<'_> {
    /// Writes a row's (x, 1), and then that times each of its `seconds` columns.
    #[inline(always)]
    pub(super) fn vector<S: Shape>(&self, shape: S, row: usize, vector: &mut [Lane]) {
        let (first, products) = vector.split_at_mut(shape.lanes());
        self.columns(shape, row, first);
        for (&column, product) in self.seconds.iter().zip(products.chunks_exact_mut(shape.lanes()))
        {
            let value = self.cohort.value(row, column);
            for lane in 0..shape.lanes() {
                product[lane] = first[lane].scaled(value);
            }
        }
    }

    /// Writes a row's (x, 1). What follows that is finite, and never used.
    #[inline(always)]
    pub(super) fn columns<S: Shape>(&self, shape: S, row: usize, vector: &mut [Lane]) {
        let (cohort, width) = (self.cohort, shape.width() - 1);
        if cohort.design.sparse.is_some() {
            vector.fill(Lane::default());
            cohort.add_row(row, 1.0, elements_mut(vector));
            elements_mut(vector)[width] = 1.0;
            return;
        }
        let values = cohort.design.values[row * width..][..shape.lanes() * 4].as_chunks::<4>().0;
        let (last, place) = (shape.lanes() - 1, width % 4);
        (0..last).for_each(|lane| vector[lane] = Lane(values[lane]));
        // Choosing by element keeps the lane whole, as writing the 1 afterwards would not.
        vector[last] = Lane(std::array::from_fn(|i| {
            if i < place { values[last][i] } else { f64::from(i == place) }
        }));
    }
}

/// Sums those of the `rows` that the panel can take.
pub struct Adding<'a, const K: usize> {
    pub sweep: &'a Sweep<'a>,
    pub stratum: &'a Stratum,
    pub panel: &'a Panel<K>,
    pub rows: &'a [u32],
}

impl<const K: usize> Kernel for Adding<'_, K> {
    const HOT: bool = true;
    type Output = (Sorted, NodeSums<K>);

    #[inline(always)]
    fn run<S: Shape>(self, shape: S) -> Self::Output {
        let Self { sweep, stratum, panel, rows } = self;
        let (cohort, order, lanes) = (sweep.cohort, &sweep.cohort.order, sweep.lanes());
        let (mut sorted, mut sums) = (Sorted::default(), NodeSums::new(lanes));
        let (joined, mut staying) =
            (order.groups[panel.groups.start].end, Vec::with_capacity(rows.len()));
        for &row in rows {
            let stays = panel.exact
                || (row < joined && order.gone_at(stratum, row as usize) >= panel.groups.end);
            if stays { &mut staying } else { &mut sorted.rest }.push(row);
        }
        let mut vectors = vec![Lane::default(); BATCH.min(staying.len()) * lanes];
        let (mut nodal, mut taken) = ([[0.0; K]; BATCH], Vec::with_capacity(staying.len()));
        for batch in staying.chunks(BATCH) {
            let (first, mut highest) = (taken.len(), [f64::MIN; K]);
            for &index in batch {
                let (row, count) = (index as usize, taken.len() - first);
                let series = panel.coefficients.series(cohort, row);
                if panel.exact || panel.is_smooth(&series) {
                    nodal[count] = panel.predictors::<S>(cohort, stratum, row, &series);
                    for k in 0..K {
                        highest[k] = larger(highest[k], nodal[count][k]);
                    }
                    sweep.vector(shape, row, &mut vectors[count * lanes..][..lanes]);
                    taken.push(index);
                } else {
                    sorted.rest.push(index);
                    sorted.too_long = true;
                }
            }
            if !panel.exact {
                highest = [highest.into_iter().fold(f64::MIN, larger); K];
            }
            sums.raise(&highest);
            let nodal = &mut nodal[..taken.len() - first];
            for (values, &row) in nodal.iter_mut().zip(&taken[first..]) {
                *values = risks::<S, K>(values, &sums.offsets, cohort.weight(row as usize));
            }
            add_products::<S, K>(nodal, &vectors, &mut sums.lanes);
        }
        if sorted.too_long {
            sorted.rest.sort();
        }
        sorted.taken.push(taken);
        (sorted, sums)
    }
}

/// Unlike `f64::max`, this is one vector instruction.
#[inline(always)]
fn larger(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}

/// Adds Σ risk × vector to each node's sums. One lane of all nodes fills the registers.
#[inline(always)]
fn add_products<S: Shape, const K: usize>(
    risks: &[[f64; K]],
    vectors: &[Lane],
    sums: &mut [[Lane; K]],
) {
    let lanes = sums.len();
    for (lane, sums) in sums.iter_mut().enumerate() {
        let mut own = *sums;
        for (risks, vector) in risks.iter().zip(vectors.chunks_exact(lanes)) {
            for k in 0..K {
                own[k] = S::axpy(risks[k], vector[lane], own[k]);
            }
        }
        *sums = own;
    }
}

/// Gives the visitor each row's Σ risk × weight over the nodes.
pub struct Gathering<'a, V, const K: usize> {
    pub sweep: &'a Sweep<'a>,
    pub stratum: &'a Stratum,
    pub panel: &'a Panel<K>,
    pub offsets: &'a [f64; K],
    pub weights: &'a [[f64; K]],
    pub rows: &'a [u32],
    pub visitor: &'a mut V,
}

impl<V: Visitor, const K: usize> Kernel for Gathering<'_, V, K> {
    const HOT: bool = V::HOT;
    type Output = ();

    #[inline(always)]
    fn run<S: Shape>(self, shape: S) {
        let Self { sweep: Sweep { cohort, .. }, stratum, panel, offsets, weights, rows, visitor } =
            self;
        let (mut nodal, mut sums) = ([[0.0; K]; BATCH], vec![0.0; weights.len()]);
        for batch in rows.chunks(BATCH) {
            for (values, row) in nodal.iter_mut().zip(batch.iter().map(|&row| row as usize)) {
                *values = panel.predictors::<S>(
                    cohort,
                    stratum,
                    row,
                    &panel.coefficients.series(cohort, row),
                );
            }
            for (values, &row) in nodal.iter_mut().zip(batch) {
                *values = risks::<S, K>(values, offsets, cohort.weight(row as usize));
            }
            for (risks, &row) in nodal.iter().zip(batch) {
                sums.iter_mut()
                    .zip(weights)
                    .for_each(|(sum, weights)| *sum = product(risks, weights));
                visitor.gather(shape, row as usize, &sums);
            }
        }
    }
}

#[inline(always)]
pub fn product<const K: usize>(a: &[f64; K], b: &[f64; K]) -> f64 {
    total(&std::array::from_fn::<f64, K, _>(|k| a[k] * b[k]))
}
