//! What one gradual sweep needs to know of a model, and how its work is divided.

use std::ops::Range;

use super::bands::Band;
use super::moments::Moments;
use super::tree::{NODES, Tree};
use crate::gradual::{Point, Sweeps};
use crate::kernels::lanes::{LANES, Lane};
use crate::runtime::control::Control;
use crate::runtime::error::{Result, ensure};
use crate::since::episodes::Episodes;
use crate::since::{ExposedCohort, SecondClock};

/// Cells pay from about so many bunches for each of their nodes, and if the event times visit each
/// bunch so many times as often as episodes join one.
const BUNCHES_PER_NODE: usize = 32;
const VISITS_PER_EPISODE: usize = 16;
/// A stratum's event times are shared among so many tasks once they are so many. Each task sums
/// the risk set at its start, so more would cost more than they save on a few cores.
const SLICES: usize = 4;
const SLICED_GROUPS: usize = 4096;

/// What all tasks of one sweep share.
pub struct Plan<'a> {
    pub data: &'a ExposedCohort,
    pub point: &'a Point<'a>,
    pub bands: Vec<Band<'a>>,
    pub degree: usize,
    pub control: &'a Control<'a>,
    pub episodes: &'a Episodes,
    pub onset: f64,
    /// The constant terms' coefficients, from each index of an event time at which they change.
    pub constants: Vec<(usize, Vec<Lane>)>,
}

/// Some strata, as far as their groups are among these.
#[derive(Clone)]
pub struct Task {
    pub strata: Range<usize>,
    pub groups: Range<usize>,
}

impl<'a> Plan<'a> {
    pub fn new(clock: &'a SecondClock, point: &'a Point, control: &'a Control) -> Result<Self> {
        let (data, times, moving) = (&*clock.data, &clock.data.cohort.times, clock.moving(point));
        let (blocks, finer) = (point.at.layout.blocks(), point.along.layout.blocks());
        let apart = moving.last().is_some_and(|&last| blocks[last].columns.end == data.curves());
        ensure(apart, "An exposure shares a block with a constant term.")?;
        let stepwise = |block: usize| {
            point.at.functions[block].degree == 0 && blocks[block].cuts == finer[block].cuts
        };
        ensure(
            (moving.len()..blocks.len()).all(stepwise),
            "A constant term cannot follow a curve.",
        )?;
        let edges = point.at.edges(moving.len()..blocks.len(), times);
        let constants = |&start: &usize| {
            (start, data.padded(&point.at.coefficients(point.theta, times[start])))
        };
        let (reach, with_nodes) = (
            times[times.len() - 1] - data.bunches.earliest(),
            data.bunches.count() > BUNCHES_PER_NODE * NODES,
        );
        Ok(Self {
            bands: (0..data.curves())
                .flat_map(|curve| Band::all(point, curve, reach, with_nodes))
                .collect(),
            degree: moving
                .iter()
                .map(|&block| point.along.functions[block].degree)
                .max()
                .unwrap_or(0),
            constants: edges[..edges.len() - 1].iter().map(constants).collect(),
            episodes: clock.episodes(),
            onset: clock.limits[0],
            data,
            point,
            control,
        })
    }

    pub fn lanes(&self) -> usize {
        self.data.cohort.width().div_ceil(LANES)
    }

    pub fn moments(&self) -> Moments {
        Moments::new(self.bands.len(), self.degree, self.lanes())
    }

    pub fn tasks(&self) -> Vec<Task> {
        let (order, mut tasks) = (&self.data.cohort.order, Vec::new());
        for strata in &self.data.tasks {
            let groups =
                order.strata[strata.start].groups.start..order.strata[strata.end - 1].groups.end;
            let slices =
                if strata.len() == 1 && groups.len() >= SLICED_GROUPS { SLICES } else { 1 };
            let edge = |k: usize| groups.start + groups.len() * k / slices;
            tasks.extend(
                (0..slices).map(|k| Task { strata: strata.clone(), groups: edge(k)..edge(k + 1) }),
            );
        }
        tasks
    }

    pub fn tree(&self, s: usize, width: usize) -> Tree {
        let (times, groups) =
            (self.data.bunches.times(s), self.data.cohort.order.strata[s].groups.clone());
        let nodes = if self.degree == 0 { 1 } else { NODES };
        let pays = times.len() > BUNCHES_PER_NODE * nodes
            && times.len() * groups.len()
                > VISITS_PER_EPISODE * self.episodes.joining.of(groups).len();
        Tree::new(
            times,
            self.data.bunches.curves(s),
            if pays { nodes } else { 0 },
            self.lanes(),
            width,
        )
    }
}
