//! Measures libsq beside its peers. docs/performance.md gives the method.

mod chart;
mod contestants;
mod cores;
mod measure;
mod plan;
mod report;
mod rounds;
mod stats;

use clap::Parser;
use std::error::Error;
use std::path::PathBuf;
use std::time::Instant;

#[derive(Parser)]
struct Args {
    /// Holds the C++ plugins, and gets results.json, results.md and the charts
    directory: PathBuf,
    /// Only the scenarios whose "title, column" contains one of these
    #[arg(long)]
    only: Vec<String>,
    /// Beside each baseline, only the contestants whose name contains one of these
    #[arg(long)]
    with: Vec<String>,
    /// Rounds for every scenario, in place of its own number
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: Option<u16>,
    /// Print the name of this processor's page under docs/, and measure nothing
    #[arg(long)]
    page: bool,
}

fn selected(text: &str, wanted: &[String]) -> bool {
    wanted.is_empty() || wanted.iter().any(|part| text.contains(part))
}

fn main() -> Result<(), Box<dyn Error>> {
    let args = Args::parse();
    if args.page {
        let processor = report::Report::new(&[], Vec::new()).processor.to_lowercase();
        let words = processor.split(|letter: char| !letter.is_alphanumeric());
        let words = words.filter(|word| !["", "r", "tm"].contains(word));
        println!("bench-{}.md", words.collect::<Vec<_>>().join("-"));
        return Ok(());
    }
    if cores::CORES.len() < 2 {
        return Err("the benchmark needs two cores".into());
    }
    let contestants = contestants::Contestants::load(&args.directory)?;
    contestants.missing.iter().for_each(|peer| eprintln!("missing {peer}"));
    let (mut outcomes, start) = (Vec::new(), Instant::now());
    for mut scenario in plan::scenarios() {
        let name = format!("{}, {}", scenario.title, scenario.column);
        if selected(&name, &args.only) {
            eprintln!("{:>4} s  {name}", start.elapsed().as_secs());
            let baseline = scenario.contestants[0];
            scenario.contestants.retain(|&name| name == baseline || selected(name, &args.with));
            scenario.rounds = args.rounds.map_or(scenario.rounds, usize::from);
            outcomes.push(rounds::run(scenario, &contestants));
        }
    }
    contestants::clean_up()?;
    let report = report::Report::new(&outcomes, contestants.missing);
    print!("{report}");
    let write = |name: &str, text: String| std::fs::write(args.directory.join(name), text);
    write("results.md", report.to_string())?;
    write("results.json", serde_json::to_string_pretty(&report)?)?;
    for (file, title) in [("rate.svg", plan::RATE), ("latency.svg", plan::LATENCY)] {
        let column =
            report.columns.iter().find(|column| column.title == title && column.column == "56 B");
        column
            .map(|column| write(file, chart::svg(column, title == plan::RATE, &report.processor)))
            .transpose()?;
    }
    Ok(())
}
