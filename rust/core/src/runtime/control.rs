//! Threads and interruption.
//!
//! Work is always cut into the same tasks and their results are combined in task order, so no
//! result depends on the number of threads.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use rayon::prelude::*;

use crate::runtime::error::{Error, Result};

/// Short enough for Ctrl-C to feel immediate.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Asks whether to stop. It is only ever called on the thread that called [`run`].
pub type Poll<'a> = &'a (dyn Fn() -> bool + Sync);

/// Handed to every long computation: spreads its tasks and tells it when to stop.
pub struct Control<'a> {
    stop: AtomicBool,
    /// Present when the work runs on the calling thread, which must then poll for itself.
    inline: Option<(Poll<'a>, Mutex<Instant>)>,
}

impl Control<'_> {
    /// Fails once the caller has asked to stop. Call it at least every few milliseconds of work.
    pub fn check(&self) -> Result<()> {
        if let Some((poll, last)) = &self.inline
            && let Ok(mut last) = last.lock()
            && last.elapsed() >= POLL_INTERVAL
        {
            self.stop.fetch_or(poll(), Ordering::Relaxed);
            *last = Instant::now();
        }
        if self.stop.load(Ordering::Relaxed) {
            return Err(Error::Interrupted);
        }
        Ok(())
    }

    /// Applies `work` to every task and returns the results in task order.
    pub fn map<T: Send, R: Send>(
        &self,
        tasks: Vec<T>,
        work: impl Fn(T) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let checked = |task| self.check().and_then(|()| work(task));
        if self.inline.is_some() {
            tasks.into_iter().map(checked).collect()
        } else {
            tasks.into_par_iter().with_max_len(1).map(checked).collect()
        }
    }
}

/// Runs `work` on `threads` threads while the calling thread polls.
///
/// The pool lives for this call only: a global one would hang in a forked child.
pub fn run<R: Send>(
    threads: usize,
    poll: Poll,
    work: impl FnOnce(&Control) -> Result<R> + Send,
) -> Result<R> {
    let stop = AtomicBool::new(false);
    let builder = rayon::ThreadPoolBuilder::new().num_threads(threads);
    let Some(pool) = (threads > 1).then(|| builder.build().ok()).flatten() else {
        let inline = Some((poll, Mutex::new(Instant::now())));
        return work(&Control { stop, inline });
    };
    let control = &Control { stop, inline: None };
    let (sender, receiver) = channel();
    pool.in_place_scope(|scope| {
        scope.spawn(move |_| drop(sender.send(work(control))));
        loop {
            match receiver.recv_timeout(POLL_INTERVAL) {
                Ok(result) => return result,
                Err(RecvTimeoutError::Timeout) => control.stop.fetch_or(poll(), Ordering::Relaxed),
                // The worker panicked; the scope rethrows that when it ends.
                Err(RecvTimeoutError::Disconnected) => return Err(Error::Interrupted),
            };
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_task_order() {
        for threads in [1, 3] {
            let squares = run(threads, &|| false, |c| c.map((0..50).collect(), |i| Ok(i * i)));
            assert_eq!(squares, Ok((0..50).map(|i| i * i).collect::<Vec<i32>>()));
        }
    }

    #[test]
    fn endless_work_stops_when_asked() {
        for threads in [1, 2] {
            let result: Result<()> = run(threads, &|| true, |control| {
                loop {
                    control.check()?;
                }
            });
            assert_eq!(result, Err(Error::Interrupted));
        }
    }
}
