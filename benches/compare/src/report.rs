//! The results, as data and as Markdown.

use crate::plan::{Bound, ITSELF, TARGETS, minimal};
use crate::rounds::{Comparison, Outcome};
use serde::Serialize;
use std::fmt;

#[derive(Serialize)]
pub struct Column {
    pub title: &'static str,
    pub column: String,
    /// In nanoseconds.
    floor: Option<f64>,
    pub rows: Vec<Comparison>,
}

#[derive(Serialize)]
pub struct Verdict {
    title: &'static str,
    column: String,
    bound: String,
    met: bool,
    #[serde(flatten)]
    comparison: Comparison,
    /// Where the target is missed, the minimal program against the same rival.
    minimal: Option<Comparison>,
}

#[derive(Serialize)]
pub struct Report {
    pub processor: String,
    cores: usize,
    missing: Vec<String>,
    targets: Vec<Verdict>,
    pub columns: Vec<Column>,
}

fn column_names(outcome: &Outcome) -> Vec<String> {
    let several = outcome.scenario.measure.columns();
    several.unwrap_or(&[&outcome.scenario.column]).iter().map(|&name| name.into()).collect()
}

fn columns(outcome: &Outcome) -> Vec<Column> {
    let (scenario, names) = (&outcome.scenario, column_names(outcome));
    let column = |(which, column)| {
        let compare = |&name| outcome.compare(name, outcome.baseline()?, which);
        Column {
            title: scenario.title,
            floor: outcome.floor(),
            column,
            rows: scenario.contestants.iter().filter_map(compare).collect(),
        }
    };
    names.into_iter().enumerate().map(column).collect()
}

fn verdicts(outcomes: &[Outcome]) -> Vec<Verdict> {
    let mut verdicts = Vec::new();
    for &(title, wanted, contestants, against, bound) in TARGETS {
        let block = outcomes.iter().filter(|outcome| outcome.scenario.title == title);
        let columns = block.flat_map(|outcome| {
            (0..).zip(column_names(outcome)).map(move |column| (outcome, column))
        });
        for (outcome, (which, column)) in
            columns.filter(|(_, (_, column))| wanted.contains(&&**column))
        {
            for &contestant in
                contestants.iter().filter(|it| outcome.scenario.contestants.contains(it))
            {
                let compare = |name| match against {
                    ITSELF => outcome.compare(name, name, which).map(|own| Comparison {
                        against: "-",
                        ratio: own.value,
                        ..own
                    }),
                    _ => outcome.compare(name, against, which),
                };
                let Some(comparison) = compare(contestant) else {
                    eprintln!("no steady round of {contestant}: {title}, {column}");
                    continue;
                };
                let (bound, met) = match bound {
                    Bound::AtLeast(least) => (format!("≥ {least}"), comparison.ratio[1] >= least),
                    Bound::AtMost(most) => (format!("≤ {most}"), comparison.ratio[1] <= most),
                };
                let minimal = minimal(title, contestant).filter(|_| !met).and_then(compare);
                let column = column.clone();
                verdicts.push(Verdict { title, column, bound, met, comparison, minimal });
            }
        }
    }
    verdicts
}

impl Report {
    pub fn new(outcomes: &[Outcome], missing: Vec<String>) -> Self {
        let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let field = |name: &str| {
            let lines = info.lines().filter_map(|line| line.split_once(": "));
            lines.into_iter().find(|line| line.0.trim() == name).map_or("unknown", |line| line.1)
        };
        Self {
            // A hypervisor may give every generation one name.
            processor: format!(
                "{}, family {}, model {}",
                field("model name"),
                field("cpu family"),
                field("model")
            ),
            cores: crate::cores::CORES.len(),
            missing,
            targets: verdicts(outcomes),
            columns: outcomes.iter().flat_map(columns).collect(),
        }
    }
}

/// A number to about three digits.
pub fn short(value: f64) -> String {
    let decimals = match value {
        ..9.995 => 2,
        ..99.95 => 1,
        _ => 0,
    };
    format!("{value:.decimals$}")
}

fn spread(row: &Comparison) -> String {
    let [low, middle, high] = row.ratio.map(short);
    format!("{middle}× ({low}–{high})")
}

fn cell(row: &Comparison) -> String {
    let ratio =
        if row.contestant == row.against { String::new() } else { format!(" · {}", spread(row)) };
    let loss =
        row.loss.filter(|&loss| loss >= 0.005).map(|loss| format!(" · {:.0}% lost", 100.0 * loss));
    format!("{}{ratio}{}", short(row.value[1]), loss.unwrap_or_default())
}

/// Writes a Markdown table whose columns line up in a terminal too.
fn table(f: &mut fmt::Formatter<'_>, mut rows: Vec<Vec<String>>) -> fmt::Result {
    let width = |at: usize| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0);
    let widths: Vec<_> = (0..rows[0].len()).map(width).collect();
    rows.insert(1, widths.iter().map(|&width| "-".repeat(width)).collect());
    for row in rows {
        let padded: Vec<_> =
            row.iter().zip(&widths).map(|(text, width)| format!("{text:width$}")).collect();
        writeln!(f, "| {} |", padded.join(" | "))?;
    }
    Ok(())
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "# {}\n", self.processor)?;
        write!(
            f,
            "Written by `make bench` on {} cores, by [this method](performance.md#method).",
            self.cores
        )?;
        writeln!(f, " Each cell: median · median ratio to the first row (quartiles) · loss.")?;
        for block in self.columns.chunk_by(|left, right| left.title == right.title) {
            writeln!(f, "\n## {}\n", block[0].title)?;
            let heads = block.iter().map(|column| column.column.clone());
            let mut rows = vec![[String::new()].into_iter().chain(heads).collect::<Vec<_>>()];
            for (at, column) in block.iter().enumerate() {
                for row in &column.rows {
                    let line = rows
                        .iter()
                        .position(|line| line[0] == row.contestant)
                        .unwrap_or_else(|| {
                            rows.push(
                                [vec![row.contestant.into()], vec!["-".into(); block.len()]]
                                    .concat(),
                            );
                            rows.len() - 1
                        });
                    rows[line][at + 1] = cell(row);
                }
            }
            let floors: Option<Vec<_>> =
                block.iter().map(|column| column.floor.map(short)).collect();
            rows.extend(floors.map(|floors| [vec!["floor (ns)".into()], floors].concat()));
            table(f, rows)?;
        }
        writeln!(f, "\n## Targets\n")?;
        let mut rows = vec![
            ["measure", "column", "of", "against", "ratio", "target", "met", "minimal program"]
                .map(String::from)
                .into(),
        ];
        rows.extend(self.targets.iter().map(
            |Verdict { title, column, bound, met, comparison, minimal }| {
                let minimal = minimal.as_ref().map_or(String::new(), |row| {
                    format!("{}×: {}", short(row.ratio[1]), row.contestant)
                });
                let measure = title.split(" (").next().unwrap_or(title);
                let (ratio, met) = (spread(comparison), if *met { "yes" } else { "NO" });
                [
                    measure,
                    column,
                    comparison.contestant,
                    comparison.against,
                    &ratio,
                    bound,
                    met,
                    &minimal,
                ]
                .map(String::from)
                .into()
            },
        ));
        table(f, rows)?;
        self.missing.iter().try_for_each(|peer| writeln!(f, "\nMissing: {peer}"))
    }
}
