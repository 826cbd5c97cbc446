//! Large buffers, and the few unsafe hints that make them quick.

use std::sync::atomic::{AtomicU64, Ordering};

/// A vector of `length` copies of `value`.
///
/// On Linux a large one asks for huge pages, as NumPy does: first touching 80 MB of small pages
/// costs as much as a sweep over them.
pub fn filled<T: Clone>(length: usize, value: T) -> Vec<T> {
    let mut buffer = reserved(length);
    buffer.resize(length, value);
    buffer
}

/// As [`filled`] with zeros, but the pages are first touched by whichever thread writes them.
pub fn zeros(length: usize) -> Vec<f64> {
    let buffer = vec![0.0; length];
    advise(buffer.as_ptr().addr(), size_of::<f64>() * length);
    buffer
}

/// An empty vector with room for `capacity` items.
pub fn reserved<T>(capacity: usize) -> Vec<T> {
    let buffer = Vec::<T>::with_capacity(capacity);
    advise(buffer.as_ptr().addr(), size_of::<T>() * capacity);
    buffer
}

/// Lets several threads write to `values`.
pub fn shared(values: &mut [f64]) -> &[AtomicU64] {
    assert!(values.as_ptr().cast::<AtomicU64>().is_aligned());
    // SAFETY: the types have one size and no invalid values, and the borrow is exclusive.
    unsafe { std::slice::from_raw_parts(values.as_mut_ptr().cast(), values.len()) }
}

#[inline(always)]
pub fn store(cell: &AtomicU64, value: f64) {
    cell.store(value.to_bits(), Ordering::Relaxed);
}

/// Only one thread may add to a cell.
#[inline(always)]
pub fn add(cell: &AtomicU64, value: f64) {
    store(cell, f64::from_bits(cell.load(Ordering::Relaxed)) + value);
}

/// Asks the processor to fetch the items from `start` to `count` after it, wherever they lie.
#[inline(always)]
pub fn prefetch<T>(start: *const T, count: usize) {
    for line in 0..=size_of::<T>() * count / 64 {
        let _address = start.cast::<i8>().wrapping_add(64 * line);
        // SAFETY: a prefetch reads nothing, and every x86-64 processor has it.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(_address);
        }
    }
}

#[cfg(target_os = "linux")]
fn advise(address: usize, bytes: usize) {
    const HUGE: usize = 2 << 20;
    let (start, end) = (address.next_multiple_of(HUGE), (address + bytes) / HUGE * HUGE);
    if start < end {
        // SAFETY: the range lies inside a live allocation, and this advice changes no contents.
        unsafe { libc::madvise(start as *mut libc::c_void, end - start, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn advise(_address: usize, _bytes: usize) {}
