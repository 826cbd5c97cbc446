//! Where breaks may fall.

use crate::runtime::error::{Error, Result, ensure};

/// What makes a segmentation of `n` points admissible.
#[derive(Clone, Copy, Debug)]
pub struct Constraints<'a> {
    /// The least size of a segment, at least 1.
    pub min_size: usize,
    /// `n + 1` flags: whether a break may follow the first `i` points. By default any may.
    pub allowed: Option<&'a [bool]>,
    /// `n + 1` running totals. If given, the segment `a..b` has size `counts[b] - counts[a]`.
    pub counts: Option<&'a [u32]>,
}

impl Constraints<'_> {
    /// Segments of at least `min_size` points, with breaks anywhere.
    pub fn min_size(min_size: usize) -> Self {
        Self { min_size, allowed: None, counts: None }
    }

    fn check(&self, len: usize) -> Result<()> {
        ensure(self.min_size > 0, "the least size of a segment must be at least 1")?;
        ensure(
            self.allowed.is_none_or(|flags| flags.len() == len + 1),
            "`allowed` must have one more entry than the series has points",
        )?;
        ensure(
            self.counts.is_none_or(|counts| counts.len() == len + 1 && counts.is_sorted()),
            "`counts` must have one more entry than the series has points, and never fall",
        )
    }
}

/// The candidate positions `first..=last` of one break. Both ends are allowed positions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Window {
    pub first: usize,
    pub last: usize,
}

impl Window {
    pub fn at(position: usize) -> Self {
        Self { first: position, last: position }
    }

    pub fn is_single(self) -> bool {
        self.first == self.last
    }

    pub fn middle(self) -> usize {
        self.first.midpoint(self.last)
    }
}

/// Constraints that some segmentation is known to meet.
pub struct Rules<'a> {
    constraints: Constraints<'a>,
    len: usize,
    /// For each break, its earliest and latest position in any admissible segmentation.
    pub windows: Vec<Window>,
}

impl<'a> Rules<'a> {
    pub fn new(constraints: Constraints<'a>, len: usize, n_breaks: usize) -> Result<Self> {
        constraints.check(len)?;
        let mut rules = Self { constraints, len, windows: Vec::new() };
        rules.windows = rules.find_windows(n_breaks).ok_or_else(|| rules.too_short(n_breaks))?;
        Ok(rules)
    }

    pub fn min_size(&self) -> usize {
        self.constraints.min_size
    }

    /// The size of the segment from 0 to `position`.
    pub fn count(&self, position: usize) -> usize {
        self.constraints.counts.map_or(position, |counts| (counts[position] - counts[0]) as usize)
    }

    /// Splits a window of several positions in two.
    pub fn halve(&self, window: Window) -> [Window; 2] {
        let last = self.allowed_until(window.middle()).unwrap_or(window.first);
        let first = self.allowed_from(window.middle() + 1).unwrap_or(window.last);
        [Window { last, ..window }, Window { first, ..window }]
    }

    /// An admissible segmentation near the middles of `windows`, one in each break's window.
    pub fn admissible_near(&self, windows: &[Window]) -> Vec<usize> {
        let place = |previous: &mut usize, window: &Window| {
            *previous = self.allowed_from(window.middle())?.max(self.earliest_after(*previous)?);
            Some(*previous)
        };
        windows.iter().scan(0, place).collect()
    }

    fn find_windows(&self, n_breaks: usize) -> Option<Vec<Window>> {
        if self.count(self.len) / self.min_size() <= n_breaks {
            return None;
        }
        let mut windows = vec![Window::at(0); n_breaks];
        let (mut first, mut last) = (0, self.len);
        for k in 0..n_breaks {
            (first, last) = (self.earliest_after(first)?, self.latest_before(last)?);
            windows[k].first = first;
            windows[n_breaks - 1 - k].last = last;
        }
        windows.iter().all(|window| window.first <= window.last).then_some(windows)
    }

    fn too_short(&self, n_breaks: usize) -> Error {
        let (total, least) = (self.count(self.len), self.min_size());
        let unit = if self.constraints.counts.is_some() { "events" } else { "points" };
        let place =
            if self.constraints.allowed.is_some() { " at the allowed positions" } else { "" };
        Error::Invalid(format!(
            "{total} {unit} cannot take {n_breaks} break(s){place} with at least {least} {unit} \
             in every segment; ask for fewer breaks or a smaller minimum size"
        ))
    }

    fn earliest_after(&self, start: usize) -> Option<usize> {
        self.allowed_from(self.first_reaching(self.count(start) + self.min_size()))
    }

    fn latest_before(&self, stop: usize) -> Option<usize> {
        let most = self.count(stop).checked_sub(self.min_size())?;
        self.allowed_until(self.first_reaching(most + 1) - 1)
    }

    /// The first position whose count is at least `count`; past the end if there is none.
    fn first_reaching(&self, count: usize) -> usize {
        let search =
            |counts: &[u32]| counts.partition_point(|c| ((c - counts[0]) as usize) < count);
        self.constraints.counts.map_or(count, search)
    }

    fn allowed_from(&self, position: usize) -> Option<usize> {
        (position..=self.len).find(|&i| self.is_allowed(i))
    }

    fn allowed_until(&self, position: usize) -> Option<usize> {
        (0..=position).rfind(|&i| self.is_allowed(i))
    }

    fn is_allowed(&self, position: usize) -> bool {
        self.constraints.allowed.is_none_or(|flags| flags[position])
    }
}
