//! Keeps bulk work from holding up searches.
//!
//! A search that wakes while all cores are busy can wait for a whole time slice, which is many
//! times its own length. A lower priority makes that rare, and frequent pauses make it short.

use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use futures_util::future::poll_fn;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::domain::{Error, Result};

/// Such a thread still gets a tenth of a contested core, so writes and merges never starve.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 10;
/// About as long as a search takes.
const PAUSE_EVERY: Duration = Duration::from_micros(150);
/// A step can be quicker than reading the clock.
const STEPS_PER_CHECK: u8 = 8;
const QUICK_STEPS_PER_CHECK: u8 = 128;

/// So many tenants can each keep all cores busy before another's long request must wait for a thread.
const BUSY_TENANTS_MAX: usize = 3;
/// A longer queue would outlast its clients, and keep the node busy after an overload has ended.
const START_WITHIN: Duration = Duration::from_secs(10);

static LONG_REQUESTS: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    Builder::new_multi_thread()
        .worker_threads(BUSY_TENANTS_MAX * turns_per_tenant())
        .thread_name("long-request")
        .on_thread_start(lower_priority)
        .enable_time()
        .build()
});

static DELIVERIES: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name("deliveries")
        .on_thread_start(lower_priority)
        .enable_all()
        .build()
});

/// One tenant's share of the threads for long requests.
#[derive(Clone)]
pub struct Lane {
    turns: Arc<Semaphore>,
    /// One fewer. A request that has only its reply left to send then waits for no new one.
    first_turns: Arc<Semaphore>,
    start_within: Duration,
}

/// Belongs to one long loop, and now and then offers its core to whoever is waiting.
pub struct Pacer {
    steps: u8,
    last_pause: Instant,
}

/// Lowers the calling thread's priority, where the system has one for each thread.
pub fn lower_priority() {
    // A refusal costs only latency.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(NICENESS);
}

/// Gives all parallel work that priority. It does nothing once some has run.
pub fn start_pool() {
    let pool = rayon::ThreadPoolBuilder::new().thread_name(|number| format!("bulk-{number}"));
    let _ = pool.start_handler(|_| lower_priority()).build_global();
}

/// Where subscriptions are sent from, so that a busy one takes little from the node's callers.
pub fn deliveries() -> Result<&'static Handle> {
    DELIVERIES.as_ref().map(Runtime::handle).map_err(Error::internal)
}

fn turns_per_tenant() -> usize {
    // Each may hold a tree of JSON, so their number also bounds memory.
    std::thread::available_parallelism().map_or(1, usize::from).min(4) + 1
}

impl Default for Lane {
    fn default() -> Self {
        Self::new(turns_per_tenant(), START_WITHIN)
    }
}

impl Lane {
    fn new(turns: usize, start_within: Duration) -> Self {
        let [turns, first_turns] = [turns, turns - 1].map(Semaphore::new).map(Arc::new);
        Self { turns, first_turns, start_within }
    }

    /// The work takes a thread only while it computes, not while it waits. Dropping the future ends it.
    pub async fn run<T: Send + 'static>(
        self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        let acquire = |turns: &Arc<Semaphore>| Arc::clone(turns).acquire_owned();
        let first = async { (Some(acquire(&self.first_turns).await), acquire(&self.turns).await) };
        let first = timeout(self.start_within, first).await;
        let mut first = Some(first.map_err(|_| {
            Error::Unavailable(
                "too many long requests of this tenant are waiting; try again".into(),
            )
        })?);
        let (mut work, mut turn) = (Box::pin(work), None);
        let in_turns = poll_fn(move |context| {
            let _permits = match first.take() {
                Some(permits) => permits,
                None => {
                    let next = turn.get_or_insert_with(|| Box::pin(acquire(&self.turns)));
                    (None, std::task::ready!(next.as_mut().poll(context)))
                }
            };
            turn = None;
            work.as_mut().poll(context)
        });
        let mut task = JoinSet::new();
        task.spawn_on(in_turns, LONG_REQUESTS.as_ref().map_err(Error::internal)?.handle());
        let ended = task.join_next().await.and_then(std::result::Result::ok);
        ended.unwrap_or_else(|| Err(Error::internal("a long request panicked")))
    }
}

impl Pacer {
    pub fn new() -> Self {
        Self { steps: 0, last_pause: Instant::now() }
    }

    pub fn step(&mut self) {
        self.pause_if_due(STEPS_PER_CHECK);
    }

    /// For a step that takes far less than a microsecond.
    #[inline]
    pub fn quick_step(&mut self) {
        self.pause_if_due(QUICK_STEPS_PER_CHECK);
    }

    #[inline]
    fn pause_if_due(&mut self, steps_per_check: u8) {
        if self.is_due(steps_per_check) {
            std::thread::yield_now();
            self.last_pause = Instant::now();
        }
    }

    #[inline]
    fn is_due(&mut self, steps_per_check: u8) -> bool {
        self.steps = (self.steps + 1) % steps_per_check;
        self.steps == 0 && self.last_pause.elapsed() >= PAUSE_EVERY
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use futures_util::future::join3;
    use tokio::sync::oneshot;

    use super::*;

    #[tokio::test]
    async fn a_request_that_gets_no_turn_is_refused_before_it_starts() {
        let lane = Lane::new(1, Duration::ZERO);
        let refused = lane.run::<()>(async { panic!("it started") }).await;
        assert!(matches!(refused, Err(Error::Unavailable(_))), "{refused:?}");
    }

    #[tokio::test]
    async fn a_request_that_has_waited_goes_on_while_new_ones_compute() {
        let (lane, (done, is_done)) = (Lane::new(2, START_WITHIN), std::sync::mpsc::channel());
        let [(began, has_begun), (release, released)] = [(); 2].map(|()| oneshot::channel());
        let waiting = lane.clone().run(async move { Ok(released.await.map(|()| done.send(()))) });
        let computing = lane.run(async move {
            began.send(()).unwrap();
            Ok(is_done.recv_timeout(Duration::from_secs(60)))
        });
        let (_, computed, _) = join3(waiting, computing, has_begun.map(|_| release.send(()))).await;
        assert_eq!(computed, Ok(Ok(())));
    }

    #[test]
    fn a_loop_of_slow_steps_pauses_too() {
        let mut pacer = Pacer { steps: 0, last_pause: Instant::now() - Duration::from_secs(1) };
        assert_eq!((0..STEPS_PER_CHECK).filter(|_| pacer.is_due(STEPS_PER_CHECK)).count(), 1);
    }
}
