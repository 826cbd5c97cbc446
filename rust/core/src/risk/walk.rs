//! The risk-set sweep over one part: the only place where rows join and leave a risk set.

use std::ops::Range;

use super::batch::{Batch, MOVES};
use super::moments::Moments;
use super::step::{Step, Visitor};
use super::tiers::Tiers;
use crate::cohort::Cohort;
use crate::cohort::order::{Part, Stratum};
use crate::kernels::Kernel;
use crate::kernels::lanes::Shape;
use crate::layout::Span;
use crate::runtime::control::Control;
use crate::runtime::error::Result;

/// Running sums are trusted within this range, and until they fall to this share of their peak.
/// Their squares then stay finite, and eleven digits are left.
const SAFE_TOTALS: Range<f64> = 1e-100..1e100;
const SAFE_SHARE: f64 = 1e-5;

pub struct Walk<'a, V> {
    cohort: &'a Cohort,
    span: &'a Span,
    part: &'a Part,
    visitor: &'a mut V,
    control: &'a Control<'a>,
    batch: Box<Batch<'a>>,
    sums: Moments,
    tied: Moments,
    /// The largest total since the sums were started; their rounding error is a share of it.
    peak: f64,
}

impl<V: Visitor> Kernel for Walk<'_, V> {
    const HOT: bool = V::HOT;
    type Output = Result<()>;

    #[inline(always)]
    fn run<S: Shape>(mut self, shape: S) -> Result<()> {
        let order = &self.cohort.order;
        for (count, stratum) in order.strata[self.part.strata.clone()].iter().enumerate() {
            if count % 16 == 15 {
                self.control.check()?;
            }
            let groups = order.groups_within(stratum, self.part, &self.span.times);
            if !groups.is_empty() {
                let reached = self.running(shape, stratum, groups.clone())?;
                if reached < groups.end {
                    self.tiered(stratum, reached..groups.end)?;
                }
                self.sums.clear();
            }
        }
        Ok(())
    }
}

impl<'a, V: Visitor> Walk<'a, V> {
    /// `carried` sums the rows of earlier parts that are at risk at the first group to visit.
    pub fn new(
        cohort: &'a Cohort,
        span: &'a Span,
        part: &'a Part,
        carried: Moments,
        visitor: &'a mut V,
        control: &'a Control<'a>,
    ) -> Self {
        let (batch, tied) =
            (Box::new(Batch::new(cohort, &span.coefficients)), Moments::new(cohort.width()));
        Self { cohort, span, part, visitor, control, batch, sums: carried, tied, peak: 0.0 }
    }

    /// Visits `groups` with running sums, and returns the first group that they cannot serve.
    #[inline(always)]
    fn running<S: Shape>(
        &mut self,
        shape: S,
        stratum: &Stratum,
        groups: Range<usize>,
    ) -> Result<usize> {
        let order = &self.cohort.order;
        let skipped = order.first_row(stratum, self.part.groups.start.max(stratum.groups.start))
            ..order.first_row(stratum, groups.start);
        let staying = skipped.filter(|&row| order.gone_at(stratum, row) > groups.start);
        self.batch.sum(staying, 1.0, &mut self.sums, self.control)?;
        self.peak = self.sums.total;
        let mut index = groups.start;
        for round in 1_usize.. {
            if index == groups.end {
                break;
            }
            if round % 16 == 0 {
                self.control.check()?;
            }
            self.gather(stratum, index..groups.end, index == groups.start);
            if self.batch.groups.is_empty() {
                self.visitor.catch_up(self.cohort, &mut self.sums);
                if !self.large_group(stratum, index, index == groups.start)? {
                    break;
                }
                index += 1;
                continue;
            }
            self.batch.load(shape);
            let whole = self.drop_unsafe_groups();
            self.visitor.visit_batch(shape, &self.batch, &mut self.sums, &mut self.tied);
            index = self.batch.groups.end;
            if !whole {
                break;
            }
        }
        self.visitor.catch_up(self.cohort, &mut self.sums);
        Ok(index)
    }

    /// The rows that leave at `group`. At the first group visited they were never added.
    #[inline(always)]
    fn leaving(&self, group: usize, first: bool) -> &'a [u32] {
        let departures = self.cohort.order.departures.as_ref();
        departures.filter(|_| !first).map_or(&[], |departures| departures.at(group))
    }

    /// Fills the batch with the moves of as many of `groups` as fit.
    #[inline(always)]
    fn gather(&mut self, stratum: &Stratum, groups: Range<usize>, first: bool) {
        let order = &self.cohort.order;
        let (mut next, mut count) = (order.first_row(stratum, groups.start), 0);
        let ahead = &order.groups[groups.start..groups.end.min(groups.start + MOVES)];
        if let Some(departures) = &order.departures {
            self.batch.len = 0;
            for (index, group) in groups.clone().zip(ahead) {
                let leaving = self.leaving(index, first && count == 0);
                if self.batch.len + leaving.len() + group.end as usize - next > MOVES {
                    break;
                }
                leaving.iter().for_each(|&row| self.batch.push(row, -1.0));
                for row in next..group.end as usize {
                    if departures.gone_at[row] as usize > index {
                        self.batch.push(row as u32, 1.0);
                    }
                }
                self.batch.ends[count] = self.batch.len as u8;
                (next, count) = (group.end as usize, count + 1);
            }
        } else {
            count = ahead.partition_point(|group| group.end as usize <= next + MOVES);
            for (end, group) in self.batch.ends.iter_mut().zip(&ahead[..count]) {
                *end = (group.end - next as u32) as u8;
            }
            self.batch.set(next..ahead[..count].last().map_or(next, |group| group.end as usize));
        }
        self.batch.groups = groups.start..groups.start + count;
    }

    /// Totals the batch and cuts it short before the first group whose sums cannot be trusted.
    /// Returns whether it stayed whole.
    #[inline(always)]
    fn drop_unsafe_groups(&mut self) -> bool {
        let batch = &mut self.batch;
        let mut total = self.sums.total;
        for (slot, risk) in batch.totals.iter_mut().zip(&batch.risks[..batch.len]) {
            total += risk;
            *slot = total;
        }
        // Totals only grow unless rows leave.
        let (mut lowest, mut peak) = (batch.totals[0], total.max(self.peak));
        if self.cohort.order.departures.is_some() {
            for &total in &batch.totals[..batch.len] {
                peak = if total > peak { total } else { peak };
                lowest = if total < lowest { total } else { lowest };
            }
        }
        if total.is_finite() && trusted(lowest, peak) && trusted(peak, peak) {
            self.peak = peak;
            return true;
        }
        let mut made = 0;
        for (count, &end) in batch.ends[..batch.groups.len()].iter().enumerate() {
            let totals = &batch.totals[made..end as usize];
            self.peak = totals.iter().fold(self.peak, |peak, &total| peak.max(total));
            if !trusted(totals[totals.len() - 1], self.peak) {
                (batch.len, batch.groups.end) = (made, batch.groups.start + count);
                return false;
            }
            made = end as usize;
        }
        true
    }

    /// Visits a group with more moves than a batch holds. False if its sums cannot be trusted.
    #[inline(never)]
    fn large_group(&mut self, stratum: &Stratum, index: usize, first: bool) -> Result<bool> {
        let (order, control) = (&self.cohort.order, self.control);
        let (leaving, events) = (self.leaving(index, first), order.groups[index].events());
        let censored = order.first_row(stratum, index)..events.start;
        let joining = censored.filter(|&row| order.gone_at(stratum, row) > index);
        self.tied.clear();
        self.batch.sum(leaving.iter().map(|&row| row as usize), -1.0, &mut self.sums, control)?;
        self.batch.sum(joining, 1.0, &mut self.sums, control)?;
        self.batch.sum(events, 1.0, &mut self.tied, control)?;
        self.sums.merge(&self.tied, 1.0);
        self.peak = self.peak.max(self.sums.total);
        let safe = trusted(self.sums.total, self.peak);
        if safe {
            self.visit(index, 0.0);
        }
        Ok(safe)
    }

    fn visit(&mut self, index: usize, offset: f64) {
        let several = self.cohort.efron && self.cohort.order.groups[index].size() > 1;
        let (coefficients, tied) = (&self.span.coefficients, several.then_some(&self.tied));
        self.visitor.visit(&Step::new(self.cohort, coefficients, index, &self.sums, tied, offset));
    }

    /// Visits `groups` with sums that are kept by tier of risk.
    #[cold]
    fn tiered(&mut self, stratum: &Stratum, groups: Range<usize>) -> Result<()> {
        let order = &self.cohort.order;
        let mut tiers = Tiers::new(self.cohort, &self.span.coefficients);
        let mut next = stratum.rows.start;
        for index in groups.clone() {
            if let Some(departures) = &order.departures {
                tiers.remove(
                    self.leaving(index, index == groups.start),
                    &departures.gone_at,
                    index,
                );
            }
            let events = order.groups[index].events();
            for row in next..events.end {
                if row % 1024 == 0 {
                    self.control.check()?;
                }
                if order.gone_at(stratum, row) > index {
                    tiers.insert(row);
                }
            }
            next = events.end;
            let offset = tiers.collapse(&mut self.sums);
            tiers.sum(events, offset, &mut self.tied);
            self.visit(index, offset);
        }
        Ok(())
    }
}

#[inline(always)]
fn trusted(total: f64, peak: f64) -> bool {
    SAFE_TOTALS.contains(&total) && total > SAFE_SHARE * peak
}
