//! The gradual sweep on the ordinary clock.
//!
//! Between two breaks of the basis, a row's risk is a smooth function of time. So over a *panel* of
//! event times the rows are summed at a few nodes only, and each risk set's sums are interpolated
//! from those. A row that is not smooth enough there, or is not at risk throughout, is left to the
//! panel's two halves. A panel of few event times has those as its nodes, and is exact.
//!
//! Sums by row, such as a row's expected events, take the same way back: the event times' weights
//! are moved to the nodes, and from a half to its panel.

mod panel;
mod rows;
mod running;
mod totals;
mod walk;

use std::ops::Range;

use crate::basis::Clock;
use crate::cohort::Cohort;
use crate::cohort::order::Stratum;
use crate::gradual::{self, Point, Sweeps, Totals};
use crate::kernels::dispatch;
use crate::kernels::lanes::{LANES, Lane, Shape};
use crate::layout::Block;
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use panel::{Coefficients, NodeSums, Panel};
use rows::{Adding, Gathering, Sorted};
use running::{Outcome, Running};

/// Three lanes. They follow a log risk that changes by 2 over a panel, as few rows' do.
const NODES: usize = 12;
/// A few milliseconds of work on ten columns.
const ROWS_PER_TASK: usize = 1 << 15;
/// The rows that join or leave within one running panel keep at most this many numbers, 8 MB, or
/// one for each row of the cohort. So panels are halved no more often in a larger one.
const RUNNING_CELLS: usize = 1 << 20;

/// The events of one stratum at one time, and their risk set.
pub struct Step<'a> {
    coefficients: &'a Coefficients,
    /// Of the time, within the panel.
    place: f64,
    group: usize,
    /// Σ risk × a row's [`Sweep::vector`], divided by exp(`offset`).
    sums: &'a [Lane],
    offset: f64,
}

pub trait Visitor: Send + Sized {
    const HOT: bool;

    /// How many sums it gathers for each row.
    fn width(&self) -> usize;

    /// An empty one for another thread, unless it must stay on one.
    fn fork(&self) -> Option<Self>;

    fn merge(&mut self, other: Self);

    /// Each row at risk adds its risk × `weights`, which start as zeros, to its sums.
    fn visit<S: Shape>(&mut self, shape: S, step: &Step, weights: &mut [f64]);

    /// Receives a part of a row's sums.
    fn gather<S: Shape>(&mut self, shape: S, row: usize, sums: &[f64]);
}

pub struct Sweep<'a> {
    cohort: &'a Cohort,
    point: &'a Point<'a>,
    /// The columns whose products with all columns are summed too.
    seconds: Vec<usize>,
    /// The rows that count, if not all do.
    members: Option<&'a [bool]>,
    /// Whether no coefficient changes between breaks, as at the start of a fit. One node then
    /// serves.
    flat: bool,
    control: &'a Control<'a>,
}

impl<'a> Sweep<'a> {
    fn new(cohort: &'a Cohort, point: &'a Point, control: &'a Control) -> Self {
        Self { cohort, point, seconds: Vec::new(), members: None, flat: point.is_flat(), control }
    }

    /// The lanes of a row's vector.
    fn lanes(&self) -> usize {
        (1 + self.seconds.len()) * (self.cohort.width() + 1).div_ceil(LANES)
    }

    /// The ranges of event times in which no basis has a break.
    fn pieces(&self) -> Vec<Range<usize>> {
        let edges = self.point.at.edges(0..self.point.at.functions.len(), &self.cohort.times);
        edges.windows(2).map(|ends| ends[0]..ends[1]).collect()
    }

    /// Shows `visitor` the event times of one piece.
    fn piece<V: Visitor>(&self, times: &Range<usize>, visitor: &mut V) -> Result<()> {
        let order = &self.cohort.order;
        let mut tasks: Vec<_> = order.parts.iter().map(|part| part.strata.clone()).collect();
        tasks.dedup();
        let work = |strata: Range<usize>, visitor: &mut V| {
            for stratum in &order.strata[strata] {
                let groups = order.first_before(stratum, times.end)
                    ..order.first_before(stratum, times.start);
                if !groups.is_empty() {
                    let all = stratum.rows.start as u32..order.groups[groups.end - 1].end;
                    let counts =
                        |&row: &u32| self.members.is_none_or(|members| members[row as usize]);
                    let rows = self.present(stratum, &groups, all.filter(counts));
                    match self.flat {
                        true => {
                            self.panel::<V, 1>(stratum, groups, None, rows, visitor).map(drop)?
                        }
                        false => self
                            .panel::<V, NODES>(stratum, groups, None, rows, visitor)
                            .map(drop)?,
                    }
                }
            }
            Ok(())
        };
        self.shared(tasks, visitor, work).map(drop)
    }

    /// Those of the ascending `rows` that may be at risk in one of the `groups`.
    fn present(
        &self,
        stratum: &Stratum,
        groups: &Range<usize>,
        rows: impl Iterator<Item = u32>,
    ) -> Vec<u32> {
        let order = &self.cohort.order;
        let joined = rows.take_while(|&row| row < order.groups[groups.end - 1].end);
        joined.filter(|&row| order.gone_at(stratum, row as usize) > groups.start).collect()
    }

    /// Visits `groups`, whose risk sets hold the `outer` panel's rows and some of these `rows`.
    /// Returns the visitor's weights, as moved to the outer panel's nodes.
    fn panel<V: Visitor, const K: usize>(
        &self,
        stratum: &Stratum,
        groups: Range<usize>,
        outer: Option<(&Panel<K>, &NodeSums<K>)>,
        rows: Vec<u32>,
        visitor: &mut V,
    ) -> Result<Vec<[f64; K]>> {
        let (panel, width) = (&Panel::new(self, groups), self.cohort.width() + 1);
        let mut sums = NodeSums::inherited(self, panel, outer);
        let adding = |rows| Ok(dispatch(Adding { sweep: self, stratum, panel, rows }, width));
        let parts = self.control.map(rows.chunks(ROWS_PER_TASK).collect(), adding)?;
        drop(rows);
        let sorted = Sorted::joined(parts, &mut sums);
        let room =
            sorted.rest.len() * (K + visitor.width()) <= RUNNING_CELLS.max(self.cohort.rows());
        let outcome = match (sorted.too_long, room) {
            (true, _) => Outcome::TooLong,
            (false, false) => Outcome::TooFew,
            (false, true) => {
                let (sums, rows) = (sums.clone(), &sorted.rest);
                dispatch(Running { sweep: self, stratum, panel, sums, rows, visitor }, width)?
            }
        };
        let weights = if let Outcome::Visited(weights) = outcome {
            weights
        } else {
            let work = |half: Range<usize>, visitor: &mut V| {
                let rows = self.present(stratum, &half, sorted.rest.iter().copied());
                self.panel(stratum, half, Some((panel, &sums)), rows, visitor)
            };
            let halves = panel.halves(self, matches!(outcome, Outcome::TooLong)).to_vec();
            let mut both = match sorted.rest.len() > ROWS_PER_TASK {
                true => self.shared(halves, visitor, work)?,
                false => {
                    halves.into_iter().map(|half| work(half, visitor)).collect::<Result<_>>()?
                }
            };
            let second = both.pop().unwrap_or_default();
            let add = |(a, b): (&[f64; K], [f64; K])| std::array::from_fn(|k| a[k] + b[k]);
            both[0].iter().zip(second).map(add).collect()
        };
        if visitor.width() > 0 {
            let (offsets, weights) = (&sums.offsets, &weights);
            let work = |rows, visitor: &mut V| {
                dispatch(
                    Gathering { sweep: self, stratum, panel, offsets, weights, rows, visitor },
                    width,
                );
                Ok(())
            };
            self.shared(sorted.taken.iter().map(Vec::as_slice).collect(), visitor, work)?;
        }
        Ok(outer.map_or(Vec::new(), |outer| sums.weights_for(panel, outer, &weights)))
    }

    /// Does the `tasks` on all threads, if the visitor allows that.
    fn shared<V: Visitor, T: Send, R: Send>(
        &self,
        tasks: Vec<T>,
        visitor: &mut V,
        work: impl Fn(T, &mut V) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let forks: Option<Vec<V>> =
            tasks.iter().map(|_| (tasks.len() > 1).then(|| visitor.fork())?).collect();
        let Some(forks) = forks else {
            let checked = |task| self.control.check().and_then(|()| work(task, visitor));
            return tasks.into_iter().map(checked).collect();
        };
        let own = |(task, mut fork): (T, V)| Ok((work(task, &mut fork)?, fork));
        let done = self.control.map(tasks.into_iter().zip(forks).collect(), own)?;
        let merged = |(result, fork)| {
            visitor.merge(fork);
            result
        };
        Ok(done.into_iter().map(merged).collect())
    }
}

impl Sweeps for Cohort {
    fn cohort(&self) -> &Cohort {
        self
    }

    fn clock(&self, _: &Block) -> Clock<'_> {
        Clock { times: &self.times, limits: &self.times }
    }

    fn moving(&self, Point { at, along, .. }: &Point) -> Vec<usize> {
        let moves = |&block: &usize| {
            let (coarse, fine) = (&at.functions[block], &along.functions[block]);
            fine.degree > 0 || fine.breaks.len() > coarse.breaks.len()
        };
        (0..at.functions.len()).filter(moves).collect()
    }

    fn totals(&self, point: &Point, edges: &[usize], control: &Control) -> Result<Totals> {
        totals::totals(Sweep::new(self, point, control), edges)
    }

    fn walk(&self, point: &Point, visitor: &dyn gradual::Visitor, control: &Control) -> Result<()> {
        walk::walk(
            &Sweep { members: visitor.members(), ..Sweep::new(self, point, control) },
            visitor,
        )
    }

    fn predictors<'a>(&'a self, point: &'a Point, time: f64) -> Box<dyn Fn(usize) -> f64 + 'a> {
        let coefficients = point.at.coefficients(point.theta, time);
        Box::new(move |row| self.predictor(row, &coefficients))
    }
}
