//! The board through which a mistake lets one member of a batch see another's numbers.
//!
//! One board is enough, as one mistake is on at most. The right port never reads it.

use crate::mistakes::{is, Mistake};
use crate::vector::{build, Float};
use std::cell::{Cell, RefCell};

thread_local! {
    static MEMBER: Cell<Option<usize>> = const { Cell::new(None) };
    static BOARD: RefCell<Vec<Option<Vec<f64>>>> = const { RefCell::new(vec![]) };
}

pub fn begin_batch(members: usize) {
    BOARD.set(vec![None; members]);
}

pub fn as_member(member: usize, work: impl FnOnce()) {
    MEMBER.set(Some(member));
    work();
    MEMBER.set(None);
}

/// Gives the running member, if the mistake is on and the run is in a batch.
pub fn member_with(mistake: Mistake) -> Option<usize> {
    MEMBER.get().filter(|_| is(mistake))
}

/// Gives a reduction over the latest value of every member, in place of the member's own.
pub fn pooled(own: f64, mistake: Mistake, reduce: fn(f64, f64) -> f64) -> f64 {
    let Some(member) = member_with(mistake) else {
        return own;
    };
    BOARD.with_borrow_mut(|board| {
        board[member] = Some(vec![own]);
        let values = board.iter().flatten().map(|values| values[0]);
        values.reduce(reduce).unwrap_or(own)
    })
}

/// Says whether the flag is up for this member, or was for another when that last looked.
pub fn any(own: bool, mistake: Mistake) -> bool {
    pooled(f64::from(own), mistake, f64::max) > 0.0
}

/// Gives the latest values of the member that `lender` names, if it has any, in place of `own`.
pub fn borrowed<T: Float>(own: Vec<T>, mistake: Mistake, lender: fn(usize) -> usize) -> Vec<T> {
    let Some(member) = member_with(mistake) else {
        return own;
    };
    BOARD.with_borrow_mut(|board| {
        board[member] = Some(build(own.len(), |i| own[i].wide()));
        let lent = board[lender(member)].as_ref();
        lent.map_or(own, |values| build(values.len(), |i| values[i]))
    })
}

pub fn borrowed_number(own: f64, mistake: Mistake, lender: fn(usize) -> usize) -> f64 {
    borrowed(vec![own], mistake, lender)[0]
}

pub fn previous(member: usize) -> usize {
    member.saturating_sub(1)
}
