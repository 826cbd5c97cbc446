//! A panel that is not divided further: its event times in turn, as the last rows join and leave.

use super::panel::{NodeSums, Panel, interpolated, risks};
use super::rows::product;
use super::{Step, Sweep, Visitor};
use crate::cohort::order::Stratum;
use crate::kernels::Kernel;
use crate::kernels::lanes::{LANES, Lane, Shape};
use crate::runtime::error::Result;

/// Rows may join and leave running sums while their risk is at most this many times that of the
/// rows that stay. That leaves eleven digits.
const SAFE_RATIO: f64 = 1e5;

pub enum Outcome<const K: usize> {
    /// The visitor's weights, moved to the nodes.
    Visited(Vec<[f64; K]>),
    /// Nothing was visited: the nodes cannot follow some row, or the rows that stay are too few.
    TooLong,
    TooFew,
}

pub struct Running<'a, V, const K: usize> {
    pub sweep: &'a Sweep<'a>,
    pub stratum: &'a Stratum,
    pub panel: &'a Panel<K>,
    /// Of the rows that are at risk throughout.
    pub sums: NodeSums<K>,
    /// The others, ascending.
    pub rows: &'a [u32],
    pub visitor: &'a mut V,
}

impl<V: Visitor, const K: usize> Kernel for Running<'_, V, K> {
    const HOT: bool = V::HOT;
    type Output = Result<Outcome<K>>;

    #[inline(always)]
    fn run<S: Shape>(self, shape: S) -> Self::Output {
        let Self { sweep, stratum, panel, mut sums, rows, visitor } = self;
        let (cohort, order, width) = (sweep.cohort, &sweep.cohort.order, visitor.width());
        let (mut nodal, mut moving) = (Vec::with_capacity(rows.len()), 0.0);
        for row in rows.iter().map(|&row| row as usize) {
            let series = panel.coefficients.series(cohort, row);
            if !panel.is_smooth(&series) {
                return Ok(Outcome::TooLong);
            }
            nodal.push(panel.predictors::<S>(cohort, stratum, row, &series));
        }
        for (own, &row) in nodal.iter_mut().zip(rows) {
            *own = risks::<S, K>(own, &sums.offsets, cohort.weight(row as usize));
            moving += own[0];
        }
        if moving > SAFE_RATIO * sums.lanes[cohort.width() / LANES][0].0[cohort.width() % LANES] {
            return Ok(Outcome::TooFew);
        }
        // A row gathers what the nodes' weights gain while it is at risk.
        let (mut gathered, mut at_nodes) = (vec![0.0; rows.len() * width], vec![[0.0; K]; width]);
        let (mut vector, mut weights) = (vec![Lane::default(); sweep.lanes()], vec![0.0; width]);
        let (mut moves, mut joined) = (Vec::new(), 0);
        for (count, group) in panel.groups.clone().enumerate() {
            if count % 1024 == 1023 {
                sweep.control.check()?;
            }
            if let Some(departures) = order.departures.as_ref().filter(|_| count > 0) {
                let leaving =
                    departures.at(group).iter().filter_map(|row| rows.binary_search(row).ok());
                moves.extend(leaving.map(|at| (at, -1.0)));
            }
            while let Some(&row) = rows.get(joined).filter(|&&row| row < order.groups[group].end) {
                match order.gone_at(stratum, row as usize) > group {
                    true => moves.push((joined, 1.0)),
                    false => nodal[joined] = [0.0; K],
                }
                joined += 1;
            }
            for (at, sign) in moves.drain(..) {
                sweep.vector(shape, rows[at] as usize, &mut vector);
                for (nodes, lane) in sums.lanes.iter_mut().zip(&vector) {
                    let (lane, risks) = (lane.scaled(sign), &nodal[at]);
                    for k in 0..K {
                        nodes[k] = S::axpy(risks[k], lane, nodes[k]);
                    }
                }
                for (sum, weights) in gathered[at * width..].iter_mut().zip(&at_nodes) {
                    *sum -= sign * product(&nodal[at], weights);
                }
                if sign < 0.0 {
                    nodal[at] = [0.0; K];
                }
            }
            let (place, node) = (panel.place(cohort.time_of(group)), count.min(K - 1));
            let shares = match panel.exact {
                true => std::array::from_fn(|k| f64::from(k == node)),
                false => panel.rule.weights(place),
            };
            for (lane, nodes) in vector.iter_mut().zip(&sums.lanes) {
                *lane = interpolated::<S, K>(&shares, nodes);
            }
            let step = Step {
                coefficients: &panel.coefficients,
                place,
                group,
                sums: &vector,
                offset: sums.offsets[node],
            };
            visitor.visit(shape, &step, &mut weights);
            for (own, weight) in at_nodes.iter_mut().zip(weights.iter_mut().map(std::mem::take)) {
                for k in 0..K {
                    own[k] = S::fma(weight, shares[k], own[k]);
                }
            }
        }
        for ((&row, risks), sums) in
            rows.iter().zip(&nodal).zip(gathered.chunks_exact_mut(width.max(1)))
        {
            for (sum, weights) in sums.iter_mut().zip(&at_nodes) {
                *sum += product(risks, weights);
            }
            visitor.gather(shape, row as usize, sums);
        }
        Ok(Outcome::Visited(at_nodes))
    }
}
