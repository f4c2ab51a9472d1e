//! A thread for work that the application need not wait for. It runs only while it has jobs.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, Once, PoisonError, Weak};
use std::time::Duration;
use std::{process, thread};

use crate::ffi::{self, lock};
use crate::platform;

type Job = Box<dyn FnOnce() + Send>;

/// Those of every device, each with the process that it belongs to.
static WORKERS: Mutex<Vec<(u32, Weak<Shared>)>> = Mutex::new(Vec::new());

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    changed: Condvar,
}

#[derive(Default)]
struct Queue {
    jobs: VecDeque<Job>,
    /// Runs once there has been no other job for [`LULL`].
    chore: Option<Job>,
    is_running: bool,
    is_stopped: bool,
}

const LULL: Duration = Duration::from_millis(500);

#[derive(Clone, Default)]
pub struct Worker(Arc<Shared>);

impl Worker {
    pub fn add(&self, job: impl FnOnce() + Send + 'static) {
        self.change(|queue| queue.jobs.push_back(Box::new(job)));
    }

    /// Replaces the job that waits for a lull.
    pub fn set_chore(&self, chore: impl FnOnce() + Send + 'static) {
        self.change(|queue| queue.chore = Some(Box::new(chore)));
    }

    fn change(&self, change: impl FnOnce(&mut Queue)) {
        let mut queue = lock(&self.0.queue);
        if queue.is_stopped {
            return;
        }
        change(&mut queue);
        self.0.changed.notify_all();
        if !queue.is_running {
            let shared = self.0.clone();
            let thread = thread::Builder::new().name("ulpscope".into());
            queue.is_running = thread.spawn(move || shared.run()).is_ok();
            drop(queue);
            stop_at_exit(&self.0);
        }
    }

    /// Drops the jobs that have not begun, and waits for the one that has.
    pub fn stop(&self) {
        self.0.stop();
    }
}

impl Shared {
    fn run(&self) {
        loop {
            let is_idle = |it: &mut Queue| it.jobs.is_empty() && it.chore.is_some();
            let waited = self.changed.wait_timeout_while(lock(&self.queue), LULL, is_idle);
            let (mut queue, _) = waited.unwrap_or_else(PoisonError::into_inner);
            let Some(job) = queue.jobs.pop_front().or_else(|| queue.chore.take()) else {
                queue.is_running = false;
                return self.changed.notify_all();
            };
            drop(queue);
            ffi::contain(job);
        }
    }

    fn stop(&self) {
        let mut queue = lock(&self.queue);
        (queue.is_stopped, queue.chore) = (true, None);
        queue.jobs.clear();
        self.changed.notify_all();
        drop(self.changed.wait_while(queue, |it| it.is_running));
    }
}

/// A process may end without destroying its device. The driver's compiler must not be at work while
/// its static data is taken apart.
fn stop_at_exit(shared: &Arc<Shared>) {
    extern "C" fn stop_all() {
        // A forked child has its parent's list, but none of the threads.
        let Ok(workers) = WORKERS.try_lock() else { return };
        let own = workers.iter().filter(|(pid, _)| *pid == process::id());
        own.filter_map(|(_, shared)| shared.upgrade()).for_each(|shared| shared.stop());
    }
    static REGISTERED: Once = Once::new();
    REGISTERED.call_once(|| platform::at_exit(stop_all));
    let mut workers = lock(&WORKERS);
    workers.retain(|(_, other)| other.strong_count() > 0 && other.as_ptr() != Arc::as_ptr(shared));
    workers.push((process::id(), Arc::downgrade(shared)));
}
