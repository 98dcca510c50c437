//! The loop, its restarts and its stopping tests: RUN-2, SAFE-2 and STOP-1 to STOP-6.

use crate::choices::chosen;
use crate::crosstalk::{any, borrowed_number, pooled, previous};
use crate::direction::{direction, fewest_calls, steepest};
use crate::history::History;
use crate::kernels::reached;
use crate::lbfgs::kappa;
use crate::memory::Memory;
use crate::mistakes::{is, swap, Mistake};
use crate::objective::{Limited, Objective, Point, Stage};
use crate::options::Options;
use crate::pair::Pair;
use crate::search::{Line, Trial};
use crate::vector::{dot, finite, largest, minus, norm, plus, times, zeroed, Float};

/// An idle run is also stopped by its calls, as long searches could pass STOP-4's 2,000.
const IDLE_CALLS: usize = 800;

#[derive(Clone, Default)]
pub struct Outcome<T> {
    pub point: Point<T>,
    pub status: &'static str,
    pub nit: usize,
    pub nfev: usize,
}

/// This holds the lowest f and norm so far, and the counts when one of them last fell.
struct Progress {
    f: f64,
    norm: f64,
    nit: usize,
    calls: usize,
}

struct Run<'a, T> {
    options: &'a Options<T>,
    objective: Objective<T>,
    memory: Memory<T>,
    here: Point<T>,
    first_value: f64,
    nit: usize,
    progress: Progress,
    history: History<T>,
}

pub async fn minimize<T: Float>(
    mut objective: Objective<T>,
    x0: Vec<T>,
    memory: Memory<T>,
    options: &Options<T>,
    announce: bool,
) -> Outcome<T> {
    let x = options
        .bounds
        .as_ref()
        .map_or(x0.clone(), |bounds| bounds.clip(&x0));
    let start = swap(&x, Mistake::BoxStartEvaluatedOutside, &x0).clone();
    let first = objective.at_any_cost(start).await;
    let mut run = Run {
        options,
        objective,
        memory,
        first_value: first.f,
        here: Point { x, ..first },
        nit: 0,
        progress: Progress {
            f: f64::INFINITY,
            norm: f64::INFINITY,
            nit: 0,
            calls: 0,
        },
        history: History::default(),
    };
    let status = run.iterate(announce).await.unwrap_or("MAX_EVAL");
    if is(Mistake::BoxReportsProjected) {
        run.here.g = run.projected_gradient();
    }
    if is(Mistake::ResultHasLastGradient) && status == "MAX_EVAL" {
        run.here.g = run.objective.last_gradient.take().unwrap_or_default();
    }
    run.outcome(status)
}

impl<T: Float> Run<'_, T> {
    fn outcome(&self, status: &'static str) -> Outcome<T> {
        Outcome {
            point: self.here.clone(),
            status,
            nit: self.nit,
            nfev: self.objective.calls - self.history.uncounted,
        }
    }

    async fn iterate(&mut self, announce: bool) -> Limited<&'static str> {
        if !self.starts_finite() {
            return Ok("NOT_FINITE");
        }
        loop {
            self.objective.begin_pass(|| self.outcome("RUNNING"));
            if let Some(status) = self.status() {
                return Ok(status);
            }
            self.forget_needlessly();
            if chosen().stop_without_room || is(Mistake::MaxEvalKeepsSpare) {
                let products = fewest_calls(&self.memory, self.options.version, &self.here.g);
                self.objective
                    .need_room(products + swap(1, Mistake::MaxEvalKeepsSpare, 2))?;
            }
            let p = self.direction().await?;
            self.objective.enter(Stage::Search);
            let calls_before = self.objective.calls;
            let line = Line {
                from: &self.here,
                p: &p,
                bounds: self.options.bounds.as_ref(),
                first_value: borrowed_number(
                    self.first_value,
                    Mistake::FirstValueOfFirstMember,
                    |_| 0,
                ),
                first_trial: self.first_trial(),
            };
            let found = line.search(&mut self.objective).await?;
            self.objective.enter(Stage::Ending);
            if let Some(trial) = found {
                self.accept(trial, &p).await?;
                if announce {
                    self.objective.announce(&self.here.x);
                }
            } else if self.may_restart(&p) {
                self.restart(self.objective.calls - calls_before);
            } else {
                return self.failure().await;
            }
        }
    }

    fn starts_finite(&self) -> bool {
        let mut g = self.here.g.clone();
        if is(Mistake::BoxStartChecksProjected) {
            g = self.projected_gradient();
        }
        if is(Mistake::StartMissesInfinity) {
            g = zeroed(&g, |i| g[i].wide().is_infinite());
        }
        let g = reached(&g, Mistake::StartCheckedByOneBlock, 1024);
        !any(
            !(self.here.f.is_finite() && finite(g)),
            Mistake::BadStartFlagStaysUp,
        )
    }

    fn projected_gradient(&self) -> Vec<T> {
        match &self.options.bounds {
            Some(bounds) => bounds.projected_gradient(&self.here),
            None => self.here.g.clone(),
        }
    }

    fn gradient_norm(&self) -> f64 {
        if is(Mistake::BoxUsesMaxNorm) && self.options.bounds.is_some() {
            return largest(&self.projected_gradient());
        }
        let g = self.projected_gradient();
        let whole_blocks = 256 * (g.len() / 256).max(1);
        norm(reached(&g, Mistake::NormDropsLastBlock, whole_blocks))
    }

    fn status(&mut self) -> Option<&'static str> {
        let (size, mut gtol) = (self.gradient_norm(), self.options.gtol);
        if is(Mistake::Float32GtolFloor) && T::EPS == f32::EPS && gtol > 0.0 {
            gtol = gtol.max(T::EPS);
        }
        let unlimited = is(Mistake::MaxIterZeroUnlimited) && self.options.max_iter == 0;
        let nit = pooled(self.nit as f64, Mistake::MaxIterOfTheFastest, f64::max) as usize;
        let spent = nit >= self.options.max_iter && !unlimited;
        let converged = size < gtol || is(Mistake::ConvergesAtEquality) && size == gtol;
        let unseen = is(Mistake::ConvergencePolledRarely) && self.nit > 500 && self.nit % 16 != 0;
        if converged && !unseen && !(is(Mistake::MaxIterTestedFirst) && spent) {
            Some("CONVERGED")
        } else if spent {
            Some("MAX_ITER")
        } else if self.has_stalled(size) {
            Some(chosen().stalled_name)
        } else {
            None
        }
    }

    fn has_stalled(&mut self, size: f64) -> bool {
        let (best, calls) = (&mut self.progress, self.objective.calls);
        self.history.steps_without_lower_norm += usize::from(size >= best.norm);
        if self.here.f < best.f || size < best.norm {
            *best = Progress {
                f: best.f.min(self.here.f),
                norm: best.norm.min(size),
                nit: self.nit,
                calls,
            };
        }
        size == 0.0
            || self.nit - best.nit > chosen().patience + best.nit / chosen().patience_divisor
            || calls - best.calls > IDLE_CALLS + best.calls / 4
            || is(Mistake::StallsOnSmallDecrease) && self.history.small_decreases >= 5
            || is(Mistake::IdleStepsNeverReset) && self.history.steps_without_lower_norm >= 1500
    }

    async fn direction(&mut self) -> Limited<Vec<T>> {
        let p = direction(&self.memory, self.options, &mut self.objective, &self.here).await?;
        if is(Mistake::RestartUnscaled) && self.has_just_restarted() {
            let free = zeroed(&self.here.g, |i| p[i] == T::ZERO);
            return Ok(times(&free, -1.0));
        }
        if is(Mistake::NoDescentKeepsMemory) && !(dot(&self.here.g, &p) < 0.0) {
            return Ok(steepest(self.options, &self.here));
        }
        if let (Some(bounds), true) = (&self.options.bounds, is(Mistake::LongHeldStaysHeld)) {
            return Ok(self.history.shrunk(&p, bounds, &self.here));
        }
        Ok(p)
    }

    /// Only mistakes empty the memory without a failure of the run's own.
    fn forget_needlessly(&mut self) {
        let own = self.history.restarts as f64;
        let foreign = pooled(own, Mistake::RestartEmptiesEveryMemory, |a, b| a + b) - own;
        if foreign > self.history.foreign_restarts
            || is(Mistake::PeriodicRestart) && self.nit > 0 && self.nit % 1000 == 0
        {
            self.memory.clear();
        }
        self.history.foreign_restarts = foreign;
    }

    fn first_trial(&self) -> f64 {
        let stale = self.history.taus.iter().nth_back(2047);
        stale.copied().unwrap_or(1.0)
    }

    fn has_just_restarted(&self) -> bool {
        self.history.last_restart == Some(self.nit)
    }

    fn may_restart(&self, p: &[T]) -> bool {
        let in_a_row = self
            .history
            .last_restart
            .is_some_and(|nit| nit + 1 == self.nit);
        let refused = is(Mistake::RestartsLimited) && self.history.restarts >= 10
            || is(Mistake::RestartsInARowFail) && in_a_row
            || is(Mistake::BadDirectionEndsRun) && !finite(p);
        !self.memory.is_empty() && !refused
    }

    fn restart(&mut self, failed_trials: usize) {
        self.memory.clear();
        if is(Mistake::RestartCountsAsIteration) && failed_trials > 0 {
            self.nit += 1;
        }
        if is(Mistake::FailedSearchUncounted) {
            self.history.uncounted += failed_trials;
        }
        self.history.restarts += 1;
        self.history.last_restart = Some(self.nit);
    }

    async fn accept(&mut self, trial: Trial<T>, p: &[T]) -> Limited<()> {
        let mut new = trial.point;
        if chosen().evaluate_again {
            let again = self.objective.at(new.x.clone()).await?;
            if again.f.is_finite() && finite(&again.g) {
                new = again;
            }
        }
        if is(Mistake::RefreshUncounted) && (self.nit + 1) % 750 == 0 {
            new = self.objective.at(new.x).await?;
            self.history.uncounted += 1;
        }
        if is(Mistake::TauTableWraps) {
            self.history.taus.push(trial.sample.tau);
        }
        let mut s = minus(&new.x, &self.here.x);
        if swap(
            chosen().s_from_tau && !trial.clipped,
            Mistake::BoxPairFromUnclippedStep,
            trial.clipped,
        ) {
            s = times(p, trial.sample.tau);
        }
        let y = self.masked(minus(&new.g, &self.here.g), &s, trial.clipped);
        let pair = Pair { s, y };

        let mut factor = kappa(&pair, self.old_value(), &new, self.first_value);
        if is(Mistake::KappaSkipsFirstPair) && self.has_just_restarted() {
            factor = 1.0;
        }
        if is(Mistake::BoxNoKappaWhenClipped) && trial.clipped {
            factor = 1.0;
        }
        if is(Mistake::RestartKeepsNewestPair) {
            let last = self.history.last_pair.replace(pair.clone());
            if let (Some(last), true) = (last, self.has_just_restarted()) {
                self.memory.add(&last, 1.0);
            }
        }
        self.memory.add(&pair, factor);

        let small = self.here.f - new.f < 2.2e-9 * self.here.f.abs();
        self.history.small_decreases = if small {
            self.history.small_decreases + 1
        } else {
            0
        };
        self.here = new;
        self.nit += 1;
        Ok(())
    }

    /// Gives the f at the start of the step, for kappa.
    fn old_value(&mut self) -> f64 {
        if self.nit < 512 {
            self.history.last_logged_value = self.here.f;
        }
        let f = swap(
            self.here.f,
            Mistake::KappaReadsFullLog,
            self.history.last_logged_value,
        );
        borrowed_number(f, Mistake::KappaFromNeighbour, previous)
    }

    /// This is BOX-5.
    fn masked(&self, y: Vec<T>, s: &[T], clipped: bool) -> Vec<T> {
        match &self.options.bounds {
            None => y,
            Some(_) if is(Mistake::BoxMasksOnlyAfterClipping) && !clipped => y,
            Some(b) if is(Mistake::BoxMasksOnlyHeld) => zeroed(&y, |i| b.holds(&self.here, i)),
            Some(_) => zeroed(&y, |i| s[i] == T::ZERO),
        }
    }

    /// STOP-4 lets a run spend calls on the cause of a failure, such as the edge of a domain.
    async fn failure(&mut self) -> Limited<&'static str> {
        if is(Mistake::NearlyConverged) && self.gradient_norm() < 10.0 * self.options.gtol {
            return Ok("CONVERGED");
        }
        let p = steepest(self.options, &self.here);
        for probe in 0..chosen().probes_after_failure {
            let mut x = plus(&self.here.x, 0.25_f64.powi(probe as i32), &p);
            if let Some(bounds) = &self.options.bounds {
                x = bounds.clip(&x);
            }
            if finite(&x) && !self.objective.at(x).await?.f.is_finite() {
                return Ok("EDGE_OF_DOMAIN");
            }
        }
        Ok(chosen().failed_name)
    }
}
