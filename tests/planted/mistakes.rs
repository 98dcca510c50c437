//! The planted mistakes, and the switch that turns one of them on.

use crate::random::Random;
use std::sync::OnceLock;

const BATCH_SEED: u64 = 7919;

static PLANTED: OnceLock<Mistake> = OnceLock::new();

pub fn is(mistake: Mistake) -> bool {
    PLANTED.get() == Some(&mistake)
}

/// Gives `wrong` if the mistake is on, which keeps a hook on a single value to one line.
pub fn swap<V>(right: V, mistake: Mistake, wrong: V) -> V {
    if is(mistake) {
        wrong
    } else {
        right
    }
}

pub fn plant(name: &str) -> Option<()> {
    let (mistake, ..) = ALL.iter().find(|row| name_of(row.0) == name)?;
    PLANTED.set(*mistake).ok()
}

/// Batches 1 and 2 come from a shuffle, so that neither is harder than the other by design.
pub fn print_list() {
    let shuffled = ALL.iter().filter(|row| row.1.is_none()).count();
    let mut places: Vec<usize> = (0..shuffled).collect();
    let mut random = Random(BATCH_SEED);
    for i in (1..places.len()).rev() {
        places.swap(i, random.below(i + 1));
    }
    for (i, (mistake, batch, kind, requirement, sentence)) in ALL.iter().enumerate() {
        let batch = batch.unwrap_or_else(|| 1 + 2 * places[i] / shuffled);
        let name = name_of(*mistake);
        println!("{name}\t{batch}\t{requirement}\t{sentence}\t{kind}");
    }
}

fn name_of(mistake: Mistake) -> String {
    let mut name = String::new();
    for letter in format!("{mistake:?}").chars() {
        if letter.is_ascii_uppercase() && !name.is_empty() {
            name.push('_');
        }
        name.push(letter.to_ascii_lowercase());
    }
    name
}

/// Each group of mistakes follows its batch and its kind. Those with no batch must come first.
macro_rules! mistakes {
    ($([$batch:expr, $kind:literal] $($name:ident $requirement:literal $sentence:literal)*)*) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Mistake { $($($name,)*)* }

        const ALL: &[(Mistake, Option<usize>, &str, &str, &str)] =
            &[$($((Mistake::$name, $batch, $kind, $requirement, $sentence),)*)*];
    };
}

mistakes! {
    [None, "general"]
    // The memory of versions A, B and C.
    CurvatureFloor "MEM-6"
        "In versions A and B, a pair is skipped unless s'y exceeds 1e-20."
    CurvatureCosine "MEM-6"
        "A pair is skipped unless s'y exceeds sqrt(eps) times the lengths of s and y."
    NegativePairKeptWhenFull "MEM-6"
        "A full memory of version A, B or C stores a pair whose s'y is negative."
    SkipEmptiesMemory "MEM-6"
        "In versions A and B, a skipped pair empties the memory."
    RescalePadded "MEM-1"
        "The rescaling adds 1e-30 under its square root."
    MemoryCapped "MEM-2"
        "Versions A, B and C keep at most 20 columns, whatever m is."
    RidgeUnscaled "MEM-5"
        "The ridge is added to the Gram matrix before its columns are scaled."
    RidgeOfFloat32 "MEM-5"
        "The ridge that suits float32 is used in float64 too."
    SingularFitDropped "MEM-5"
        "The fit is taken as zero when a pivot falls below 1e-10."
    SingleColumnNotFitted "MEM-4"
        "With m = 1, the leaving column is dropped without a fit."

    // Reordering and the secant fit.
    ReorderUnscaled "MEM-9"
        "The columns are not scaled to length 1 before the eigenvector is found."
    ReorderOmitsNewColumn "MEM-9"
        "The eigenvector comes from the Gram matrix of the old columns alone."
    ReorderNewColumnWins "MEM-9"
        "When the new column has the largest entry, the oldest column leaves."
    ReorderFitInFirstColumn "MEM-9"
        "The fit is added to the first column of T, whichever column leaves."
    ReorderOnlyWhenDependent "MEM-9"
        "The oldest column leaves unless the least eigenvalue is below 0.01."
    SecantFloor "MEM-10"
        "The correction is left out unless w'u exceeds 1e-12."
    SecantTargetsOldest "MEM-10"
        "With reordering on, the constraint still uses the oldest column."
    SecantPlainProjection "MEM-10"
        "The correction is along the scaled w, without solving with the Gram matrix."
    SecantIgnoredInC "DIR-6"
        "Version C ignores the secant fit."

    // The direction of versions A and B.
    FirstStepPadded "DIR-1"
        "The gradient is divided by its length plus 1e-12."
    AlphaFloor "DIR-2"
        "Alpha is zero when the square of the length of Av is below 1e-30."
    AlphaCapped "DIR-2"
        "Version B limits alpha to 1e8 in size."
    NoEscapeWhenSpanning "DIR-2"
        "Versions A and B drop the escape term once more than n columns are stored."
    BZeroesAlpha "SAFE-1"
        "An uphill direction of version B is formed again with alpha zero."
    BReversesDirection "SAFE-1"
        "An uphill direction of version B is negated as a whole."
    AFollowsMisprint "DIR-4"
        "Version A forms v from the paper's perpendiculars, with the cosine as their coefficient."
    AFlipsObtuse "DIR-4"
        "To avoid cancellation, u1 is negated when it makes an obtuse angle with g."
    AResidualFloor "DIR-4"
        "The vector u1 counts as zero when it is shorter than eps."
    AWaitsForSecondPair "DIR-4"
        "Version A takes v = g while only one column is stored."
    ProductIgnoresX "DIR-5"
        "The difference step does not grow with x."
    ProductVanishesAtOrigin "DIR-5"
        "The difference step is in proportion to the length of x unless x is zero."
    ProductOfShortVector "DIR-5"
        "The product with a vector shorter than eps is taken as zero."
    ProductScalesOnlyLong "DIR-5"
        "The difference step is divided by the length of w only if that exceeds 1."

    // Version C.
    CDecaysOnlyWhenFull "DIR-6"
        "L is not halved while the memory grows."
    CSkipDecays "DIR-6"
        "A skipped pair still halves L."
    CSkipForgetsSecond "DIR-6"
        "A skipped pair shifts the stored y, so that the newest also becomes the second."
    CRestartKeepsDiagonal "DIR-6"
        "Emptying the memory of version C leaves D as it was."
    CSecondFactorWithOneColumn "DIR-6"
        "With m = 1, the pair that has left still gives the second factor."
    CFactorsSwapped "DIR-6"
        "The two factors around D are applied in the wrong order."
    CDiagonalFromRawPair "DIR-6"
        "D is updated with the pair from before the conjugation."
    CConstantRounded "DIR-6"
        "The update of D has 1 in place of 1.001."
    CDiagonalClamped "DIR-6"
        "The entries of version C's D are kept between 1e-10 and 1e10."
    CFirstPairOnlyScales "DIR-6"
        "The first pair only scales version C's D and does not shape it."
    COneCoefficient "DIR-6"
        "Version C's conjugation takes the coefficient of s for y too."
    CSymmetryAgainstCurvature "DIR-6"
        "Version C's test of symmetry compares with s'y in place of r."
    ConjugationWithoutMargin "DIR-6"
        "The conjugation asks only that r exceed 1e-8 times s'y."

    // Version L.
    LSkipsAsLbfgsb "LBFGS-2"
        "Version L skips a pair unless s'y exceeds eps times y'y."
    LMemoryCappedAtN "LBFGS-2"
        "Version L keeps at most n pairs."
    LSkipEvicts "LBFGS-2"
        "The oldest pair leaves a full memory even if the new pair is skipped."
    LSkipUpdatesDiagonal "LBFGS-2"
        "A skipped pair still updates version L's D."
    LRestartKeepsDiagonal "LBFGS-2"
        "Emptying the memory of version L leaves D as it was."
    LEvictsBeforeConjugating "LBFGS-2"
        "The oldest pair leaves first, so that with m = 1 no pair is made conjugate."
    LConjugatesToRawPair "LBFGS-2"
        "A pair is made conjugate to the last one as it came, and not as it was stored."
    LDiagonalFloor "LBFGS-4"
        "No entry of version L's D may fall below 1e-12."
    KappaClamped "LBFGS-3"
        "A kappa outside its range is moved to the nearer end and not set to 1."
    KappaGuardFloor "LBFGS-3"
        "The guard against rounding uses the larger of 1 and the size of f."
    KappaGuardSigned "LBFGS-3"
        "The guard against rounding uses f with its sign."
    KappaGuardFirstValue "LBFGS-3"
        "The guard against rounding uses the larger of f and the first f, as LS-4 may."
    KappaAfterConjugation "LBFGS-3"
        "Kappa multiplies y after the conjugation and not before."
    KappaSkipsFirstPair "LBFGS-3"
        "The first pair after a restart is added without kappa."

    // Bounds.
    BoxStartEvaluatedOutside "BOX-1"
        "The start is clipped only after its evaluation."
    BoxClipsTheStep "BOX-1"
        "The step is clipped and then added to x, so rounding can leave the box."
    BoxNaiveProjection "BOX-2"
        "The projected gradient is computed as x - clip(x - g)."
    BoxStopsOnFreeGradient "BOX-2"
        "The stopping test zeroes the held entries and does not clip the others."
    BoxReportsProjected "BOX-2"
        "The result has the projected gradient in place of g."
    BoxStartChecksProjected "BOX-2"
        "The test for a finite start looks at the projected gradient."
    BoxHeldStrictly "BOX-3"
        "A variable at a bound with a zero gradient is not held."
    BoxHeldNearby "BOX-3"
        "A variable within 1e-10 of a bound counts as being at it."
    BoxFirstStepFullNorm "BOX-3"
        "With an empty memory, p is divided by the length of the whole gradient."
    BoxOutwardKept "BOX-3"
        "An entry of p that points out of the box stays, unless its variable is held."
    BoxHeldMayMove "BOX-3"
        "An entry of p at a held variable stays if it points into the box."
    BoxSlopeOverAll "BOX-4"
        "The slope at a trial includes the clipped entries."
    BoxStrongWhenClipped "BOX-4"
        "A clipped trial must meet the strong curvature condition."
    BoxDecreaseUnclipped "BOX-4"
        "A clipped trial must give the decrease that the unclipped step promised."
    BoxNoCurvatureWhenClipped "BOX-4"
        "A clipped trial is accepted on its decrease alone."
    BoxWeakWhenUnclipped "BOX-4"
        "In a box, a trial with nothing clipped needs only the weak curvature condition."
    BoxMissesBadGradient "BOX-4"
        "A gradient that is not finite goes unseen at a clipped entry."
    BoxNoRoundingWhenClipped "BOX-4"
        "LS-4 is not applied to a clipped trial."
    BoxPairFromUnclippedStep "RUN-2"
        "The pair has s = tau p even where the trial was clipped."
    BoxMasksOnlyHeld "BOX-5"
        "The entries of y are zeroed at the held variables, and not wherever s is zero."
    BoxMasksOnlyAfterClipping "BOX-5"
        "The entries of y are zeroed only after a step that was clipped."
    BoxNoKappaWhenClipped "LBFGS-3"
        "The pair of a clipped step is added without kappa."

    // The line search.
    DecreaseTooStrict "LS-2"
        "The constant of sufficient decrease is 1e-3."
    WeakWhenLengthening "LS-1"
        "A trial beyond 1 needs only the weak curvature condition."
    SettlesForDecrease "LS-1"
        "A search that runs out of trials takes the longest one that gave a decrease."
    LongestStepCapped "LS-1"
        "The search does not go beyond 100."
    ShortestStepCapped "LS-1"
        "The search gives up below 1e-4."
    FirstTrialCapped "LS-2"
        "The first trial is shortened so that it moves at most 1000 max(1, norm x)."
    MinusInfinityAccepted "LS-3"
        "A value of minus infinity counts as a decrease."
    BadGradientEndsSearch "LS-3"
        "A finite value with a gradient that is not finite makes the search fail."
    RoundingOnlyUpward "LS-4"
        "Only a change that is zero or upward is ever put down to rounding."
    RoundingFloor "LS-4"
        "The limit of rounding uses the larger of 1 and the size of f."
    RoundingSigned "LS-4"
        "The limit of rounding uses f with its sign."
    RoundingTooWide "LS-4"
        "The limit of rounding is 1e4 eps times the size of f."
    RoundingTooNarrow "LS-4"
        "The limit of rounding is 4 eps times the size of f."
    DescentByAngle "RUN-2"
        "A direction is refused unless the cosine of its angle with -g exceeds 1e-6."

    // Restarts.
    RestartsLimited "SAFE-2"
        "The run fails when it needs an eleventh restart."
    RestartCountsAsIteration "SAFE-2"
        "A restart after a failed search adds one to nit."
    RestartKeepsNewestPair "SAFE-2"
        "The last pair from before a restart is added again before the next one."
    RestartUnscaled "SAFE-2"
        "The step after a restart is along -g without its scaling."
    RestartsInARowFail "SAFE-2"
        "The run fails when it needs a restart only one step after the last."
    NoDescentKeepsMemory "SAFE-2"
        "A p that is no descent direction is replaced by DIR-1, but the memory is kept."
    RestartKeepsRingHead "SAFE-2"
        "A restart keeps the head of the ring of columns, so the wrong one leaves first."
    BadDirectionEndsRun "SAFE-2"
        "A direction that is not finite ends the run without a restart."

    // Stopping, counts and the result.
    ConvergesAtEquality "STOP-1"
        "The run converges when the norm equals gtol."
    BoxUsesMaxNorm "STOP-1"
        "In a box, the stopping test uses the largest entry in place of the 2-norm."
    MaxIterTestedFirst "STOP-1"
        "The limit on iterations is tested before convergence."
    NearlyConverged "STOP-1"
        "A failed search is reported as convergence if the norm is below 10 gtol."
    StartMissesInfinity "STOP-2"
        "The gradient at the start is tested for NaN but not for infinity."
    ProductsIgnoreMaxEval "STOP-3"
        "The products are evaluated without a look at max_eval."
    MaxEvalKeepsSpare "STOP-3"
        "An iteration is begun only if there is room for its products and two trials."
    MaxEvalAsFailure "STOP-3"
        "Running out of evaluations after the first trial counts as a failed search."
    MaxIterZeroUnlimited "STOP-3"
        "A max_iter of zero is taken for no limit."
    StallsOnSmallDecrease "STOP-4"
        "The run stalls after five steps in a row that lower f by under 2.2e-9 of itself."
    FailedSearchUncounted "STOP-5"
        "The trials of a failed search that leads to a restart are left out of nfev."
    ResultHasLastGradient "STOP-6"
        "A run that ends by MAX_EVAL reports the gradient of its last evaluation."

    // Float32.
    Float32ProductStep "DIR-5"
        "The difference step uses the epsilon of float64 in float32."
    Float32RoundingLimit "LS-4"
        "The limit of rounding uses the epsilon of float64 in float32."
    Float32KappaGuard "LBFGS-3"
        "The guard on kappa uses the epsilon of float64 in float32."
    Float32GtolFloor "STOP-1"
        "In float32, a positive gtol is raised to at least eps."

    [Some(3), "size"]
    NormDropsLastBlock "STOP-1"
        "Above n = 256, the stopping test leaves out a last block of under 256 entries."
    StartCheckedByOneBlock "STOP-2"
        "Only the first 1,024 entries of the gradient at the start are tested for being finite."
    CurvatureSummedByHalving "MEM-1"
        "The rescaling sums s'y over blocks of 128 by a tree that needs a power of 2 of them."
    TrialIndexWraps "RUN-2"
        "A trial point reads p through a 16-bit index."
    HeldMaskIsOneWord "BOX-3"
        "The held variables are bits of one 64-bit word, so those that are 64 apart share a bit."
    BoundsInConstantMemory "BOX-1"
        "Only the first 4,096 variables keep their bounds."
    WorkspaceLowersM "MEM-2"
        "m is lowered until m n fits in a workspace of 2^17 numbers."
    BisectorNormalisedByBlock "DIR-4"
        "Each block of 2,048 entries of u1 and of u2 is divided by its own length."
    LSharesByBlock "LBFGS-4"
        "The sums of up and down are taken within each block of 512 entries."
    ResultGradientTruncated "STOP-6"
        "The reported gradient is zero beyond the 64 KiB of a staging buffer."
    SlopePartialsInFloat32 "LS-1"
        "Above n = 1,024, the slopes pass through float32 partial sums, whose range is too small."
    RoundingGrowsWithN "LS-4"
        "The limit of rounding is at least n eps times the size of f."
    SecantSumsOneWarp "MEM-10"
        "The secant fit's w sums only 32 blocks of 256 entries."
    CDiagonalIndexSigned "DIR-6"
        "The update of version C's D has a signed 16-bit index, and skips the later entries."
    AccumulatorNotZeroed "MEM-3"
        "Above n = 16,384, each entry of b is added to an accumulator that holds the one before."

    [Some(3), "length"]
    MaxIterWraps "STOP-3"
        "max_iter is cut to a signed 32-bit integer."
    MaxIterPlusOneOverflows "STOP-3"
        "max_iter is lowered to 2^31 - 1, and the loop's bound of max_iter + 1 then overflows."
    CallsLeftWrap "STOP-3"
        "The search reads the number of calls that are left as a signed 32-bit integer."
    GtolInFloat32 "STOP-1"
        "gtol is kept in float32, even in a float64 run."
    HiddenMaxEval "STOP-3"
        "A run with no max_eval stops after 15,000 calls."
    NfevIsAShort "STOP-5"
        "nfev is reported through a signed 16-bit integer."
    RingCounterIsAByte "MEM-4"
        "The oldest column is found from an 8-bit count modulo m, which jumps when it wraps."
    PeriodicRestart "RUN-2"
        "The memory is emptied every 1,000 steps, to shed rounding errors."
    CLazyDecayOverflows "DIR-6"
        "Version C keeps L times 2 to the number of stored pairs, which overflows at 1,024."
    ConvergencePolledRarely "STOP-1"
        "After 500 steps, convergence is tested only at every 16th step."
    IdleStepsNeverReset "STOP-4"
        "The run stalls after 1,500 steps in all that give no new lowest norm."
    RefreshUncounted "STOP-5"
        "Every 750th iterate is evaluated again, and that call is left out of nfev."
    LongHeldStaysHeld "BOX-3"
        "A variable that is held for 300 steps in a row never moves again."
    TauTableWraps "LS-2"
        "Each step's tau lives in a ring of 2,048 slots that is filled with ones only once."
    KappaReadsFullLog "LBFGS-3"
        "Kappa takes the old f from a log of values, which is full after 512 steps."

    [Some(3), "members"]
    EndedTakesLowerValue "BATCH-3"
        "A member that has ended takes any lower f that it is told."
    FailedKeepsCounting "BATCH-3"
        "nfev goes on rising for a member that has failed or was not finite at its start."
    EndedRelabelledAtMaxEval "BATCH-3"
        "In round max_eval, the members that have already ended get the status MAX_EVAL."
    CompactionMisroutesAnswers "BATCH-2"
        "The running members are packed together, and read the answers at their new places."
    ValueIndexIsAByte "BATCH-2"
        "A member reads its f through an 8-bit index."
    SquareGradientsTransposed "BATCH-2"
        "The layout of g is guessed from its shape, wrongly when there are n members."
    MaxIterOfTheFastest "BATCH-2"
        "The largest nit in the batch is compared with max_iter."
    FirstValueOfFirstMember "BATCH-2"
        "Every member's limit of rounding uses the first f of the first member."
    ProductStepFromWholeBatch "BATCH-2"
        "The difference step uses the length of all the members' x together."
    RestartEmptiesEveryMemory "BATCH-2"
        "One member's restart empties the memory of every member."
    BadStartFlagStaysUp "BATCH-2"
        "A start that is not finite ends the members after it too."
    CDiagonalOfLocalIndex "BATCH-2"
        "Version C's direction finds D by the place in a block of 64 members."
    KappaFromNeighbour "BATCH-2"
        "Kappa takes the old f of the member before."
    ReorderFollowsFirstLane "BATCH-2"
        "The first of each 32 members chooses the column that leaves for them all."
    HeldMaskNotCleared "BATCH-2"
        "A variable that the member before holds is held too."
}
