//! What mistakes do to the answers and the reports of a round. The right port changes neither.

use crate::mistakes::{is, Mistake};
use crate::objective::Answer;
use crate::options::Options;
use crate::run::Outcome;
use crate::vector::Float;

/// Gives the answers as the members get them.
pub fn routed<T: Float>(mut answers: Vec<Answer<T>>, running: &[bool]) -> Vec<Answer<T>> {
    let members = answers.len();
    if is(Mistake::CompactionMisroutesAnswers) {
        let mut packed = answers.clone().into_iter();
        for i in (0..members).filter(|&i| running[i]) {
            answers[i] = packed.next().expect("there is an answer for every member");
        }
    }
    if is(Mistake::ValueIndexIsAByte) {
        for i in 256..members {
            answers[i].0 = answers[i % 256].0;
        }
    }
    if is(Mistake::SquareGradientsTransposed) && answers[0].1.len() == members {
        let column = |i: usize| answers.iter().map(|(_, g)| g[i]).collect();
        answers = (0..members).map(|i| (answers[i].0, column(i))).collect();
    }
    answers
}

/// Changes the report of a member that had ended before this round.
pub fn disturb<T: Float>(
    report: &mut Outcome<T>,
    answer: &Answer<T>,
    options: &Options<T>,
    round: usize,
) {
    if is(Mistake::EndedTakesLowerValue) && answer.0 < report.point.f {
        report.point.f = answer.0;
    }
    if is(Mistake::FailedKeepsCounting)
        && !["CONVERGED", "MAX_ITER", "MAX_EVAL"].contains(&report.status)
    {
        report.nfev += 1;
    }
    if is(Mistake::EndedRelabelledAtMaxEval) && Some(round) == options.max_eval {
        report.status = "MAX_EVAL";
    }
}
