//! Batches: BATCH-1 to BATCH-3. Each member is the state machine of a whole run.

use crate::choices::{chosen, IdlePoint, Pace};
use crate::crosstalk;
use crate::machine::{resume, Machine};
use crate::memory::Memory;
use crate::objective::{Answer, Mailbox, Objective, Source, Stage};
use crate::options::Options;
use crate::rounds::{disturb, routed};
use crate::run::{minimize, Outcome};
use crate::vector::Float;
use std::cell::RefCell;
use std::rc::Rc;

struct Member<T> {
    /// This is nothing once the run has ended.
    machine: Option<Machine<'static, Outcome<T>>>,
    mailbox: Rc<RefCell<Mailbox<T>>>,
    x0: Vec<T>,
}

impl<T: Float> Member<T> {
    fn new(x0: Vec<T>, options: Rc<Options<T>>) -> Self {
        let mailbox = Rc::new(RefCell::new(Mailbox::default()));
        let objective = Objective::new(Source::Batch(mailbox.clone()), options.max_eval);
        let (start, memory) = (x0.clone(), Memory::new(x0.len(), &options));
        let run = async move { minimize(objective, start, memory, &options, false).await };
        let mut member = Member {
            machine: Some(Box::pin(run)),
            mailbox,
            x0,
        };
        member.advance();
        member
    }

    fn tell(&mut self, answer: Answer<T>) {
        self.mailbox.borrow_mut().answer = Some(answer);
        self.mailbox.borrow_mut().report.nfev += 1;
        self.advance();
    }

    fn advance(&mut self) {
        if let Some(outcome) = self.machine.as_mut().and_then(resume) {
            self.mailbox.borrow_mut().report = outcome;
            self.machine = None;
        }
    }

    /// Says how far a running member has come, as finely as the pace tells members apart.
    fn place(&self) -> Option<(usize, Stage)> {
        let mailbox = self.mailbox.borrow();
        self.machine.as_ref().map(|_| match chosen().pace {
            Pace::Independent => (0, Stage::Products),
            Pace::SameIteration => (mailbox.pass, Stage::Products),
            Pace::SameStage => (mailbox.pass, mailbox.stage),
        })
    }
}

pub struct Batch<T> {
    members: Vec<Member<T>>,
    options: Rc<Options<T>>,
    /// Only mistakes read this.
    round: usize,
}

impl<T: Float> Batch<T> {
    pub fn new(starts: Vec<Vec<T>>, options: Options<T>) -> Self {
        crosstalk::begin_batch(starts.len());
        let options = Rc::new(options);
        let member = |x0| Member::new(x0, options.clone());
        Batch {
            members: starts.into_iter().map(member).collect(),
            options,
            round: 0,
        }
    }

    pub fn fits(&self, answers: &[Answer<T>]) -> bool {
        let lengths = self.members.iter().map(|member| member.x0.len());
        lengths.eq(answers.iter().map(|(_, g)| g.len()))
    }

    pub fn ask(&self) -> Vec<Vec<T>> {
        let turns = self.turns();
        let busy = turns.iter().position(|&turn| turn).unwrap_or(0);
        let point = |(member, turn): (&Member<T>, bool)| {
            if turn {
                member.mailbox.borrow().asked.clone()
            } else {
                self.idle_point(member, &self.members[busy])
            }
        };
        self.members.iter().zip(turns).map(point).collect()
    }

    pub fn tell(&mut self, answers: Vec<Answer<T>>) {
        let turns = self.turns();
        let running: Vec<bool> = self.members.iter().map(|m| m.machine.is_some()).collect();
        self.round += 1;
        for (i, answer) in routed(answers, &running).into_iter().enumerate() {
            let member = &mut self.members[i];
            if turns[i] {
                crosstalk::as_member(i, || member.tell(answer));
            } else if !running[i] {
                let report = &mut member.mailbox.borrow_mut().report;
                disturb(report, &answer, &self.options, self.round);
            }
        }
    }

    pub fn reports(&self) -> Vec<Outcome<T>> {
        let report = |member: &Member<T>| member.mailbox.borrow().report.clone();
        self.members.iter().map(report).collect()
    }

    /// The members that are furthest behind use their answers, so one always does.
    fn turns(&self) -> Vec<bool> {
        let last = self.members.iter().filter_map(Member::place).min();
        let has_turn = |member: &Member<T>| last.is_some() && member.place() == last;
        self.members.iter().map(has_turn).collect()
    }

    /// The point stays in the box, as the caller evaluates it even though its answer is ignored.
    fn idle_point(&self, member: &Member<T>, busy: &Member<T>) -> Vec<T> {
        let x = match chosen().idle_point {
            IdlePoint::Iterate => member.mailbox.borrow().report.point.x.clone(),
            IdlePoint::LatestWish => member.mailbox.borrow().asked.clone(),
            IdlePoint::Start => member.x0.clone(),
            IdlePoint::Origin => vec![T::ZERO; member.x0.len()],
            IdlePoint::OfAnotherMember => busy.mailbox.borrow().asked.clone(),
        };
        match &self.options.bounds {
            Some(bounds) => bounds.clip(&x),
            None => x,
        }
    }
}
