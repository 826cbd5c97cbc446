//! The order in which a sweep meets rows: stratum by stratum, backwards in time.

use std::ops::Range;

use super::timeline::Exit;
use crate::runtime::memory;

/// A sweep is cut into about this many parts, whatever the number of threads: enough to
/// keep a workstation busy, while the sums that parts hand on stay cheap.
const PARTS: usize = 16;
/// A shorter part is done before a thread could be woken for it.
#[cfg(not(test))]
const LEAST_PART_ROWS: usize = 1 << 16;
#[cfg(test)]
const LEAST_PART_ROWS: usize = 40;

/// The events of one stratum at one time. Rows since the previous group join the risk set here.
#[derive(Clone, Copy)]
pub struct Group {
    /// An index into the distinct event times.
    pub time: u32,
    pub first_event: u32,
    pub end: u32,
}

impl Group {
    #[inline(always)]
    pub fn size(self) -> usize {
        (self.end - self.first_event) as usize
    }

    #[inline(always)]
    pub fn events(self) -> Range<usize> {
        self.first_event as usize..self.end as usize
    }
}

pub struct Stratum {
    pub rows: Range<usize>,
    pub groups: Range<usize>,
}

/// One task of a sweep: whole small strata, or some of the groups of a large one.
pub struct Part {
    pub strata: Range<usize>,
    pub groups: Range<usize>,
}

/// When rows with delayed entry leave the risk set of a backward sweep.
pub struct Departures {
    /// For each row, the first group at which it is no longer at risk.
    pub gone_at: Vec<u32>,
    rows: Vec<u32>,
    starts: Vec<u32>,
}

impl Departures {
    /// The rows that were at risk at the previous group of the stratum, and are not at `group`.
    #[inline(always)]
    pub fn at(&self, group: usize) -> &[u32] {
        &self.rows[self.starts[group] as usize..self.starts[group + 1] as usize]
    }
}

pub struct SweepOrder {
    pub groups: Vec<Group>,
    pub strata: Vec<Stratum>,
    pub parts: Vec<Part>,
    pub departures: Option<Departures>,
}

impl SweepOrder {
    /// Lays out `exits`, which are sorted by stratum; `sizes` counts each stratum's rows.
    pub fn new(exits: &[Exit], sizes: &[usize], entered: Option<&[u32]>) -> Self {
        let mut groups = memory::reserved(exits.iter().filter(|exit| exit.event).count());
        let (mut strata, mut start) = (Vec::with_capacity(sizes.len()), 0);
        for size in sizes {
            let first_group = groups.len();
            add_groups(&mut groups, exits, start..start + size);
            strata.push(Stratum { rows: start..start + size, groups: first_group..groups.len() });
            start += size;
        }
        let mut order = Self { groups, strata, parts: Vec::new(), departures: None };
        order.parts = order.cut_into_parts((exits.len() / PARTS).max(LEAST_PART_ROWS));
        order.departures = entered.map(|entered| order.find_departures(entered));
        order
    }

    /// The first row to join the risk set at `group`, which belongs to `stratum`.
    #[inline(always)]
    pub fn first_row(&self, stratum: &Stratum, group: usize) -> usize {
        if group == stratum.groups.start {
            stratum.rows.start
        } else {
            self.groups[group - 1].end as usize
        }
    }

    /// The rows that join the risk set at `group`, unless they enter later.
    pub fn joining(&self, stratum: &Stratum, group: usize) -> Range<usize> {
        self.first_row(stratum, group)..self.groups[group].end as usize
    }

    /// The first group after the last one at which `row`, of `stratum`, is at risk.
    #[inline(always)]
    pub fn gone_at(&self, stratum: &Stratum, row: usize) -> usize {
        self.departures.as_ref().map_or(stratum.groups.end, |d| d.gone_at[row] as usize)
    }

    /// The first group of `stratum` whose time index is below `time`.
    pub fn first_before(&self, stratum: &Stratum, time: usize) -> usize {
        let groups = &self.groups[stratum.groups.clone()];
        stratum.groups.start + groups.partition_point(|group| group.time as usize >= time)
    }

    /// The groups of `stratum` that belong to `part` and lie within `times`. If there are none,
    /// the range still starts no earlier than the first group within `times`.
    pub fn groups_within(
        &self,
        stratum: &Stratum,
        part: &Part,
        times: &Range<usize>,
    ) -> Range<usize> {
        self.first_before(stratum, times.end).max(part.groups.start)
            ..self.first_before(stratum, times.start).min(part.groups.end)
    }

    fn cut_into_parts(&self, rows: usize) -> Vec<Part> {
        let mut parts: Vec<Part> = Vec::new();
        let mut room = 0;
        for (s, stratum) in self.strata.iter().enumerate() {
            let size = stratum.rows.len();
            match parts.last_mut() {
                Some(part) if size <= room => {
                    (part.strata.end, part.groups.end) = (s + 1, stratum.groups.end);
                    room -= size;
                }
                _ if size < 2 * rows => {
                    parts.push(Part { strata: s..s + 1, groups: stratum.groups.clone() });
                    room = rows.saturating_sub(size);
                }
                _ => {
                    parts.extend(self.slices(s, size / rows));
                    room = 0;
                }
            }
        }
        parts.retain(|part| !part.groups.is_empty());
        parts
    }

    fn slices(&self, s: usize, count: usize) -> impl Iterator<Item = Part> {
        let Stratum { rows, groups } = &self.strata[s];
        let edge = move |i: usize| {
            let row = rows.start + rows.len() * i / count;
            groups.start + self.groups[groups.clone()].partition_point(|g| g.end as usize <= row)
        };
        (0..count).map(move |i| Part { strata: s..s + 1, groups: edge(i)..edge(i + 1) })
    }

    fn find_departures(&self, entered: &[u32]) -> Departures {
        let mut gone_at = memory::filled(entered.len(), 0);
        let mut leaving = Vec::new();
        let mut starts = memory::filled(self.groups.len() + 2, 0);
        for stratum in &self.strata {
            // Rows that leave before the stratum's first event never join.
            gone_at[stratum.rows.clone()].fill(stratum.groups.end as u32);
            for group in stratum.groups.clone() {
                for row in self.joining(stratum, group) {
                    let gone = self.first_before(stratum, entered[row] as usize);
                    gone_at[row] = gone as u32;
                    if group < gone && gone < stratum.groups.end {
                        leaving.push(row as u32);
                        starts[gone + 2] += 1;
                    }
                }
            }
        }
        for group in 2..starts.len() {
            starts[group] += starts[group - 1];
        }
        let mut rows = memory::filled(leaving.len(), 0);
        for row in leaving {
            let next = &mut starts[gone_at[row as usize] as usize + 1];
            rows[*next as usize] = row;
            *next += 1;
        }
        Departures { gone_at, rows, starts }
    }
}

fn add_groups(groups: &mut Vec<Group>, exits: &[Exit], rows: Range<usize>) {
    let first = groups.len();
    for row in rows.filter(|&row| exits[row].event) {
        let (time, row) = (exits[row].passed - 1, row as u32);
        match groups[first..].last_mut() {
            Some(group) if group.time == time => group.end = row + 1,
            _ => groups.push(Group { time, first_event: row, end: row + 1 }),
        }
    }
}
