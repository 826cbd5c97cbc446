//! The sweep itself: backwards in time, as episodes join and leave the sources.
//!
//! Each source gathers its hazard ratio × the visitor's weights at every event time. An episode's
//! share is what its bunch gathered while it belonged to it.

use std::ops::Range;

use super::moments::Moments;
use super::plan::{Plan, Task};
use super::tree::Tree;
use crate::basis::cubic;
use crate::cohort::order::Stratum;
use crate::kernels::Kernel;
use crate::kernels::elementary::exp;
use crate::kernels::lanes::{Lane, Shape};
use crate::runtime::error::Result;
use crate::runtime::memory::{self, prefetch};
use crate::since::episodes::Episode;

/// The sums are taken afresh before rounding could cost them more than this factor, which leaves
/// eleven digits.
const SAFE_RATIO: f64 = 1e5;
/// A row may join with a risk of up to exp(this), and a total may fall to its inverse. Their
/// squares then stay far from overflow.
const LARGEST_EXPONENT: f64 = 100.0;
/// Episodes join so many at a time. Their rows lie in no order, and are fetched a batch ahead.
const BATCH: usize = 32;

/// An event's row, band, the argument of that band's cubics, and its linear predictor less the
/// offset.
pub struct Event {
    pub row: usize,
    pub band: usize,
    pub x: f64,
    pub predictor: f64,
}

pub struct Step<'a> {
    pub group: usize,
    pub offset: f64,
    pub at_risk: &'a Moments,
    /// Their total vector. Its first element is not a number where the risks underflowed.
    pub total: &'a [Lane],
    pub events: &'a [Event],
}

pub trait Visitor {
    const HOT: bool;

    /// How many sums it gathers for each row. The first, if any, is of the hazard's jumps.
    fn width(&self) -> usize;

    /// Whether the others are one for each parameter, and take in the jump × the exposure's
    /// features.
    fn gathers_features(&self) -> bool {
        false
    }

    fn visit<S: Shape>(&mut self, shape: S, step: &Step, weights: &mut [f64]);

    /// A hint that it will soon gather for `row`.
    fn prepare(&self, _row: usize) {}

    /// Receives `risk` × these `sums`, as a part of a row's.
    fn gather(&mut self, row: usize, risk: f64, sums: &[f64]);

    /// These `rows` have received all that the steps so far give them.
    fn settled<S: Shape>(&mut self, _shape: S, _rows: Range<usize>) {}
}

/// The work of one task. The visitor's rows are settled at each of the `edges`, which are indices
/// of event times.
pub struct Sweep<'a, V> {
    pub plan: &'a Plan<'a>,
    pub task: Task,
    pub edges: &'a [usize],
    pub visitor: &'a mut V,
}

impl<V: Visitor> Kernel for Sweep<'_, V> {
    const HOT: bool = V::HOT;
    type Output = Result<()>;

    #[inline(always)]
    fn run<S: Shape>(self, shape: S) -> Result<()> {
        let Self { plan, task, edges, visitor } = self;
        let (mut at_risk, mut scratch) =
            (plan.moments(), Scratch::new(shape.lanes(), visitor.width()));
        for s in task.strata {
            let stratum = &plan.data.cohort.order.strata[s];
            let mut groups = stratum.groups.start.max(task.groups.start)
                ..stratum.groups.end.min(task.groups.end);
            while !groups.is_empty() {
                plan.control.check()?;
                let mut walk = Walk::new(plan, s, groups.start, &mut *visitor, &mut scratch);
                groups.start = walk.run(shape, groups.clone(), edges, &mut at_risk)?;
            }
        }
        Ok(())
    }
}

/// Room for one step.
#[derive(Default)]
struct Scratch {
    vector: Vec<Lane>,
    weights: Vec<f64>,
    read: Vec<f64>,
    events: Vec<Event>,
    /// The sources in use, each with its hazard ratio and its x, and where each band's end.
    sources: Vec<u32>,
    ratios: Vec<f64>,
    xs: Vec<f64>,
    ends: Vec<usize>,
}

impl Scratch {
    fn new(lanes: usize, width: usize) -> Self {
        Self {
            vector: vec![Lane::default(); lanes],
            weights: vec![0.0; width],
            read: vec![0.0; width],
            ..Self::default()
        }
    }
}

/// A run of one stratum's groups, for as long as its sums can be trusted.
struct Walk<'a, V> {
    plan: &'a Plan<'a>,
    stratum: &'a Stratum,
    visitor: &'a mut V,
    scratch: &'a mut Scratch,
    tree: Tree,
    /// The constant terms' coefficients, which hold from this index of an event time on.
    constants: &'a (usize, Vec<Lane>),
    offset: f64,
    /// The risk of each of the stratum's episodes so far, or 0 once it has left.
    risks: Vec<f64>,
    first_episode: usize,
    /// The risk that has left the sums, and a bound on the hazard that any source has gathered.
    removed: f64,
    hazard: f64,
}

impl<'a, V: Visitor> Walk<'a, V> {
    fn new(
        plan: &'a Plan,
        s: usize,
        group: usize,
        visitor: &'a mut V,
        scratch: &'a mut Scratch,
    ) -> Self {
        let order = &plan.data.cohort.order;
        let (stratum, time) = (&order.strata[s], order.groups[group].time as usize);
        let episodes = plan.episodes.joining.of(stratum.groups.clone());
        Self {
            tree: plan.tree(s, visitor.width()),
            constants: &plan.constants[plan.constants.partition_point(|own| own.0 <= time) - 1],
            first_episode: episodes.start,
            risks: memory::reserved(episodes.len()),
            offset: 0.0,
            removed: 0.0,
            hazard: 0.0,
            plan,
            stratum,
            visitor,
            scratch,
        }
    }

    /// Visits the first of `groups` and as many more as it can. Returns the next.
    #[inline(always)]
    fn run<S: Shape>(
        &mut self,
        shape: S,
        groups: Range<usize>,
        edges: &[usize],
        at_risk: &mut Moments,
    ) -> Result<usize> {
        let (cohort, mut group) = (&self.plan.data.cohort, groups.start);
        let edge = |group: usize| {
            edges.partition_point(|&edge| edge <= cohort.order.groups[group].time as usize)
        };
        while group < groups.end && cohort.order.groups[group].time as usize >= self.constants.0 {
            let fresh = group == groups.start;
            if group % 64 == 63 {
                self.plan.control.check()?;
            }
            if !fresh && edge(group) != edge(group - 1) {
                self.settle(shape, group);
            }
            if !self.join(shape, group, fresh) {
                break;
            }
            let highest = self.sum(shape, cohort.time_of(group), at_risk);
            let Scratch { vector, weights, events, .. } = &mut *self.scratch;
            at_risk.total(vector);
            let total = &mut vector[0].0[0];
            if !fresh && *total < (self.removed / SAFE_RATIO).max((-LARGEST_EXPONENT).exp()) {
                break;
            }
            *total = if *total > 1e-140 { *total } else { f64::NAN };
            for event in events.iter_mut() {
                event.predictor -= highest;
            }
            weights.fill(0.0);
            self.visitor.visit(
                shape,
                &Step { group, offset: self.offset + highest, at_risk, total: vector, events },
                weights,
            );
            self.hazard += weights.first().unwrap_or(&0.0);
            self.spread();
            group += 1;
        }
        self.settle(shape, group);
        Ok(group)
    }

    /// Brings the sources to `group`, unless a row would join whose risk dwarfs the others'. Those
    /// that have joined by then have gathered nothing.
    #[inline(always)]
    fn join<S: Shape>(&mut self, shape: S, group: usize, fresh: bool) -> bool {
        let episodes = self.plan.episodes;
        let leaving = episodes.leaving.of(group..group + usize::from(!fresh));
        for &place in &episodes.leaving.items[leaving] {
            let risk = std::mem::take(&mut self.risks[place as usize - self.first_episode]);
            self.removed += risk;
            self.shift(shape, episodes.joining.items[place as usize], -risk, false);
        }
        let places = self.first_episode + self.risks.len()..episodes.joining.of(0..group + 1).end;
        if fresh {
            self.offset = f64::NEG_INFINITY;
            for place in places.clone() {
                self.offset = self.offset.max(self.predictor(shape, place, group));
            }
        }
        self.scratch.events.clear();
        for start in places.clone().step_by(BATCH) {
            if !self.join_batch(shape, start..places.end.min(start + BATCH), group, fresh) {
                return false;
            }
        }
        if fresh {
            self.tree.sum_upwards(shape);
        }
        true
    }

    #[inline(always)]
    fn join_batch<S: Shape>(
        &mut self,
        shape: S,
        places: Range<usize>,
        group: usize,
        fresh: bool,
    ) -> bool {
        let (all, cohort) = (&self.plan.episodes.joining.items, &self.plan.data.cohort);
        let (mut predictors, mut highest) = ([0.0; BATCH], f64::NEG_INFINITY);
        for (own, place) in predictors.iter_mut().zip(places.clone()) {
            *own = self.predictor(shape, place, group) - self.offset;
            highest = if *own > highest { *own } else { highest };
        }
        if !(fresh || (highest < LARGEST_EXPONENT && highest.exp() * self.hazard < SAFE_RATIO)) {
            return false;
        }
        let first = self.risks.len();
        self.risks.extend_from_slice(&predictors[..places.len()]);
        for own in self.risks[first..].iter_mut() {
            *own = exp::<S>(*own) * f64::from(*own > -500.0);
        }
        let events = cohort.order.groups[group].events();
        for (k, place) in places.enumerate() {
            if let Some(soon) = all.get(place + BATCH) {
                let row = shape.row(&cohort.design.values, soon.row as usize);
                prefetch(row.as_ptr(), shape.lanes());
                self.visitor.prepare(soon.row as usize);
            }
            let (episode, row) = (all[place], all[place].row as usize);
            self.risks[first + k] *= cohort.weight(row);
            if self.risks[first + k] > 0.0 {
                self.shift(shape, episode, self.risks[first + k], fresh);
            }
            if events.contains(&row) {
                let event = self.event(episode, cohort.time_of(group), predictors[k]);
                self.scratch.events.push(event);
            }
        }
        true
    }

    /// That of the constant terms, for the episode at `place`, if it is at risk at `group`.
    #[inline(always)]
    fn predictor<S: Shape>(&self, shape: S, place: usize, group: usize) -> f64 {
        let Episode { row, stop, .. } = self.plan.episodes.joining.items[place];
        match stop as usize > group {
            true => self.plan.data.predictor(shape, row as usize, &self.constants.1),
            false => f64::NEG_INFINITY,
        }
    }

    /// Adds an episode with this `risk`, which is negative if it leaves.
    #[inline(always)]
    fn shift<S: Shape>(
        &mut self,
        shape: S,
        Episode { row, bunch, .. }: Episode,
        risk: f64,
        fresh: bool,
    ) {
        let Scratch { vector, read, .. } = &mut *self.scratch;
        let vector = &mut vector[..shape.lanes()];
        for (own, lane) in vector.iter_mut().zip(self.plan.data.vector(shape, row as usize)) {
            *own = lane.scaled(risk);
        }
        self.tree.add(shape, bunch as usize, vector, !fresh);
        if !fresh && !read.is_empty() {
            self.visitor.gather(row as usize, -risk, self.tree.read(bunch as usize, read));
        }
    }

    /// `predictor` is that of the constant terms.
    #[inline(always)]
    fn event(&self, Episode { row, bunch, .. }: Episode, time: f64, predictor: f64) -> Event {
        let (bands, since, row) =
            (&self.plan.bands, time - self.tree.times[bunch as usize], row as usize);
        let Some(curve) = self.tree.curve(bunch as usize) else {
            return Event { row, band: bands.len(), x: 0.0, predictor };
        };
        let at = bands.partition_point(|band| (band.curve, band.upper) < (curve, since));
        let band = &bands[at];
        Event {
            row,
            band: at,
            x: band.functions.local(band.segment, since),
            predictor: predictor + band.log_ratio(since),
        }
    }

    /// Sums the risk set at `time`, with hazard ratios that are divided by the highest. Returns its
    /// log.
    #[inline(always)]
    fn sum<S: Shape>(&mut self, shape: S, time: f64, at_risk: &mut Moments) -> f64 {
        let (Scratch { sources, ratios, xs, ends, .. }, tree, bands) =
            (&mut *self.scratch, &self.tree, &self.plan.bands);
        let vector = |source: u32| &tree.sums[source as usize * shape.lanes()..][..shape.lanes()];
        sources.clear();
        ratios.clear();
        xs.clear();
        ends.clear();
        let mut next = 0;
        for (b, band) in bands.iter().enumerate() {
            if b == 0 || bands[b - 1].curve != band.curve {
                next = tree.first_beyond(band.curve, time, self.plan.onset);
            }
            let (end, first) =
                (tree.first_beyond(band.curve, time, band.upper).max(next), sources.len());
            tree.cover(band, time, std::mem::replace(&mut next, end)..end, sources);
            ends.push(sources.len());
            xs.extend(sources[first..].iter().map(|&source| time - tree.times[source as usize]));
            ratios.resize(xs.len(), 0.0);
            for (ratio, x) in ratios[first..].iter_mut().zip(&mut xs[first..]) {
                (*ratio, *x) = (band.log_ratio(*x), band.functions.local(band.segment, *x));
            }
        }
        sources.push(0);
        ratios.push(0.0);
        xs.push(0.0);
        ends.push(sources.len());
        let mut highest = f64::MIN;
        for (log, &source) in ratios.iter_mut().zip(sources.iter()) {
            *log = if vector(source)[0].0[0] == 0.0 { f64::MIN } else { *log };
            highest = if *log > highest { *log } else { highest };
        }
        for own in ratios.iter_mut() {
            *own = exp::<S>(*own - highest) * f64::from(*own - highest > -500.0);
        }
        at_risk.clear();
        let mut first = 0;
        for (band, &end) in ends.iter().enumerate() {
            let own = std::mem::replace(&mut first, end)..end;
            let terms = ratios[own.clone()].iter().zip(&xs[own.clone()]).zip(&sources[own]);
            at_risk.add(
                shape,
                band,
                terms.map(|((&ratio, &x), &source)| (ratio, x, vector(source))),
            );
        }
        highest
    }

    /// Lets each source in use gather the visitor's weights.
    #[inline(always)]
    fn spread(&mut self) {
        let (Scratch { sources, ratios, xs, ends, weights, .. }, gathered) =
            (&*self.scratch, &mut self.tree.gathered);
        let (width, all) = (weights.len(), sources.iter().zip(ratios));
        if let [weight] = weights[..] {
            for (&source, ratio) in all {
                gathered[source as usize] += ratio * weight;
            }
            return;
        }
        for (&source, ratio) in all.filter(|_| width > 0) {
            for (sum, weight) in gathered[source as usize * width..].iter_mut().zip(weights) {
                *sum += ratio * weight;
            }
        }
        let mut start = 0;
        for (band, &end) in
            self.plan.bands.iter().zip(ends).filter(|_| self.visitor.gathers_features())
        {
            for k in std::mem::replace(&mut start, end)..end {
                for ((_, terms), parameter) in band.segment.cubics.iter().zip(&band.parameters) {
                    gathered[sources[k] as usize * width + 1 + parameter] +=
                        weights[0] * ratios[k] * cubic(terms, xs[k]);
                }
            }
        }
    }

    /// Hands every episode what its bunch has gathered, before the sweep comes to `group`.
    #[inline(always)]
    fn settle<S: Shape>(&mut self, shape: S, group: usize) {
        if self.visitor.width() > 0 {
            self.tree.hand_down();
            let episodes = &self.plan.episodes.joining.items[self.first_episode..];
            for (k, (&risk, episode)) in self.risks.iter().zip(episodes).enumerate() {
                if let Some(soon) = episodes.get(k + BATCH) {
                    self.visitor.prepare(soon.row as usize);
                }
                if risk > 0.0 {
                    let gathered = self.tree.own(episode.bunch as usize);
                    self.visitor.gather(episode.row as usize, risk, gathered);
                }
            }
            self.tree.gathered.fill(0.0);
            self.hazard = 0.0;
        }
        let joined = self.plan.data.cohort.order.groups[group.min(self.stratum.groups.end - 1)].end;
        self.visitor.settled(shape, self.stratum.rows.start..joined as usize);
    }
}
