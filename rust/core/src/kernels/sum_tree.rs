//! Values under a binary tree of their sums. Nothing is ever subtracted, so nothing cancels.

use std::ops::Range;

/// Node k is the sum of nodes 2k and 2k + 1. The second half holds the values.
pub struct SumTree(Vec<f64>);

impl SumTree {
    pub fn new(values: impl ExactSizeIterator<Item = f64>) -> Self {
        let leaves = values.len().next_power_of_two();
        let mut nodes = vec![0.0; 2 * leaves];
        nodes[leaves..].iter_mut().zip(values).for_each(|(node, value)| *node = value);
        (1..leaves).rev().for_each(|node| nodes[node] = nodes[2 * node] + nodes[2 * node + 1]);
        Self(nodes)
    }

    pub fn get(&self, at: usize) -> f64 {
        self.0[self.0.len() / 2 + at]
    }

    pub fn set(&mut self, at: usize, weight: f64) {
        let mut node = self.0.len() / 2 + at;
        self.0[node] = weight;
        while node > 1 {
            node /= 2;
            self.0[node] = self.0[2 * node] + self.0[2 * node + 1];
        }
    }

    /// The place at which the running sum passes `share` of the total; never one of weight 0.
    pub fn draw(&self, share: f64) -> usize {
        let (mut node, mut rest) = (1, share * self.0[1]);
        while node < self.0.len() / 2 {
            let (left, right) = (self.0[2 * node], self.0[2 * node + 1]);
            let goes_right = rest >= left && right > 0.0;
            rest -= if goes_right { left } else { 0.0 };
            node = 2 * node + usize::from(goes_right);
        }
        node - self.0.len() / 2
    }

    pub fn sum(&self, range: Range<usize>) -> f64 {
        let leaves = self.0.len() / 2;
        let (mut start, mut end, mut sum) = (leaves + range.start, leaves + range.end, 0.0);
        while start < end {
            sum += if start % 2 == 1 { self.0[start] } else { 0.0 };
            sum += if end % 2 == 1 { self.0[end - 1] } else { 0.0 };
            (start, end) = (start.div_ceil(2), end / 2);
        }
        sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_range_sums_its_own_values() {
        let tree = SumTree::new((0..11).map(|k| f64::from(1 << k)));
        for (start, end) in (0..=11).flat_map(|end| (0..=end).map(move |start| (start, end))) {
            assert_eq!(tree.sum(start..end), f64::from((1 << end) - (1 << start)));
        }
    }
}
