//! Interleaved rounds, and ratios that survive a machine whose cores move.

use crate::contestants::{Contestants, PROCESSES};
use crate::cores::{self, CORES};
use crate::measure::{Measure, Run, Sample};
use crate::plan::{BROADCASTERS, Scenario};
use crate::stats::{median, quartiles};
use serde::Serialize;

/// A floor further than this from the usual one means that the cores have moved.
const FLOOR_TOLERANCE: f64 = 1.25;

fn is_near(floor: f64, other: f64) -> bool {
    floor.max(other) <= floor.min(other) * FLOOR_TOLERANCE
}

/// A sample, with the floor before and after it where the distance between cores matters.
struct Taken {
    sample: Sample,
    floors: [Option<f64>; 2],
    /// Whether the hypervisor took a core away meanwhile.
    disturbed: bool,
}

pub struct Outcome {
    pub scenario: Scenario,
    /// By round, then by contestant.
    rounds: Vec<Vec<Option<Taken>>>,
}

/// One contestant against another, over the rounds in which the floor held still for both.
#[derive(Clone, Serialize)]
pub struct Comparison {
    pub contestant: &'static str,
    pub against: &'static str,
    /// The quartiles of the value, likewise.
    pub value: [f64; 3],
    /// The lower quartile, the median and the upper quartile of the per-round ratios.
    pub ratio: [f64; 3],
    pub loss: Option<f64>,
    pub rounds: usize,
}

pub fn run(scenario: Scenario, contestants: &Contestants) -> Outcome {
    let two_cores = !matches!(scenario.measure, Measure::Cost | Measure::Memory);
    let floor = || two_cores.then(cores::floor);
    let mut random = fastrand::Rng::with_seed(1);
    let mut order: Vec<_> = scenario.contestants.iter().copied().enumerate().collect();
    let round = |number: usize| {
        random.shuffle(&mut order);
        let mut round: Vec<_> = order.iter().map(|_| None).collect();
        let mut before = floor();
        // The time goes to the ratios that are near 1. The peers are far off, and sit out two in three.
        let plays = |&&(index, name): &&(usize, &str)| {
            index == 0 || name.contains(" ring") || name.starts_with("libsq") || number % 3 == 0
        };
        for &(index, name) in order.iter().filter(plays) {
            cores::pin(&CORES[..1]);
            let run = Run {
                make: &|| contestants.make(name, scenario.spec),
                slots: scenario.spec.slots as u64,
                readers: scenario.spec.readers,
                broadcast: BROADCASTERS.contains(&name),
                processes: name == PROCESSES,
            };
            let stolen = cores::stolen();
            round[index] = run.take(scenario.measure).map(|sample| {
                let (disturbed, after) = (cores::stolen() > stolen, floor());
                Taken { sample, disturbed, floors: [std::mem::replace(&mut before, after), after] }
            });
        }
        round
    };
    Outcome { rounds: (0..scenario.rounds).map(round).collect(), scenario }
}

impl Outcome {
    fn index(&self, name: &str) -> Option<usize> {
        self.scenario.contestants.iter().position(|&other| other == name)
    }

    /// The first contestant that is not missing.
    pub fn baseline(&self) -> Option<&'static str> {
        Some(self.scenario.contestants[self.rounds[0].iter().position(Option::is_some)?])
    }

    /// The usual floor, if the distance between cores matters. Only rounds near it are compared,
    /// so that all the values of a scenario come from one placement of the cores.
    pub fn floor(&self) -> Option<f64> {
        let floors: Vec<_> = self
            .rounds
            .iter()
            .flatten()
            .flatten()
            .flat_map(|taken| taken.floors)
            .flatten()
            .collect();
        let near = |to: f64| floors.iter().copied().filter(move |&floor| is_near(floor, to));
        let commonest = floors.iter().copied().max_by_key(|&floor| near(floor).count())?;
        Some(median(near(commonest).collect()))
    }

    /// Compares the `which`-th value of each sample.
    pub fn compare(
        &self,
        contestant: &'static str,
        against: &'static str,
        which: usize,
    ) -> Option<Comparison> {
        let (ours, theirs) = (self.index(contestant)?, self.index(against)?);
        let usual = self.floor().unwrap_or(0.0);
        let steady = |&(ours, theirs): &(&Taken, &Taken)| {
            let mut floors = [ours.floors, theirs.floors].into_iter().flatten().flatten();
            let divides = contestant == against || theirs.sample.values[which] > 0.0;
            divides && floors.all(|floor| is_near(floor, usual))
        };
        let pairs =
            self.rounds.iter().filter_map(|round| round[ours].as_ref().zip(round[theirs].as_ref()));
        let mut kept: Vec<_> = pairs.filter(steady).collect();
        let calm = |(ours, theirs): &(&Taken, &Taken)| !ours.disturbed && !theirs.disturbed;
        // On a host too busy to leave three calm rounds, the quartiles have to tell.
        if kept.iter().copied().filter(calm).count() >= 3 {
            kept.retain(calm);
        }
        let kept: Vec<_> =
            kept.iter().map(|(ours, theirs)| (&ours.sample, &theirs.sample)).collect();
        let losses: Vec<_> = kept.iter().filter_map(|(ours, _)| ours.loss).collect();
        (!kept.is_empty()).then(|| Comparison {
            contestant,
            against,
            value: quartiles(kept.iter().map(|(ours, _)| ours.values[which]).collect()),
            ratio: quartiles(
                kept.iter()
                    .map(|(ours, theirs)| ours.values[which] / theirs.values[which])
                    .collect(),
            ),
            loss: (!losses.is_empty()).then(|| median(losses)),
            rounds: kept.len(),
        })
    }
}
