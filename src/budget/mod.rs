//! What one request may cost. Its budget travels with its task, so code at any depth draws on it.
//!
//! Once a limit is passed the budget stays exceeded, and whoever opened it discards the outcome.
//! So no caller can swallow the error. Work that belongs to no request has no budget and no limit.

mod memory;

use std::cell::{Cell, RefCell};
use std::sync::{Arc, LazyLock};

pub use memory::{MemoryPool, Reservation};

/// A step is about 10 ns. A thousand tokens with sixteen ordinary indexes each take a twentieth of these.
pub const STEPS_MAX: u64 = 100_000_000;
const STEPS_PER_WORK: u64 = 100;
/// A unit of work is about a microsecond.
const WORK_MAX: u64 = 60_000_000;
const PAGE_WORK: u64 = 2_000_000;

tokio::task_local! {
    static BUDGET: Budget;
}

pub struct Budget {
    place: Venue,
    may_restart: Cell<bool>,
    steps: Cell<u64>,
    /// Of this attempt alone, counted in steps.
    work: Cell<u64>,
    memory: RefCell<Reservation>,
    exceeded: Cell<Option<Exceeded>>,
}

/// Where a request runs, which decides how long it may keep that thread.
#[derive(Clone, Copy, PartialEq)]
pub enum Venue {
    /// The threads that accept requests.
    Server,
    Writer,
    Background,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Exceeded {
    /// The request must start again in the background.
    Turn,
    Steps,
    Work,
    /// Other requests hold the memory.
    SharedMemory,
    AllMemory,
}

impl Budget {
    pub fn new(place: Venue, pool: &Arc<MemoryPool>) -> Self {
        Self {
            place,
            may_restart: Cell::new(true),
            steps: Cell::new(0),
            work: Cell::new(0),
            memory: RefCell::new(pool.reservation()),
            exceeded: Cell::new(None),
        }
    }

    /// What is left of the running request's budget, for an attempt that may be discarded.
    pub fn remainder(place: Venue) -> Self {
        let budget = Self::new(place, &reservation().pool());
        budget.steps.set(BUDGET.try_with(|own| own.steps.get()).unwrap_or(0));
        budget
    }

    /// As `remainder`, for work that stays on this thread.
    pub fn copy_of_running() -> Self {
        Self::remainder(BUDGET.try_with(|own| own.place).unwrap_or(Venue::Background))
    }

    pub async fn run<T, E: From<Exceeded>>(
        self,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        BUDGET.scope(self, async { checked(work.await) }).await
    }

    /// Gives each call of `work` this budget afresh.
    pub fn run_copy<T, E: From<Exceeded>>(
        &self,
        work: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        let copy = Self::new(self.place, &self.memory.borrow().pool());
        copy.steps.set(self.steps.get());
        BUDGET.sync_scope(copy, || checked(work()))
    }

    fn spend(&self, steps: u64, work: u64) -> Result<(), Exceeded> {
        self.steps.update(|spent| spent.saturating_add(steps));
        self.work.update(|spent| spent.saturating_add(work));
        let work = self.work.get() / STEPS_PER_WORK;
        let turn = match self.place {
            _ if !self.may_restart.get() => u64::MAX,
            Venue::Server => 2_000,
            // A batch of a thousand ordinary creates fits.
            Venue::Writer => 50_000,
            Venue::Background => u64::MAX,
        };
        self.note(match () {
            () if self.steps.get() > STEPS_MAX => Err(Exceeded::Steps),
            () if work > turn => Err(Exceeded::Turn),
            () if work > WORK_MAX => Err(Exceeded::Work),
            () => Ok(()),
        })
    }

    fn note(&self, outcome: Result<(), Exceeded>) -> Result<(), Exceeded> {
        self.exceeded.update(|first| first.or(outcome.err()));
        self.exceeded.get().map_or(Ok(()), Err)
    }
}

/// Charges for evaluating expressions.
pub fn steps(count: usize) -> Result<(), Exceeded> {
    with(|budget| budget.spend(count as u64, count as u64))
}

/// Charges for any other work. Where its size is known, charge before doing it.
pub fn work(units: usize) -> Result<(), Exceeded> {
    with(|budget| budget.spend(0, (units as u64).saturating_mul(STEPS_PER_WORK)))
}

/// For work whose outcome must not depend on what the request has spent. It may take so many steps
/// of its own, and is charged to the request afterwards.
pub fn apart<T, E: From<Exceeded>>(
    steps_max: u64,
    work: impl FnOnce() -> Result<T, E>,
) -> Result<T, E> {
    static UNLIMITED: LazyLock<Arc<MemoryPool>> = LazyLock::new(|| MemoryPool::new(usize::MAX));
    let own = Budget::new(Venue::Background, &UNLIMITED);
    let start = STEPS_MAX - steps_max;
    own.steps.set(start);
    let (outcome, spent) =
        BUDGET.sync_scope(own, || (checked(work()), BUDGET.with(|own| own.steps.get() - start)));
    // The request's next charge finds its budget exceeded.
    let _ = steps(spent as usize);
    outcome
}

/// Charges for memory that the request keeps until its end.
pub fn hold(bytes: usize) -> Result<(), Exceeded> {
    with(|budget| budget.note(budget.memory.borrow_mut().grow(bytes)))
}

pub fn check() -> Result<(), Exceeded> {
    with(|budget| budget.note(Ok(())))
}

/// Whether a request that can stop early, and be continued by another, should.
pub fn is_page_spent() -> bool {
    BUDGET.try_with(|budget| budget.work.get() / STEPS_PER_WORK > PAGE_WORK).unwrap_or(false)
}

/// For work that is known to be long.
pub fn require_background() -> Result<(), Exceeded> {
    with(|budget| {
        budget.note(if budget.place == Venue::Server { Err(Exceeded::Turn) } else { Ok(()) })
    })
}

/// The request has had an effect, so it must run to its end where it is.
pub fn forbid_restart() {
    let _ = BUDGET.try_with(|budget| budget.may_restart.set(false));
}

/// For a write that turned out to have no effect.
pub fn allow_restart() {
    let _ = BUDGET.try_with(|budget| budget.may_restart.set(true));
}

/// An empty one in the running request's pool, for memory that outlives the request's work.
pub fn reservation() -> Reservation {
    let own = BUDGET.try_with(|budget| budget.memory.borrow().pool());
    own.unwrap_or_else(|_| MemoryPool::new(usize::MAX)).reservation()
}

fn with(charge: impl FnOnce(&Budget) -> Result<(), Exceeded>) -> Result<(), Exceeded> {
    BUDGET.try_with(charge).unwrap_or(Ok(()))
}

fn checked<T, E: From<Exceeded>>(outcome: Result<T, E>) -> Result<T, E> {
    check().map_err(E::from).and(outcome)
}
