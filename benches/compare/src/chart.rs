//! One column of the results as a bar chart.

use crate::report::{Column, short};

const LABELS: f64 = 200.0;
const BARS: f64 = 420.0;
const ROW: usize = 22;

pub fn svg(column: &Column, higher_is_better: bool, processor: &str) -> String {
    let mut rows: Vec<_> = column.rows.iter().collect();
    rows.sort_by(|left, right| left.ratio[1].total_cmp(&right.ratio[1]));
    let scale = BARS / rows.last().map_or(1.0, |row| row.ratio[1]);
    if higher_is_better {
        rows.reverse();
    }
    let bar = |(at, row): (usize, &&crate::rounds::Comparison)| {
        let (top, name, width) = (56 + at * ROW, row.contestant, row.ratio[1] * scale);
        let colour = if name.starts_with("libsq") { "#1f6feb" } else { "#9aa4b1" };
        let loss = row
            .loss
            .filter(|&loss| loss >= 0.005)
            .map(|loss| format!(", {:.0}% lost", 100.0 * loss));
        format!(
            "<text x='{}' y='{line}' text-anchor='end'>{name}</text>\
             <rect x='{LABELS}' y='{top}' width='{width:.1}' height='16' fill='{colour}'/>\
             <text x='{:.1}' y='{line}'>{}×{}</text>\n",
            LABELS - 8.0,
            LABELS + width + 6.0,
            short(row.ratio[1]),
            loss.unwrap_or_default(),
            line = top + 13,
        )
    };
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='750' height='{}' font-family='sans-serif' \
         font-size='13' fill='#1f2328'>\n<rect width='100%' height='100%' fill='white'/>\n\
         <text x='16' y='24' font-size='15' font-weight='bold'>{}, {}</text>\n\
         <text x='16' y='43'>Ratio to the {}. {} is better. {processor}.</text>\n{}</svg>\n",
        66 + rows.len() * ROW,
        column.title.split(" (").next().unwrap_or_default(),
        column.column,
        rows.first().map_or("baseline", |row| row.against),
        if higher_is_better { "Higher" } else { "Lower" },
        rows.iter().enumerate().map(bar).collect::<String>(),
    )
}
